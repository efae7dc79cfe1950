#!/bin/sh
# The reload and stop commands of warmcached.service. systemd sets MAINPID.
set -eu

alive() {
	kill -0 "$1" 2>/dev/null
}

# reload COMMAND... starts a successor, and fails unless it takes over. SIGUSR2
# would start one too, but a signal has no exit status.
reload() {
	# The mark makes it fail if it finds no server, as after a change of -e,
	# rather than start beside the old one.
	_WARMCACHED_UPGRADE=1 "$@" --takeover &
	successor=$!
	while alive "$MAINPID" && alive "$successor"; do
		sleep 0.05
	done
	if ! alive "$successor"; then
		echo "the takeover failed: the lines above say why" >&2
		exit 1
	fi
}

# stop waits until the file is closed. systemd itself may not wait for a main
# process that it did not start, as after a reload, before it sends SIGKILL.
stop() {
	if [ -n "${MAINPID-}" ] && kill -TERM "$MAINPID" 2>/dev/null; then
		while alive "$MAINPID"; do
			sleep 0.01
		done
	fi
}

case ${1-} in
reload) shift && reload "$@" ;;
stop) stop ;;
*) echo "usage: $0 reload COMMAND... | stop" >&2 && exit 64 ;;
esac
