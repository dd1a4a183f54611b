# Alerts for squid-lrv. They need rules.yml. None is worth waking for: whatever goes wrong here,
# Squid serves and caches as it would without us.
groups:
  - name: squid-lrv-alerts
    rules:
      - alert: SquidLrvDown
        expr: up == 0 and on (job, instance) last_over_time(lrv_build_info[1d])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: squid-lrv does not answer, so any helper admits all and nothing is purged.

      - alert: SquidLrvLogLag
        expr: lrv_log_lag_seconds > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.log }} log grows faster than it is read. Run fewer shadows.

      - alert: SquidLrvLogUnreadable
        expr: lrv_log_unreadable > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.log }} log cannot be read. Run squid-lrv check.

      - alert: SquidLrvLogGap
        expr: increase(lrv_log_gaps_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: Lines of the {{ $labels.log }} log went before they were read.

      - alert: SquidLrvParseFailures
        expr: rate(lrv_log_parse_failures_total[15m]) / rate(lrv_log_lines_total[15m]) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the {{ $labels.log }} log does not parse. Has its format changed?

      # A steered Squid is meant to differ from the mirror, and a quiet one does by chance. The
      # rates count a hit twice while a mirror that began from swap.state settles; the gauge does not.
      - alert: SquidLrvMirrorError
        expr: |
          (abs(instance:lrv_mirror_hit_error:rate1h) > 0.03
            or abs(instance:lrv_mirror_byte_hit_error:rate1h) > 0.05)
          and increase(lrv_squid_requests_total[1h]) > 1000
          unless lrv_helper_wired + lrv_purge_enabled > 0
          unless max without (measure) (abs(lrv_mirror_error_ratio)) < 0.01
        for: 3h
        labels: {severity: info}
        annotations:
          summary: The mirror is far from Squid's real hits, so distrust the what-ifs.

      - alert: SquidLrvChangeLoses
        expr: lrv_change_verdict{verdict="lost"} == 1 and ignoring (verdict) lrv_change_measuring == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The last change of squid.conf costs hits. Run squid-lrv status for how many.

      - alert: SquidLrvChangeNotLoaded
        expr: lrv_change_pending == 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: squid.conf has an edit that Squid does not seem to run. Run squid-lrv status.

      # These two compare with the same hour a day and a week ago, since traffic has a rhythm. New
      # and changed objects miss in any cache.
      - alert: SquidLrvCauseRising
        expr: |
          instance_cause:lrv_missed_byte_share:rate1h{cause!~"first_request|changed"}
            > instance_cause:lrv_missed_byte_share:rate1h offset 1d + 0.2
          unless instance_cause:lrv_missed_byte_share:rate1h
            <= instance_cause:lrv_missed_byte_share:rate1h offset 1w + 0.2
          and ignoring (cause) increase(lrv_squid_requests_total[1h]) > 1000
        for: 2h
        labels: {severity: info}
        annotations:
          summary: Far more bytes than usual miss as {{ $labels.cause }}. See the status page.

      - alert: SquidLrvSiteHitsFell
        expr: |
          job_site:lrv_site_hit_ratio:rate1h < job_site:lrv_site_hit_ratio:rate1h offset 1d - 0.3
          unless job_site:lrv_site_hit_ratio:rate1h
            >= job_site:lrv_site_hit_ratio:rate1h offset 1w - 0.3
          and sum by (job, site) (increase(lrv_site_requests_total[1h])) > 200
        for: 2h
        labels: {severity: info}
        annotations:
          summary: Far fewer requests for {{ $labels.site }} hit than usual. See its causes.

      - alert: SquidLrvHelperFailingOpen
        expr: |
          rate(lrv_helper_fail_opens_total[10m])
          > 0.01 * sum without (answer, reason) (rate(lrv_admit_answers_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The helper gets no answer in time for over 1% of requests, and admits them.

      # A helper that cannot reach the socket cannot report that either.
      - alert: SquidLrvHelperSilent
        expr: |
          lrv_helper_wired == 1
          and sum without (result, status, method) (
            rate(lrv_squid_responses_total{method="GET", result=~"TCP_MISS|TCP_HIT"}[10m])
          ) > 0
          and sum without (answer, reason) (rate(lrv_admit_answers_total[10m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Squid has traffic but its helper asks nothing. Run squid-lrv check.

      - alert: SquidLrvPurgesFailing
        expr: |
          sum without (outcome) (rate(lrv_purges_total{outcome=~"refused|unreachable"}[10m]))
          > 0.1 * sum without (outcome) (rate(lrv_purges_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Squid refuses our purges or cannot be reached. Run squid-lrv check.

      - alert: SquidLrvSteeringSuspended
        expr: lrv_steering_alert == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Steering is held back ({{ $labels.reason }}). Run squid-lrv status for the fix.

      - alert: SquidLrvSwapStateUnreadable
        expr: lrv_inventory_unreadable_directories > 0 and lrv_purge_enabled == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A cache_dir cannot be read, so its older objects are outside the budget.

      - alert: SquidLrvSnapshotFailing
        expr: lrv_snapshot_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The state cannot be saved. Is the disk full?

      - alert: SquidLrvReloadRefused
        expr: lrv_config_reload_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The new configuration is bad, and a restart would fail.
