#!/bin/sh
set -eu

if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload || true
fi
# An agent from install.sh uses the same folder and user.
if [ "$1" = purge ] && [ ! -e /opt/fairplug/current ]; then
    ! command -v deb-systemd-helper >/dev/null ||
        deb-systemd-helper purge fairplug-agent.service >/dev/null || true
    rm -rf /var/lib/fairplug
    ! getent passwd fairplug >/dev/null || userdel fairplug || true
fi
