#!/bin/sh
set -eu

# While install.sh's unit is there, the agent that runs is not this package's.
if ! grep -qs '^ExecStart=/opt/fairplug/current/' /etc/systemd/system/fairplug-agent.service; then
    # For an upgrade too: the agent loads some modules late, and its store may need copying.
    [ ! -d /run/systemd/system ] || deb-systemd-invoke stop fairplug-agent.service || true
    if [ "$1" = remove ] && [ -e /var/lib/fairplug/agent.yaml ]; then
        /usr/bin/fairplug-agent hand-back ||
            echo "Clear its charging profiles in the wallbox itself." >&2
    fi
fi
find /usr/lib/fairplug-agent -name __pycache__ -prune -exec rm -r {} + || true
