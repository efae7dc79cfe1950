#!/bin/sh
# Installs the clients and tools that `make test-clients` and `make test-race` need, on Debian or Ubuntu.
# What is there already is left alone.
set -eu

packages="memcached libmemcached-tools libsasl2-modules python3-pymemcache php-cli php-memcached ruby ruby-dalli"
packages="$packages nutcracker bash-completion zsh fish groff-base procps dpkg-dev git make gcc libc6-dev"
packages="$packages netcat-openbsd curl openssl iproute2"
command -v npm >/dev/null || packages="$packages nodejs npm"
# shellcheck disable=SC2086 # It is a list of names.
"$(dirname "$0")/../need.sh" $packages

# The tests look for memjs here.
prefix="${XDG_CACHE_HOME:-$HOME/.cache}/warmcached-clients"
[ -d "$prefix/node_modules/memjs" ] || npm install --prefix "$prefix" --no-audit --no-fund --ignore-scripts memjs@1.3.2

# Prometheus is unpacked, not installed: its package would start a service. Since Debian 13,
# promtool has a package of its own.
for program in prometheus promtool; do
	[ ! -x "$prefix/prometheus/usr/bin/$program" ] || continue
	download=$(mktemp -d)
	(cd "$download" && apt-get download "$program") || {
		echo "cannot download $program: run apt-get update, and try again" >&2
		exit 1
	}
	dpkg-deb --extract "$download"/*.deb "$prefix/prometheus"
	rm -r "$download"
done
