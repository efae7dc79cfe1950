#!/bin/sh
# Usage: install.sh install|remove DATA_FOLDER
#
# bash and fish load a script by the name of the command, so each program gets a copy.
set -eu

action=$1 data=$2

# place SCRIPT PATH
place() {
	if [ "$action" = remove ]; then
		rm -f "$data/$2"
	else
		mkdir -p "$(dirname "$data/$2")"
		install -m 644 "$(dirname "$0")/$1" "$data/$2"
	fi
}

for program in warmcached warmctl; do
	place bash "bash-completion/completions/$program"
	place fish "fish/vendor_completions.d/$program.fish"
done
place zsh zsh/site-functions/_warmcached
