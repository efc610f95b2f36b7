#!/bin/sh
set -eu
programs=/usr/lib/fairplug-agent
data=/var/lib/fairplug
unit=fairplug-agent.service

booted() { [ -d /run/systemd/system ]; }

prepare() {
    [ ! -e "$data/agent.yaml" ] ||
        (cd "$data" && runuser -u fairplug -- "$programs/bin/python" -I "$programs/prepare.py" "$1" "$data/agent.yaml")
}

# The service cannot write bytecode, and would compile everything at each start.
compile() {
    "$programs/bin/python" -I -c '
import compileall, sys
compileall.compile_dir("%s/lib/python%d.%d" % (sys.prefix, *sys.version_info[:2]), quiet=2)'
}

add_user() {
    getent passwd fairplug >/dev/null ||
        useradd --system --user-group --home-dir "$data" --shell /usr/sbin/nologin fairplug
    for group in dialout gpio; do
        ! getent group "$group" >/dev/null || usermod --append --groups "$group" fairplug
    done
    [ -d "$data" ] || install -d -m 700 -o fairplug -g fairplug "$data"
}

# install.sh keeps its settings and bills in the same folder, so only its programs go.
take_over() {
    grep -qs '^ExecStart=/opt/fairplug/current/' "/etc/systemd/system/$unit" || return 0
    if ! prepare settings; then
        echo "The agent from install.sh stays. Mend its settings, then run 'dpkg --configure -a'." >&2
        exit 1
    fi
    ! booted || systemctl stop "$unit"
    wanted=/etc/systemd/system/multi-user.target.wants/$unit
    [ ! -L "$wanted" ] || ln -sf "/usr/lib/systemd/system/$unit" "$wanted"
    rm -rf /opt/fairplug /usr/local/bin/fairplug-agent "/etc/systemd/system/$unit"
    echo "Took over from install.sh, with its settings and bills."
}

case $1 in
triggered) # Another Python
    compile
    ! booted || deb-systemd-invoke try-restart "$unit" || true
    exit
    ;;
configure | abort-upgrade | abort-remove | abort-deconfigure) ;;
*) exit ;;
esac

compile
add_user
take_over
# With no copy there would be no way back, so the agent stays stopped.
if ! prepare store; then
    echo "The agent is stopped. Mend this and run 'dpkg --configure -a', or install the last version." >&2
    exit 1
fi

if deb-systemd-helper --quiet was-enabled "$unit"; then
    deb-systemd-helper enable "$unit" >/dev/null || true
else
    deb-systemd-helper update-state "$unit" >/dev/null || true
fi
! booted || systemctl daemon-reload || true
if [ ! -e "$data/agent.yaml" ]; then
    echo "Next: sudo fairplug-agent set-up ENROLMENT_FILE"
elif booted; then
    deb-systemd-invoke restart "$unit" ||
        echo "The agent did not start: see 'journalctl -u fairplug-agent'." >&2
fi
