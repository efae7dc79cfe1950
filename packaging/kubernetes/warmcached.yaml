# Three nodes, for clients or a proxy that hash keys over the names
# warmcached-0.warmcached to warmcached-2.warmcached. Every pod that can reach a
# node can use it: add a NetworkPolicy.
apiVersion: v1
kind: Service
metadata:
  name: warmcached
spec:
  clusterIP: None
  # A node keeps its name while it restarts, so that its keys do not move.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: warmcached
  ports:
    - {name: memcache, port: 11211}
    - {name: metrics, port: 9150}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: warmcached
spec:
  serviceName: warmcached
  replicas: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: warmcached
  template:
    metadata:
      labels:
        app.kubernetes.io/name: warmcached
    spec:
      # Service links such as WARMCACHED_PORT have the names of the server's settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # A stop saves the cache, and the pod ends as soon as that is done. This is
      # enough for a volume that writes 10 MB a second; raise it with --memory-limit.
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        # Where the profile forbids io_uring, the server uses epoll.
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: warmcached
          # Run `make image`, push the image, and name it here.
          image: warmcached:0.3.0
          args:
            - --memory-limit=1024
            - --memory-file=/dev/shm/cache
            # This puts keys and values on the claim. Add --checkpoint=10s to
            # outlast the loss of a machine too.
            - --persist=/var/cache/warmcached/saved
            # Long enough for a reboot, or for the volume to move. Deletes that
            # are sent meanwhile never arrive.
            - --max-downtime=15m
            # The probes come to the pod's address, which may be IPv4 or IPv6.
            - --metrics=*:9150
            - --log-format=json
          ports:
            - {name: memcache, containerPort: 11211}
            - {name: metrics, containerPort: 9150}
          # The file's pages count: allow --memory-limit, 256 MB of connection
          # buffers, and the process itself.
          resources:
            requests: {cpu: "1", memory: 1536Mi}
            limits: {memory: 1536Mi}
          # The server answers while it loads the saved cache. Only /readyz waits for
          # that, so a rolling update takes the next pod when this one is warm.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 600
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: memory, mountPath: /dev/shm}
            - {name: cache, mountPath: /var/cache/warmcached}
      # This outlives a container that crashes, but not the pod.
      volumes:
        - name: memory
          emptyDir: {medium: Memory}
  # A claim outlives the pod, which a rolling update replaces. It has room for a new
  # save beside the last.
  volumeClaimTemplates:
    - metadata:
        name: cache
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 3Gi}
