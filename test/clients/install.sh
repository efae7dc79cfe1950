#!/bin/sh
# Installs the clients and tools that `make test-clients` and `make test-race` need, on Debian or Ubuntu.
# What is there already is left alone.
set -eu

sudo=
[ "$(id -u)" = 0 ] || sudo=sudo

packages="memcached libmemcached-tools libsasl2-modules python3-pymemcache php-cli php-memcached ruby ruby-dalli"
packages="$packages nutcracker groff-base procps git make gcc libc6-dev"
command -v npm >/dev/null || packages="$packages nodejs npm"

missing=
for package in $packages; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
if [ -n "$missing" ]; then
	$sudo apt-get update
	# shellcheck disable=SC2086 # It is a list of names.
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing
fi

# The tests look for memjs here.
prefix="${XDG_CACHE_HOME:-$HOME/.cache}/warmcached-clients"
[ -d "$prefix/node_modules/memjs" ] || npm install --prefix "$prefix" --no-audit --no-fund --ignore-scripts memjs@1.3.2
