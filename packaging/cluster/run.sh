#!/bin/sh
# Usage: run.sh WARMCACHED NUTCRACKER_YML
#
# Runs nutcracker and the nodes that its config names, on loopback, until it is
# interrupted. STATS_PORT moves nutcracker's stats port.
# shellcheck disable=SC2317 # The trap reaches it.
set -eu

warmcached=$1 config=$2 stats_port=${STATS_PORT:-22222}
PATH=$PATH:/usr/sbin
if ! command -v nutcracker >/dev/null; then
	echo "the cluster needs twemproxy: apt-get install nutcracker" >&2
	exit 1
fi
proxy_port=$(sed -n 's/^ *listen: 127\.0\.0\.1://p' "$config")
node_ports=$(sed -n 's/^ *- 127\.0\.0\.1:\([0-9]*\):.*/\1/p' "$config")
dir=$(mktemp -d /dev/shm/warmcached-cluster.XXXXXX 2>/dev/null || mktemp -d)
proxy=

# in_cluster tells a process of this cluster from another that has been given its id.
in_cluster() {
	ps -ww -o args= -p "$1" | grep -qF "$dir/"
}

# The nodes' ids come from files, since an upgrade or a restart changes them.
stop() {
	trap '' INT TERM HUP
	if [ -n "$proxy" ] && kill "$proxy" 2>/dev/null; then
		wait "$proxy" 2>/dev/null || true
	fi
	for file in "$dir"/*.pid; do
		pid=$(cat "$file" 2>/dev/null) || continue
		if in_cluster "$pid" && kill "$pid" 2>/dev/null; then
			while in_cluster "$pid"; do sleep 0.05; done
		fi
	done
	rm -rf "$dir"
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

for port in $node_ports; do
	echo "-l 127.0.0.1 -p $port -m 64 -t 1 --max-downtime 60s -e $dir/$port.cache -P $dir/$port.pid --logfile $dir/$port.log" >"$dir/$port.conf"
	"$warmcached" -d --config "$dir/$port.conf"
done

nutcracker --conf-file="$config" --stats-addr=127.0.0.1 --stats-port="$stats_port" --output="$dir/nutcracker.log" &
proxy=$!
# It does not say when it is ready, but ends at once if a port is taken.
sleep 0.5
if kill -0 $proxy 2>/dev/null; then
	cat <<END
nutcracker is on 127.0.0.1:$proxy_port, with its stats on 127.0.0.1:$stats_port.
The nodes are on ports $(echo "$node_ports" | xargs). Their files and logs are in $dir.

  store and read   printf 'set k 0 0 2\\r\\nhi\\r\\nget k\\r\\n' | nc -q 1 127.0.0.1 $proxy_port
  upgrade a node   kill -USR2 \$(cat $dir/$port.pid)
  kill it          kill -9 \$(cat $dir/$port.pid)
  start it again   $warmcached -d --config $dir/$port.conf

Ctrl-C stops them all and removes the files.
END
fi
wait $proxy || cat "$dir/nutcracker.log" >&2
proxy=
exit 1
