# For `promtool test rules`. Each alert is seen silent, firing and clear again. A value
# "A+BxN" starts at A, and grows by B for N more minutes.
rule_files: [../../../packaging/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - name: WarmcachedDown
    interval: 1m
    input_series:
      - {series: 'up{job="j", instance="a"}', values: 1x4 0x14 1x10}
      - {series: 'warmcached_build_info{job="j", instance="a"}', values: 1x4 stale _x14 1x10}
      - {series: 'up{job="j", instance="not ours"}', values: 0x30}
    promql_expr_test:
      - {expr: &firing 'count by (alertname, instance) (ALERTS{alertstate="firing"})', eval_time: 6m}
      - {expr: *firing, eval_time: 19m, exp_samples: [{labels: '{alertname="WarmcachedDown", instance="a"}', value: 1}]}
      - {expr: *firing, eval_time: 21m}

  - name: WarmcachedLowHitRatio
    interval: 1m
    input_series:
      - {series: 'memcached_commands_total{job="j", instance="a", command="get", status="hit"}', values: 0+900x9 9000+100x39 13000+900x20}
      - {series: 'memcached_commands_total{job="j", instance="a", command="get", status="miss"}', values: 0+100x9 1000+900x39 37000+100x20}
      - {series: 'warmcached_build_info{job="j", instance="a"}', values: 1x70}
      - {series: 'memcached_commands_total{job="j", instance="idle", command="get", status="hit"}', values: 0x70}
      - {series: 'memcached_commands_total{job="j", instance="idle", command="get", status="miss"}', values: 0+5x70}
      - {series: 'warmcached_build_info{job="j", instance="idle"}', values: 1x70}
      - {series: 'memcached_commands_total{job="j", instance="not ours", command="get", status="hit"}', values: 0x70}
      - {series: 'memcached_commands_total{job="j", instance="not ours", command="get", status="miss"}', values: 0+900x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m}
      - {expr: *firing, eval_time: 45m, exp_samples: [{labels: '{alertname="WarmcachedLowHitRatio", instance="a"}', value: 1}]}
      - {expr: *firing, eval_time: 65m}

  - name: WarmcachedFastEvictions
    interval: 1m
    input_series:
      - {series: 'memcached_items_evicted_total{job="j", instance="a"}', values: 0+10x19 200+500x29 15200+10x20}
      - {series: 'memcached_current_items{job="j", instance="a"}', values: 1000x70}
      - {series: 'warmcached_build_info{job="j", instance="a"}', values: 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 19m}
      - {expr: *firing, eval_time: 45m, exp_samples: [{labels: '{alertname="WarmcachedFastEvictions", instance="a"}', value: 1}]}
      - {expr: *firing, eval_time: 65m}

  - name: WarmcachedColdStart
    interval: 1m
    input_series:
      - {series: 'warmcached_start_info{job="j", instance="a", kind="warm", reason="saved"}', values: 1x4 stale}
      - {series: 'warmcached_start_info{job="j", instance="a", kind="cold", reason="power_loss"}', values: _x5 1x25}
      - {series: 'memcached_uptime_seconds{job="j", instance="a"}', values: 0+60x4 0+60x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - {expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="WarmcachedColdStart", instance="a"}', value: 1}]}
      - {expr: *firing, eval_time: 25m}

  - name: WarmcachedDamage
    interval: 1m
    input_series:
      - {series: 'warmcached_recovery_damage_total{job="j", instance="file"}', values: 0x4 2x25}
      - {series: 'warmcached_load_items_lost_total{job="j", instance="save"}', values: 0x4 2x25}
      - {series: 'warmcached_flash_bad_checksums_total{job="j", instance="flash"}', values: 0x4 2x25}
      - {series: 'warmcached_recovery_damage_total{job="j", instance="first scrape"}', values: _x5 3x25}
      - {series: 'memcached_uptime_seconds{job="j", instance="first scrape"}', values: _x5 10+60x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="WarmcachedDamage", instance="file"}', value: 1}
          - {labels: '{alertname="WarmcachedDamage", instance="save"}', value: 1}
          - {labels: '{alertname="WarmcachedDamage", instance="flash"}', value: 1}
          - {labels: '{alertname="WarmcachedDamage", instance="first scrape"}', value: 1}
      - {expr: *firing, eval_time: 25m}

  - name: WarmcachedCheckpointOld
    interval: 1m
    input_series:
      - {series: 'warmcached_checkpoint_age_seconds{job="j", instance="a"}', values: 5+60x19 5x5}
    promql_expr_test:
      - {expr: *firing, eval_time: 12m}
      - {expr: *firing, eval_time: 18m, exp_samples: [{labels: '{alertname="WarmcachedCheckpointOld", instance="a"}', value: 1}]}
      - {expr: *firing, eval_time: 21m}

  - name: WarmcachedDiskFailing
    interval: 1m
    input_series:
      - {series: 'warmcached_persist_failing{job="j", instance="persist"}', values: 0x4 1x4 0x5}
      - {series: 'warmcached_flash_files_failing{job="j", instance="flash"}', values: 0x4 2x4 0x5}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="WarmcachedDiskFailing", instance="persist"}', value: 1}
          - {labels: '{alertname="WarmcachedDiskFailing", instance="flash"}', value: 1}
      - {expr: *firing, eval_time: 12m}

  - name: WarmcachedDiskErrors
    interval: 1m
    input_series:
      - {series: 'warmcached_persist_errors_total{job="j", instance="persist"}', values: 0x4 1x25}
      - {series: 'warmcached_flash_io_errors_total{job="j", instance="flash"}', values: 0x4 9x25}
      - {series: 'warmcached_persist_errors_total{job="j", instance="first scrape"}', values: _x5 3x25}
      - {series: 'memcached_uptime_seconds{job="j", instance="first scrape"}', values: _x5 10+60x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="WarmcachedDiskErrors", instance="persist"}', value: 1}
          - {labels: '{alertname="WarmcachedDiskErrors", instance="flash"}', value: 1}
          - {labels: '{alertname="WarmcachedDiskErrors", instance="first scrape"}', value: 1}
      - {expr: *firing, eval_time: 25m}
