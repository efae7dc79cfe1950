#!/bin/sh
# Usage: apidiff.sh APIDIFF check
#        apidiff.sh APIDIFF record PACKAGE
#
# Compares each public package with its released API, from the top of the tree.
# A file in baseline/ is the output of `apidiff -w`, whose first line names its
# package. Those of hash, lru, mmapstore, protocol, recovery and slabs were
# recorded at commit a9095bf.
set -eu

apidiff=$1
baseline=$(dirname "$0")/baseline
# One platform, so that the result is the same on every machine. -trimpath keeps
# the machine's paths out of the baseline.
export GOOS=linux GOARCH=amd64 CGO_ENABLED=0 GOFLAGS="${GOFLAGS-} -trimpath"

check() {
	status=0
	for file in "$baseline"/*.export; do
		package=$(head -n 1 "$file")
		# apidiff exits 0 whatever changes it finds.
		changes=$("$apidiff" -incompatible "$file" "$package")
		if [ -n "$changes" ]; then
			printf '%s would break programs written against the release:\n%s\n' "$package" "$changes" >&2
			status=1
		else
			echo "compatible: $package"
		fi
	done
	return $status
}

record() {
	file=$baseline/$(go list -f '{{.Name}}' "$1").export
	if [ -e "$file" ]; then
		echo "$file exists: replace it only at a release, after a check that passes, by removing it first" >&2
		exit 1
	fi
	"$apidiff" -w "$file" "$1"
}

case ${2-} in
check) check ;;
record) record "${3:?name a package, as in PACKAGE=./lru}" ;;
*) echo "usage: $0 APIDIFF check | record PACKAGE" >&2 && exit 64 ;;
esac
