# twemproxy in front of three warmcached nodes. Its stats port is not set here, and
# is open on every interface unless it is started with --stats-addr=127.0.0.1.
warmcached:
  listen: 127.0.0.1:22121
  hash: fnv1a_64
  distribution: ketama
  timeout: 2000
  preconnect: true
  # One connection to each node keeps a client's commands in order.
  server_connections: 1
  # While a node is ejected its keys are written elsewhere, and a warm node then
  # comes back with their old values. Read operations.md before turning this on.
  auto_eject_hosts: false
  # Keys are placed by the names, so a node can move to another address.
  servers:
    - 127.0.0.1:11311:1 node1
    - 127.0.0.1:11312:1 node2
    - 127.0.0.1:11313:1 node3
