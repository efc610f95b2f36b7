#!/usr/bin/env bash
# Fills a folder with Debian: image.sh server FOLDER, or image.sh pi FOLDER [RELEASE].
set -euo pipefail
[[ -n ${OWN_MOUNTS-} ]] || OWN_MOUNTS=1 exec unshare --mount "$0" "$@"
role=$1 root=$(realpath -m "$2") release=${3:-bookworm}
cd "$(dirname "$0")/../.."
inside() { env -i PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 NUMBA_CPU_NAME=generic chroot "$root" "$@"; }

case $role in
server) arch=amd64 packages=python3-venv,mosquitto number=1 ;;
pi) arch=arm64 packages=python3 number=2 ;;
*) echo "image.sh: the role is server or pi, not $role" >&2 && exit 2 ;;
esac
# shellcheck disable=SC2016 # The field is apt's.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
mmdebstrap --quiet --variant=apt --architectures="$arch" \
    --include=systemd-sysv,udev,dbus,kmod,sudo,passwd,procps,tzdata,ca-certificates,"$packages" \
    --include=linux-image-cloud-"$arch",tiny-initramfs "$release" "$root" "${mirror:?run apt-get update}"
mount -t proc proc "$root/proc"

echo "$role" >"$root/etc/hostname"
printf '127.0.0.1 localhost %s\n192.0.2.1 fairplug.example.org\n' "$role" >"$root/etc/hosts"
: >"$root/etc/resolv.conf"
echo "/dev/nvme0n1 / ext4 defaults 0 0" >"$root/etc/fstab"
network() { printf '[Match]\nMACAddress=%s\n[Network]\nAddress=%s/24\n' "$2" "$3" >"$root/etc/systemd/network/$1.network"; }
network street "52:54:00:00:01:0$number" "192.0.2.$number"
network garage 52:54:00:00:02:01 10.0.2.15
cat >"$root/etc/systemd/system/shell.service" <<'END'
[Unit]
Requires=dev-hvc0.device
After=dev-hvc0.device
[Service]
ExecStart=/bin/sh -c 'stty -echo -onlcr; echo SHELL-READY; cat | bash'
Environment=HOME=/root LANG=C.UTF-8 COLUMNS=200 TERM=dumb SYSTEMD_PAGER= NO_COLOR=1
StandardInput=tty
StandardOutput=tty
TTYPath=/dev/hvc0
[Install]
WantedBy=multi-user.target
END
inside systemctl enable --quiet shell systemd-networkd
inside systemctl mask --quiet serial-getty@ getty.target systemd-networkd-wait-online
[[ $role == server ]] || exit 0

# The server's steps run here up to the first that needs systemd, and so does the compiler of the
# pricing kernels: both are far too slow under emulation.
mkdir "$root/root/clone"
git archive HEAD | tar -x -C "$root/root/clone"
.venv/bin/pip download --quiet --dest "$root/root/wheels" --only-binary :all: --python-version 3.11 \
    --constraint requirements.lock hatchling "$root/root/clone[aggregator]"
printf '[global]\nquiet = 1\nno-index = true\nfind-links = /root/wheels\n' >"$root/etc/pip.conf"
steps=$(sed -n '/^## A server with systemd/,/^systemctl daemon-reload/p' docs/deploy.md | sed '1,/^```sh/d;$d')
inside bash -ec "editor() { :; }; cd /root/clone; $steps"
rm -r "$root/root/wheels"

echo "DefaultEnvironment=NUMBA_CPU_NAME=generic" >>"$root/etc/systemd/system.conf"
inside install -d -o fairplug-aggregator -g fairplug-aggregator /var/cache/fairplug-aggregator
inside runuser -u fairplug-aggregator -- env NUMBA_CACHE_DIR=/var/cache/fairplug-aggregator \
    /opt/fairplug-aggregator/bin/python -I - <<'PYTHON'
from pathlib import Path

from aggregator.mechanism import compile_kernels
from aggregator.settings import AggregatorSettings
from service.settings import load_settings

settings = load_settings(Path("/var/lib/fairplug-aggregator/aggregator.yaml"), AggregatorSettings)
compile_kernels(settings.markets[0].rules.mechanism)
PYTHON
