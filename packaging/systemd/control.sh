#!/bin/sh
# The reload and stop commands of warmcached.service. systemd sets MAINPID.
set -eu

# This file stands for a reload that failed.
failure=${RUNTIME_DIRECTORY:-/run/warmcached}/reload-failed

alive() {
	kill -0 "$1" 2>/dev/null
}

# reload COMMAND... starts a successor, and fails unless it serves. SIGUSR2 would
# start one too, but a signal has no exit status.
reload() {
	rm -f "$failure"
	# The successor writes "ready" to descriptor 3 and closes it once it is the main
	# process. If it ends first, however late, the pipe is empty. _WARMCACHED_UPGRADE
	# makes it fail if it finds no server, as after a change of -e, rather than start
	# beside the old one.
	outcome=$(_WARMCACHED_UPGRADE=1 _WARMCACHED_READY_FD=3 "$@" --takeover 3>&1 >&2 &)
	if [ "$outcome" != ready ]; then
		echo "the takeover failed: the lines above say why" >&2
		touch "$failure"
		exit 1
	fi
}

# stop waits until the cache is saved. systemd itself may not wait for a main
# process that it did not start, as after a reload, before it sends SIGKILL.
stop() {
	# If the old server has exited 0 during a failed reload, as release 0.1.0 does,
	# systemd stops the unit and reports the reload by how that stop ends.
	if [ -e "$failure" ]; then
		rm "$failure"
		[ -n "${MAINPID-}" ] || exit 1
	fi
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
