#!/bin/sh
# Usage: with-programs.sh COMMAND...
#
# Builds warmcached and warmctl, and runs a command whose black-box tests use that one
# build (see test/harness). Run it from the top of the tree.
set -eu

# Not under the tree: some tests run the programs as another user.
PROGRAMS_UNDER_TEST=$(mktemp -d)
export PROGRAMS_UNDER_TEST
trap 'rm -rf "$PROGRAMS_UNDER_TEST"' EXIT

"${GO:-go}" build -ldflags='-s -w' -buildvcs=false -o "$PROGRAMS_UNDER_TEST/" ./cmd/...
chmod -R 755 "$PROGRAMS_UNDER_TEST"
"$@"
