#!/usr/bin/env bash
# Builds dist/fairplug-agent_*.deb from the last commit. Nothing is compiled, so any machine will do.
set -euo pipefail
umask 022
here=$(dirname "$(realpath "$0")")
cd "$here/../.."

arch=${1:-$(dpkg --print-architecture)}
case $arch in
amd64) processor=x86_64 ;;
arm64) processor=aarch64 ;;
*) echo "build.sh: ARCH is amd64 or arm64, not $arch. On 32 bits, use deploy/pi/install.sh" >&2 && exit 2 ;;
esac
git diff --quiet HEAD || echo "Changes that are not committed are left out." >&2

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
source=$scratch/source tree=$scratch/tree
programs=$tree/usr/lib/fairplug-agent
mkdir -p "$source" "$programs/bin" "$tree/DEBIAN" dist
git archive HEAD | tar -x -C "$source"
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export SOURCE_DATE_EPOCH PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$source/pyproject.toml")
version+=+$(date -u -d "@$SOURCE_DATE_EPOCH" +%Y%m%d.%H%M%S).g$(git rev-parse --short HEAD)

.venv/bin/pip wheel --quiet --no-deps --wheel-dir "$scratch" "$source"
platforms=("--platform=manylinux2014_$processor")
for glibc in {17..36}; do
    platforms+=("--platform=manylinux_2_${glibc}_$processor")
done
for python in 3.11 3.13; do # Debian 12 and 13
    libraries=$programs/lib/python$python/site-packages
    # pip reads markers for its own Python, so on 3.13 it would leave out typing_extensions.
    .venv/bin/pip install --quiet --no-compile --no-warn-conflicts --target "$libraries" \
        --only-binary :all: --python-version "$python" "${platforms[@]}" \
        --constraint "$source/requirements.lock" "$scratch"/fairplug-*.whl typing_extensions
    rm -rf "${libraries:?}"/{bin,aggregator,simulation} "$libraries"/fairplug-*/direct_url.json
done

# A virtual environment for whichever Python the system has. The system's own libraries come
# after ours, for lgpio.
ln -s /usr/bin/python3 "$programs/bin/python"
printf 'home = /usr/bin\ninclude-system-site-packages = true\n' >"$programs/pyvenv.cfg"
install -m 644 "$here/prepare.py" "$programs/"
install -D -m 755 "$here/fairplug-agent.sh" "$tree/usr/bin/fairplug-agent"
sed -e 's|/opt/fairplug/current|/usr/lib/fairplug-agent|' \
    -e '/^\[Unit\]/a ConditionPathExists=/var/lib/fairplug/agent.yaml' \
    "$source/deploy/pi/fairplug-agent.service" |
    install -D -m 644 /dev/stdin "$tree/usr/lib/systemd/system/fairplug-agent.service"

manual=$tree/usr/share/doc/fairplug-agent
install -D -m 644 -t "$manual" "$source"/docs/*.md
{
    echo "This package holds Fairplug's agent and the libraries below. Each library's licence is in"
    echo "its folder, under /usr/lib/fairplug-agent/lib/python3.*/site-packages."
    echo
    find "$libraries" -maxdepth 1 -name '*.dist-info' ! -name 'fairplug-*' -printf '%f\n' | sort
} >"$manual/copyright"

for script in postinst prerm postrm; do
    install -m 755 "$here/$script.sh" "$tree/DEBIAN/$script"
done
echo "interest-noawait /usr/bin/python3" >"$tree/DEBIAN/triggers"
(cd "$tree" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
cat >"$tree/DEBIAN/control" <<END
Package: fairplug-agent
Version: $version
Architecture: $arch
Maintainer: Fairplug <root@localhost>
Installed-Size: $(du -sk "$tree/usr" | cut -f1)
Depends: python3 (>= 3.11), python3 (<< 3.14), python3 (<< 3.12) | python3 (>= 3.13), libc6 (>= 2.36), libgcc-s1, libstdc++6, init-system-helpers, passwd, ca-certificates
Recommends: python3-lgpio
Section: net
Priority: optional
Description: Fairplug's agent for one home charger
 It watches a wallbox, reports the driver's needs to the street's market,
 follows the plan and checks each bill.
END
dpkg-deb --root-owner-group -Zxz -z1 --build "$tree" "$scratch/package.deb" >/dev/null
rm -f dist/fairplug-agent_*_"$arch".deb
mv "$scratch/package.deb" "dist/fairplug-agent_${version}_$arch.deb"
echo "dist/fairplug-agent_${version}_$arch.deb"
