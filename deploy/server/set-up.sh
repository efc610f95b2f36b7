#!/bin/sh
# usage: set-up.sh CERTIFICATE_FOLDER LOGIN_FOLDER [options for `fairplug-aggregator init`]
# Compose runs this before each start. Mosquitto gets its own files, and never the authority's key.
set -eu
certificates=$1 logins=$2
shift 2

[ -e aggregator.yaml ] || fairplug-aggregator init "$@"
install -m 600 certificates/server.pem certificates/server.key "$certificates"
# Only once: from then on Mosquitto keeps every charger's login in it.
[ -e "$logins/dynamic-security.json" ] || install -m 600 dynamic-security.json "$logins"
