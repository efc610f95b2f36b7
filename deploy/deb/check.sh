#!/usr/bin/env bash
# The package's life on a system with no systemd. Run it only inside a chroot that can be thrown
# away: check.sh PACKAGE ENROLMENT_FILE
set -euo pipefail
ischroot || { echo "check.sh: this purges the agent, so it runs only in a chroot" >&2 && exit 2; }
package=$1 enrolment=$2 data=/var/lib/fairplug python=/usr/lib/fairplug-agent/bin/python
trap 'echo "check.sh: line $LINENO failed" >&2' ERR

store() { runuser -u fairplug -- "$python" -I -c "
import sqlite3, pathlib, charger_agent.store as store
path = pathlib.Path('$data/agent.db')
$1"; }
identity() { store 'print(store.Store(path).identity)'; }
format() { store 'print(sqlite3.connect(path).execute("PRAGMA user_version").fetchone()[0])'; }

echo "== Install"
apt-get install -y -qq --no-install-recommends "$package"
[[ -L /etc/systemd/system/multi-user.target.wants/fairplug-agent.service ]]
if fairplug-agent set-up /etc/passwd; then false; fi
[[ -z $(ls -A $data) ]]
sed "s/^wallbox:.*/wallbox: {device: keba-p30, host: 127.0.0.1}/" "$enrolment" >/tmp/home.yaml
fairplug-agent set-up /tmp/home.yaml
fairplug-agent pair >/dev/null
first=$(identity) now=$(format)

echo "== Upgrade to a version that migrates the store, and roll back"
dpkg-deb --raw-extract "$package" /tmp/next
sed -i 's/^Version: .*/&+next/' /tmp/next/DEBIAN/control
sed -i "s/^FORMAT_VERSION = .*/FORMAT_VERSION = $((now + 1))/" \
    /tmp/next/usr/lib/fairplug-agent/lib/*/site-packages/charger_agent/store.py
dpkg-deb -Znone --build /tmp/next /tmp/next.deb
dpkg --install /tmp/next.deb
store "sqlite3.connect(path).execute('PRAGMA user_version = $((now + 1))')"
dpkg --install "$package"
[[ $(format) == "$now" && $(identity) == "$first" ]]

echo "== Remove"
dpkg --remove fairplug-agent | tee /tmp/said
grep -q "charging profiles" /tmp/said
[[ ! -e /usr/lib/fairplug-agent && -e $data/agent.db ]]

echo "== Take over the files that install.sh leaves"
mkdir -p /opt/fairplug/current
touch /usr/local/bin/fairplug-agent
echo "ExecStart=/opt/fairplug/current/bin/python" >/etc/systemd/system/fairplug-agent.service
dpkg --install "$package"
[[ ! -e /opt/fairplug && ! -e /usr/local/bin/fairplug-agent && $(identity) == "$first" ]]
[[ -e /etc/systemd/system/multi-user.target.wants/fairplug-agent.service ]]

echo "== Purge"
dpkg --purge fairplug-agent
[[ ! -e $data && ! -e /usr/lib/fairplug-agent && -z $(find /etc/systemd -name 'fairplug*') ]]
if id fairplug 2>/dev/null; then false; fi
echo "Passed, on $(python3 --version)"
