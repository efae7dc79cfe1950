#!/bin/sh
# Usage: changelog.sh VERSION MAINTAINER UNIX_TIME <CHANGELOG.md
#
# Writes CHANGELOG.md in the form of a Debian changelog. Each release there has a heading
# "## 1.2.3 (2026-01-31)", and under it paragraphs, "### " headings and "- " items.
# If the newest is not VERSION, an entry for VERSION with the given time comes first.
set -eu

version=$1 maintainer=$2 built=$3
release='' date='' entry=''

# end_entry prints the item or paragraph that has been gathered.
end_entry() {
	[ -z "$entry" ] || [ -z "$release" ] ||
		printf '%s\n' "$entry" | sed 's/\[\([^]]*\)\]([^)]*)/\1/g; s/\*\*//g' | fold -s -w 76 |
		sed 's/ *$//; 1s/^/  * /; 2,$s/^/    /'
	entry=''
}

end_release() {
	end_entry
	[ -z "$release" ] || printf '\n -- %s  %s\n' "$maintainer" "$(date -u -R -d "$date")"
}

# begin_release VERSION DATE
begin_release() {
	end_release
	[ -z "$release" ] || echo
	release=$1 date=$2
	printf 'warmcached (%s) unstable; urgency=medium\n\n' "$release"
}

while read -r mark rest; do
	case $mark in
	'##')
		if [ -z "$release" ] && [ "${rest%% *}" != "$version" ]; then
			begin_release "$version" "@$built"
			entry="A build of the sources of ${rest%% *}, or later ones."
		fi
		begin_release "${rest%% *}" "$(echo "${rest#* }" | tr -d '()')"
		;;
	'###') end_entry && printf '  [ %s ]\n' "$rest" ;;
	'') end_entry ;;
	-) end_entry && entry=$rest ;;
	*) entry="${entry:+$entry }$mark${rest:+ $rest}" ;;
	esac
done
end_release
