# Values for version 18.11.0 of Loki's Helm chart that replace its memcached with warmcached.
# docs/kubernetes.md has the steps.
memcached:
  image:
    # Run `make image`, push the image, and name it here.
    registry: registry.example.com
    repository: warmcached
    tag: 0.3.0

chunksCache:
  allocatedMemory: 8192
  # The chart gives nine tenths of this volume to ext_path. Values move there as memory fills, and
  # a stop saves the rest there too. So make it several times larger than allocatedMemory.
  persistence:
    enabled: true
    storageSize: 100G
  # A stop writes up to allocatedMemory. This allows for a volume that writes 30 MB a second.
  terminationGracePeriodSeconds: 300
  # The chart puts one more hyphen before each name.
  extraArgs:
    # For the warmcached dashboard and alerts. The chart's exporter keeps port 9150.
    -metrics: "*:9151"
    # Add this to keep the cache when a container is killed or a node is lost:
    # -checkpoint: 1m
  podAnnotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "9151"

# The results cache has the same image but no volume, so a save would be of no use.
resultsCache:
  extraArgs:
    -ephemeral: ""
