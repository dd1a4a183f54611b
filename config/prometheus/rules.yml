# Recording rules for one squid-lrv or a fleet of them, summed by job.
#
# Rates are summed first and divided afterwards, so that a busy Squid counts for more than an idle
# one and a restart is harmless. Never average the ratios of several instances.
groups:
  - name: squid-lrv-squid
    rules:
      - record: job:lrv_squid_requests:rate15m
        expr: sum by (job) (rate(lrv_squid_requests_total[15m]))
      - record: job:lrv_squid_hits:rate15m
        expr: sum by (job) (rate(lrv_squid_hits_total[15m]))
      - record: job:lrv_squid_bytes:rate15m
        expr: sum by (job) (rate(lrv_squid_bytes_total[15m]))
      - record: job:lrv_squid_hit_bytes:rate15m
        expr: sum by (job) (rate(lrv_squid_hit_bytes_total[15m]))
      - record: job:lrv_squid_written_bytes:rate15m
        expr: sum by (job) (rate(lrv_squid_written_bytes_total[15m]))
      - record: job:lrv_squid_hit_ratio:rate15m
        expr: job:lrv_squid_hits:rate15m / (job:lrv_squid_requests:rate15m > 0)
      - record: job:lrv_squid_byte_hit_ratio:rate15m
        expr: job:lrv_squid_hit_bytes:rate15m / (job:lrv_squid_bytes:rate15m > 0)
      # The share of all bytes, tunnels included, that miss for each cause.
      - record: instance_cause:lrv_missed_byte_share:rate1h
        expr: |
          rate(lrv_diagnosis_miss_bytes_total[1h]) / ignoring (cause) group_left () (
            sum without (cause) (rate(lrv_diagnosis_miss_bytes_total[1h]))
            + rate(lrv_squid_hit_bytes_total[1h]) > 0
          )
      - record: job_site:lrv_site_hit_ratio:rate1h
        expr: |
          sum by (job, site) (rate(lrv_site_hits_total[1h]))
          / (sum by (job, site) (rate(lrv_site_requests_total[1h])) > 0)
      # The mirror's error over the last hour. Hits on objects that Squid cached before we began
      # are set aside, since the mirror began cold.
      - record: instance:lrv_mirror_hit_error:rate1h
        expr: |
          (
            sum without (policy, capacity) (rate(lrv_mirror_hits_total[1h]))
            + rate(lrv_squid_inherited_hits_total[1h]) - rate(lrv_squid_hits_total[1h])
          ) / (rate(lrv_squid_requests_total[1h]) > 0)
      - record: instance:lrv_mirror_byte_hit_error:rate1h
        expr: |
          (
            sum without (policy, capacity) (rate(lrv_mirror_hit_bytes_total[1h]))
            + rate(lrv_squid_inherited_hit_bytes_total[1h]) - rate(lrv_squid_hit_bytes_total[1h])
          ) / (rate(lrv_squid_bytes_total[1h]) > 0)

  # Squids of different sizes have shadows of different sizes, so these are summed by `scale`:
  # the shadow's size over its own Squid's. scale="2" is the fleet with every cache doubled.
  # Without squid.conf the scale is the size itself, as in scale="4 GB".
  - name: squid-lrv-shadows
    rules:
      # A sum covers the whole fleet only where this equals the number of instances.
      - record: job_policy_scale:lrv_shadow_instances:count
        expr: count by (job, policy, scale) (lrv_shadow_info)
      - record: job_policy_scale:lrv_shadow_requests:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_requests_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_hits:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_hits_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_bytes:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_bytes_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_hit_bytes:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_hit_bytes_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_written_bytes:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_written_bytes_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_evictions:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_evictions_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_evicted_bytes:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_evicted_bytes_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_victim_hits:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_victim_hits_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_victim_hit_bytes:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_victim_hit_bytes_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_fetch_seconds:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_fetch_seconds_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_saved_seconds:rate15m
        expr: |
          sum by (job, policy, scale) (
            rate(lrv_shadow_saved_seconds_total[15m])
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_wrong_evictions:rate15m
        expr: |
          sum by (job, policy, scale) (
            sum without (accesses) (rate(lrv_shadow_wrong_evictions_total[15m]))
            * on (job, instance, policy, capacity) group_left (scale) lrv_shadow_info
          )
      - record: job_policy_scale:lrv_shadow_unbounded_hits:rate15m
        expr: |
          sum by (job, policy, scale) (
            lrv_shadow_info * on (job, instance) group_left () rate(lrv_unbounded_hits_total[15m])
          )
      - record: job_policy_scale:lrv_shadow_unbounded_hit_bytes:rate15m
        expr: |
          sum by (job, policy, scale) (
            lrv_shadow_info * on (job, instance) group_left () rate(lrv_unbounded_hit_bytes_total[15m])
          )

      # The measures of the papers.
      - record: job_policy_scale:lrv_shadow_hit_ratio:rate15m
        expr: |
          job_policy_scale:lrv_shadow_hits:rate15m
          / (job_policy_scale:lrv_shadow_requests:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_byte_hit_ratio:rate15m
        expr: |
          job_policy_scale:lrv_shadow_hit_bytes:rate15m
          / (job_policy_scale:lrv_shadow_bytes:rate15m > 0)
      # Also called the latency reduction.
      - record: job_policy_scale:lrv_shadow_delay_saving_ratio:rate15m
        expr: |
          job_policy_scale:lrv_shadow_saved_seconds:rate15m
          / (job_policy_scale:lrv_shadow_fetch_seconds:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_mean_download_seconds:rate15m
        expr: |
          (job_policy_scale:lrv_shadow_fetch_seconds:rate15m
          - job_policy_scale:lrv_shadow_saved_seconds:rate15m)
          / (job_policy_scale:lrv_shadow_requests:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_speed_up:rate15m
        expr: 1 / (1 - job_policy_scale:lrv_shadow_byte_hit_ratio:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_cache_effectiveness:rate15m
        expr: |
          job_policy_scale:lrv_shadow_victim_hits:rate15m
          / (job_policy_scale:lrv_shadow_evictions:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_byte_cache_effectiveness:rate15m
        expr: |
          job_policy_scale:lrv_shadow_victim_hit_bytes:rate15m
          / (job_policy_scale:lrv_shadow_evicted_bytes:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_wrong_eviction_ratio:rate15m
        expr: |
          job_policy_scale:lrv_shadow_wrong_evictions:rate15m
          / (job_policy_scale:lrv_shadow_evictions:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_share_of_unbounded_hits:rate15m
        expr: |
          job_policy_scale:lrv_shadow_hits:rate15m
          / (job_policy_scale:lrv_shadow_unbounded_hits:rate15m > 0)
      - record: job_policy_scale:lrv_shadow_share_of_unbounded_hit_bytes:rate15m
        expr: |
          job_policy_scale:lrv_shadow_hit_bytes:rate15m
          / (job_policy_scale:lrv_shadow_unbounded_hit_bytes:rate15m > 0)
