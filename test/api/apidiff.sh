#!/bin/sh
# Usage: apidiff.sh APIDIFF check
#        apidiff.sh APIDIFF record VERSION [SOURCE]
#
# Compares each public package with its API in every release. Run it from the top of the tree.
# baseline/ has a folder for each release: 0.1.0 is commit a9095bf, and 0.2.0 is bd79ab4.
# A file there is the output of `apidiff -w`, whose first line names its package.
set -eu

apidiff=$(realpath "$1")
baseline=$(realpath "$(dirname "$0")")/baseline
# One platform, so that the result is the same on every machine. -trimpath keeps
# the machine's paths out of the baseline.
export GOOS=linux GOARCH=amd64 CGO_ENABLED=0 GOFLAGS="${GOFLAGS-} -trimpath"

check() {
	status=0
	for file in "$baseline"/*/*.export; do
		package=$(head -n 1 "$file")
		release=$(basename "$(dirname "$file")")
		# apidiff exits 0 whatever changes it finds.
		changes=$("$apidiff" -incompatible "$file" "$package")
		if [ -n "$changes" ]; then
			printf '%s would break programs written against %s:\n%s\n' "$package" "$release" "$changes" >&2
			status=1
		else
			echo "compatible with $release: $package"
		fi
	done
	return $status
}

# record writes the baseline of release $1 from the source tree $2.
record() {
	if [ -e "$baseline/$1" ]; then
		echo "$baseline/$1 exists, and the baseline of a release never changes" >&2
		exit 1
	fi
	mkdir "$baseline/$1"
	cd "$2"
	for package in . ./hash ./lru ./mmapstore ./protocol ./recovery ./slabs; do
		"$apidiff" -w "$baseline/$1/$(go list -f '{{.Name}}' "$package").export" "$package"
	done
}

case ${2-} in
check) check ;;
record) record "${3:?name the release, as in 0.3.0}" "${4:-.}" ;;
*) echo "usage: $0 APIDIFF check | record VERSION [SOURCE]" >&2 && exit 64 ;;
esac
