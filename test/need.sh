#!/bin/sh
# Usage: need.sh PACKAGE...
#
# Installs those of the Debian packages that are missing.
set -eu

if ! command -v apt-get >/dev/null; then
	echo "these tests are made for Debian or Ubuntu, and need the packages $*" >&2
	exit 1
fi

missing=
for package; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "installing$missing" >&2
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
$sudo apt-get update
# shellcheck disable=SC2086 # It is a list of names.
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing
