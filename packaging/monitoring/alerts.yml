# Prometheus alert rules for warmcached. Scrape each server's --metrics address, and add this
# file to rule_files. Copy it to change a threshold.
#
# memcached_exporter has the same memcached_* metrics, so the rules that use them keep to
# targets that also have warmcached_build_info.
groups:
  - name: warmcached
    rules:
      - alert: WarmcachedDown
        expr: up == 0 and on (job, instance) max_over_time(warmcached_build_info[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read its log."

      # Below one get a second, the ratio says little.
      - alert: WarmcachedLowHitRatio
        expr: |
          sum without (command, status) (rate(memcached_commands_total{command="get", status="hit"}[10m]))
            / (sum without (command, status) (rate(memcached_commands_total{command="get"}[10m])) > 1)
            < 0.5
          and on (job, instance) warmcached_build_info
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} answers under half of its gets. If it also evicts, raise -m."

      # A full cache always evicts. This is about how fast.
      - alert: WarmcachedFastEvictions
        expr: |
          increase(memcached_items_evicted_total[10m]) > memcached_current_items
          and on (job, instance) warmcached_build_info
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} evicts more items in 10 minutes than it holds. Raise -m."

      - alert: WarmcachedColdStart
        expr: warmcached_start_info{kind="cold"} and on (job, instance) memcached_uptime_seconds < 900
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} had to discard its cache at the start: {{ $labels.reason }}."

      # Most damage is found before the first scrape, where increase() cannot see it.
      - alert: WarmcachedDamage
        expr: |
          increase(warmcached_recovery_damage_total[15m]) > 0
          or increase(warmcached_load_items_lost_total[15m]) > 0
          or increase(warmcached_flash_bad_checksums_total[15m]) > 0
          or (
            warmcached_recovery_damage_total > 0
            or warmcached_load_items_lost_total > 0
            or warmcached_flash_bad_checksums_total > 0
          ) and memcached_uptime_seconds < 900
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found damaged data and dropped it. Check its memory and disks."

      # Raise the threshold if --checkpoint is over 5 minutes.
      - alert: WarmcachedCheckpointOld
        expr: warmcached_checkpoint_age_seconds > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has finished no checkpoint for over 10 minutes. Its disk is slow, full or failing."

      - alert: WarmcachedDiskFailing
        expr: warmcached_persist_failing > 0 or warmcached_flash_files_failing > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its persist folder or a flash file. Its log names the disk."

      - alert: WarmcachedDiskErrors
        expr: |
          increase(warmcached_persist_errors_total[15m]) > 0
          or increase(warmcached_flash_io_errors_total[15m]) > 0
          or (warmcached_persist_errors_total > 0 or warmcached_flash_io_errors_total > 0) and memcached_uptime_seconds < 900
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} had disk errors in the last 15 minutes. Its log names the disk."
