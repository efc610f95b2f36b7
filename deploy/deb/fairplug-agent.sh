#!/bin/sh
# The agent's commands, beside its settings and as its user, so that it can read what they write.
set -eu
programs=/usr/lib/fairplug-agent
data=/var/lib/fairplug

fail() {
    echo "fairplug-agent: $*" >&2
    exit 1
}

set_up() {
    { [ -f "$1" ] && [ -r "$1" ]; } || fail "$1 is not a file that can be read"
    trap 'rm -f "$data/new.yaml"' EXIT
    # The folder is the user's, so the user does the writing.
    runuser -u fairplug -- install -m 600 /dev/null "$data/new.yaml"
    runuser -u fairplug -- tee "$data/new.yaml" <"$1" >/dev/null
    cd "$data"
    runuser -u fairplug -- "$programs/bin/python" -I "$programs/prepare.py" settings new.yaml ||
        fail "the settings cannot be used, and nothing was changed"
    if [ -e agent.yaml ] && ! cmp -s agent.yaml new.yaml; then
        ln -f agent.yaml agent.yaml.previous
        echo "The old settings are in $data/agent.yaml.previous."
    fi
    sync new.yaml
    mv new.yaml agent.yaml
    if [ -d /run/systemd/system ]; then
        systemctl restart fairplug-agent || fail "it did not start: see 'journalctl -u fairplug-agent'"
    fi
    echo "Set up. 'sudo fairplug-agent pair' shows the code for the driver's page."
}

agent='import sys; from charger_agent.__main__ import main; sys.argv[0] = "fairplug-agent"; main()'
case "$*" in
--help | --version)
    "$programs/bin/python" -I -c "$agent" "$1"
    [ "$1" = --version ] || echo "Run these with sudo. The first step is: fairplug-agent set-up ENROLMENT_FILE"
    exit
    ;;
esac
[ "$(id -u)" = 0 ] || fail "run this with sudo"
if [ "${1-}" = set-up ]; then
    case $#:${2-} in
    2:[!-]*) set_up "$2" ;;
    *) fail "usage: fairplug-agent set-up ENROLMENT_FILE" ;;
    esac
    exit
fi
cd "$data"
exec runuser -u fairplug -- "$programs/bin/python" -I -c "$agent" "$@"
