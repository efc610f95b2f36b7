#!/usr/bin/env bash
# Installs the agent from the clone that holds this script, as a service on Raspberry Pi OS.
set -euo pipefail
shopt -s nullglob
umask 022

usage="usage: install.sh [--root DIR] install ENROLMENT_FILE | upgrade | remove [--purge]

  install     Install and start the agent, with this file as its settings
  upgrade     Move to this clone's version. Settings and data are kept
  remove      Stop and remove it. Settings and data are kept, unless --purge
  --root DIR  Rehearse under DIR. The system's packages, users and services are left alone"

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

misused() {
    echo "$usage" >&2
    exit 2
}

# A command that changes the machine. A rehearsal runs the scratch root's own, if it has one.
system() {
    if [[ -z $root ]]; then
        "$@"
    elif [[ -x $root/usr/bin/$1 ]]; then
        "$root/usr/bin/$1" "${@:2}"
    else
        echo "not run: $*"
    fi
}

# Copies a shipped file, with its paths moved under the root.
place() {
    local text
    text=$(<"$here/$2")
    text=${text//\/opt\/fairplug/"$programs"}
    install -D -m "$1" /dev/stdin "$3" <<<"${text//\/var\/lib\/fairplug/"$data"}"
}

install_packages() {
    local wanted=(python3-venv python3-lgpio)
    # msgspec and PyYAML publish no wheels for 32-bit ARM.
    [[ $(getconf LONG_BIT) == 64 ]] || wanted+=(gcc python3-dev)
    if [[ $(dpkg-query -W -f '${db:Status-Status}\n' "${wanted[@]}" 2>&1 | sort -u) != installed ]]; then
        system apt-get update -qq
        system apt-get install -y -qq "${wanted[@]}"
    fi
}

add_user() {
    local group
    id "$user" &>/dev/null ||
        system useradd --system --user-group --home-dir "$data" --shell /usr/sbin/nologin "$user"
    for group in dialout gpio; do
        if grep -qs "^$group:" "$root/etc/group"; then
            system usermod --append --groups "$group" "$user"
        fi
    done
}

build_release() {
    local file
    echo "Building. On a Pi this takes some minutes."
    chmod 755 "$release"
    python3 -m venv "$release"
    "$release/bin/pip" install --quiet --constraint "$clone/requirements.lock" "$clone"
    # gpiozero's pin driver comes from the system, which has it for every Pi and Python.
    for file in "$root"/usr/lib/python3/dist-packages/{lgpio.p[y],_lgpio*.so}; do
        ln -sf "$file" "$release"/lib/python3*/site-packages/
    done
    place 644 fairplug-agent.service "$release/fairplug-agent.service"
}

# With the new version, so that an upgrade that cannot read the settings stops here.
check_settings() {
    "$release/bin/python" -I - "$1" <<'PYTHON'
import sys
from pathlib import Path

import charger_agent.cli  # Fails if a library is missing.
from charger_agent.settings import AgentSettings
from protocol.parsing import InputError
from service.settings import load_settings

path = Path(sys.argv[1])
try:
    settings = load_settings(path, AgentSettings)
except InputError as error:
    sys.exit(str(error))
for file in filter(None, (settings.store, settings.web and settings.web.password_file)):
    if file.resolve().parent != path.parent.resolve():
        sys.exit(f"{file}: the service can write only beside its settings, so give a bare name")
PYTHON
}

start() {
    ln -sfn "$1" "$programs/next" &&
        mv -T "$programs/next" "$programs/current" &&
        install -D -m 644 "$1/fairplug-agent.service" "$unit" &&
        system systemctl daemon-reload &&
        system systemctl enable --quiet fairplug-agent &&
        system systemctl restart fairplug-agent # It returns after the agent's first cycle.
}

drop_unused_releases() {
    local each
    for each in "$programs"/release-*; do
        [[ $each -ef $programs/current ]] || rm -rf "$each"
    done
}

install_agent() {
    local enrolment=$1 previous replaced=
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed, which Raspberry Pi OS has from Bookworm on"
    install_packages
    mkdir -p "$programs"
    exec 9<"$programs"
    flock --nonblock 9 || fail "another install is running"
    previous=$(readlink -e "$programs/current" || true)
    trap drop_unused_releases EXIT
    release=$(mktemp -d "$programs/release-XXXXXX")
    build_release
    check_settings "$enrolment" || fail "the settings cannot be used, and nothing was changed"

    add_user
    install -d -m 700 "$data"
    if ! cmp -s "$enrolment" "$settings"; then
        [[ ! -e $settings ]] || replaced=$settings.previous
        install -m 600 --backup=simple --suffix=.previous "$enrolment" "$settings"
    fi
    system chown -R "$user:" "$data"
    place 755 fairplug-agent "$command"
    sync --file-system "$release" # A power cut must not leave `current` at half-written files.

    if start "$release"; then
        [[ -z $replaced ]] || echo "The old settings are in $replaced."
        echo "Installed. 'sudo fairplug-agent pair' shows the code for the driver's page."
    elif [[ -n $previous ]]; then
        [[ -z $replaced ]] || mv "$replaced" "$settings"
        start "$previous" || fail "neither version starts: see 'journalctl -u fairplug-agent'"
        fail "it did not start, so the old version is back: see 'journalctl -u fairplug-agent'"
    else
        fail "it is installed but did not start: see 'journalctl -u fairplug-agent'"
    fi
}

remove_agent() {
    [[ ! -e $unit ]] || system systemctl disable --quiet --now fairplug-agent
    if [[ -x $command ]]; then
        system "$command" hand-back || echo "Clear its charging profiles in the wallbox itself." >&2
    fi
    rm -rf "$unit" "$command" "$programs"
    system systemctl daemon-reload
    if [[ $1 == --purge ]]; then
        rm -rf "$data"
        ! id "$user" &>/dev/null || system userdel "$user"
        echo "Removed, with its settings and data."
    else
        echo "Removed. Its settings and data are still in $data."
    fi
}

root=
if [[ ${1-} == --root ]]; then
    [[ -n ${2-} ]] || misused
    root=$(realpath -m "$2")
    [[ $root != / ]] || fail "--root is for a scratch folder: leave it out to install"
    shift 2
fi
case $#:${1-}:${2-} in
1:--help: | 1:-h:) echo "$usage" && exit ;;
2:install:* | 1:upgrade: | 1:remove: | 2:remove:--purge) ;;
*) misused ;;
esac
[[ -n $root || $EUID == 0 ]] || fail "run this with sudo"

here=$(dirname "$(realpath "$0")")
clone=$(realpath "$here/../..")
user=fairplug
programs=$root/opt/fairplug
data=$root/var/lib/fairplug
settings=$data/agent.yaml
unit=$root/etc/systemd/system/fairplug-agent.service
command=$root/usr/local/bin/fairplug-agent

[[ ! -e $root/usr/lib/fairplug-agent/prepare.py ]] ||
    fail "the package fairplug-agent is installed: upgrade or remove it with apt"

case $1 in
install)
    [[ -f $2 && -r $2 ]] || fail "$2 is not a file that can be read"
    install_agent "$2"
    ;;
upgrade)
    [[ -f $settings ]] || fail "there is no $settings: use 'install' with an enrolment file"
    install_agent "$settings"
    ;;
remove) remove_agent "${2-}" ;;
esac
