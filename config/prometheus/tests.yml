# promtool test rules config/prometheus/tests.yml
rule_files: [rules.yml, alerts.yml]
evaluation_interval: 5m
tests:
  - name: a fleet is weighed by its traffic, across sizes and a restart
    interval: 5m
    input_series:
      - series: lrv_squid_requests_total{job="j", instance="busy"}
        values: 0+2700x6
      - series: lrv_squid_hits_total{job="j", instance="busy"}
        values: 0+1350x6
      - series: lrv_squid_requests_total{job="j", instance="quiet"}
        values: 0+300x4 300 600
      - series: lrv_squid_hits_total{job="j", instance="quiet"}
        values: 0+30x4 30 60
      - series: lrv_shadow_info{job="j", instance="busy", policy="lru", capacity="2048", scale="2"}
        values: 1x6
      - series: lrv_shadow_info{job="j", instance="quiet", policy="lru", capacity="512", scale="2"}
        values: 1x6
      - series: lrv_shadow_requests_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+2700x6
      - series: lrv_shadow_requests_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+300x6
      - series: lrv_shadow_hits_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+1800x6
      - series: lrv_shadow_hits_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+0x6
      - series: lrv_shadow_bytes_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+3000x6
      - series: lrv_shadow_bytes_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+1000x6
      - series: lrv_shadow_hit_bytes_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+3000x6
      - series: lrv_shadow_hit_bytes_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+0x6
      - series: lrv_shadow_fetch_seconds_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+1200x6
      - series: lrv_shadow_fetch_seconds_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+300x6
      - series: lrv_shadow_saved_seconds_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+300x6
      - series: lrv_shadow_saved_seconds_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+0x6
      - series: lrv_shadow_evictions_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+240x6
      - series: lrv_shadow_evictions_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+60x6
      - series: lrv_shadow_victim_hits_total{job="j", instance="busy", policy="lru", capacity="2048"}
        values: 0+600x6
      - series: lrv_shadow_victim_hits_total{job="j", instance="quiet", policy="lru", capacity="512"}
        values: 0+0x6
      - series: lrv_shadow_wrong_evictions_total{job="j", instance="busy", policy="lru", capacity="2048", accesses="1"}
        values: 0+60x6
      - series: lrv_shadow_wrong_evictions_total{job="j", instance="busy", policy="lru", capacity="2048", accesses="2"}
        values: 0+15x6
      - series: lrv_unbounded_hits_total{job="j", instance="busy"}
        values: 0+2100x6
      - series: lrv_unbounded_hits_total{job="j", instance="quiet"}
        values: 0+300x6
    promql_expr_test:
      # The mean of the two ratios would be 30.
      - expr: round(100 * job:lrv_squid_hit_ratio:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j"}', value: 46}]
      - expr: round(100 * job_policy_scale:lrv_shadow_hit_ratio:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 60}]
      - expr: round(100 * job_policy_scale:lrv_shadow_byte_hit_ratio:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 75}]
      - expr: round(100 * job_policy_scale:lrv_shadow_speed_up:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 400}]
      - expr: round(100 * job_policy_scale:lrv_shadow_delay_saving_ratio:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 20}]
      - expr: round(100 * job_policy_scale:lrv_shadow_mean_download_seconds:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 40}]
      - expr: round(100 * job_policy_scale:lrv_shadow_cache_effectiveness:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 200}]
      - expr: round(100 * job_policy_scale:lrv_shadow_wrong_eviction_ratio:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 25}]
      - expr: round(100 * job_policy_scale:lrv_shadow_share_of_unbounded_hits:rate15m)
        eval_time: 30m
        exp_samples: [{labels: '{job="j", policy="lru", scale="2"}', value: 75}]

  - name: each alert fires for the sick instance and not for the well one
    interval: 5m
    input_series:
      - series: lrv_log_lag_seconds{job="j", instance="sick", log="access"}
        values: 120x8
      - series: lrv_log_lag_seconds{job="j", instance="well", log="access"}
        values: 0 0 0 0 0 0 0 120 120
      - series: lrv_log_unreadable{job="j", instance="sick", log="access"}
        values: 1x8
      - series: lrv_log_unreadable{job="j", instance="well", log="access"}
        values: 0x8
      - series: lrv_log_gaps_total{job="j", instance="sick", log="access"}
        values: 0 0 1x6
      - series: lrv_log_gaps_total{job="j", instance="well", log="access"}
        values: 3x8
      - series: lrv_log_lines_total{job="j", instance="sick", log="access"}
        values: 0+1000x8
      - series: lrv_log_lines_total{job="j", instance="well", log="access"}
        values: 0+1000x8
      - series: lrv_log_parse_failures_total{job="j", instance="sick", log="access"}
        values: 0+20x8
      - series: lrv_log_parse_failures_total{job="j", instance="well", log="access"}
        values: 0+5x8
      - series: lrv_helper_fail_opens_total{job="j", instance="sick"}
        values: 0+20x8
      - series: lrv_helper_fail_opens_total{job="j", instance="well"}
        values: 0+5x8
      - series: lrv_admit_answers_total{job="j", instance="sick", answer="yes", reason="r"}
        values: 0+1000x8
      - series: lrv_admit_answers_total{job="j", instance="well", answer="yes", reason="r"}
        values: 0+1000x8
      - series: lrv_purges_total{job="j", instance="sick", outcome="refused"}
        values: 0+5x8
      - series: lrv_purges_total{job="j", instance="well", outcome="refused"}
        values: 0+1x8
      - series: lrv_purges_total{job="j", instance="sick", outcome="purged"}
        values: 0x8
      - series: lrv_purges_total{job="j", instance="well", outcome="purged"}
        values: 0+100x8
      - series: lrv_snapshot_failing{job="j", instance="sick"}
        values: 1x8
      - series: lrv_snapshot_failing{job="j", instance="well"}
        values: 1 0x7
      - series: lrv_config_reload_failing{job="j", instance="sick"}
        values: 1x8
      - series: lrv_config_reload_failing{job="j", instance="well"}
        values: 0x8
      - series: lrv_helper_wired{job="j", instance="mute"}
        values: 1x8
      - series: lrv_squid_responses_total{job="j", instance="mute", result="TCP_MISS", status="2xx", method="GET"}
        values: 0+100x8
      - series: lrv_helper_wired{job="j", instance="well"}
        values: 1x8
      - series: lrv_squid_responses_total{job="j", instance="well", result="TCP_MISS", status="2xx", method="GET"}
        values: 0+100x8
      - series: lrv_admit_answers_total{job="j", instance="mute", answer="yes", reason="r"}
        values: 0x8
      - series: lrv_build_info{job="j", instance="dead"}
        values: 1 1 stale
      - series: up{job="j", instance="dead"}
        values: 1 1 0x6
      - series: up{job="j", instance="not-ours"}
        values: 0x8
    alert_rule_test:
      - alertname: SquidLrvDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: dead, severity: warning}
            exp_annotations:
              summary: squid-lrv does not answer, so any helper admits all and nothing is purged.
      - alertname: SquidLrvLogLag
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, log: access, severity: warning}
            exp_annotations:
              summary: The access log grows faster than it is read. Run fewer shadows.
      - alertname: SquidLrvLogUnreadable
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, log: access, severity: warning}
            exp_annotations:
              summary: The access log cannot be read. Run squid-lrv check.
      - alertname: SquidLrvLogGap
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, log: access, severity: info}
            exp_annotations:
              summary: Lines of the access log went before they were read.
      - alertname: SquidLrvParseFailures
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, log: access, severity: warning}
            exp_annotations:
              summary: Over 1% of the access log does not parse. Has its format changed?
      - alertname: SquidLrvHelperSilent
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: mute, severity: warning}
            exp_annotations:
              summary: Squid has traffic but its helper asks nothing. Run squid-lrv check.
      - alertname: SquidLrvHelperFailingOpen
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, severity: warning}
            exp_annotations:
              summary: The helper gets no answer in time for over 1% of requests, and admits them.
      - alertname: SquidLrvPurgesFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, severity: warning}
            exp_annotations:
              summary: Squid refuses our purges or cannot be reached. Run squid-lrv check.
      - alertname: SquidLrvSnapshotFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, severity: warning}
            exp_annotations:
              summary: The state cannot be saved. Is the disk full?
      - alertname: SquidLrvReloadRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: j, instance: sick, severity: warning}
            exp_annotations:
              summary: The new configuration is bad, and a restart would fail.

  - name: the mirror's error excuses inherited hits and steering
    interval: 5m
    input_series:
      - series: lrv_squid_requests_total{job="j", instance="wrong"}
        values: 0+1000x60
      - series: lrv_squid_hits_total{job="j", instance="wrong"}
        values: 0+400x60
      - series: lrv_mirror_hits_total{job="j", instance="wrong", policy="lru", capacity="2048"}
        values: 0+300x60
      - series: lrv_squid_inherited_hits_total{job="j", instance="wrong"}
        values: 0+0x60
      - series: lrv_helper_wired{job="j", instance="wrong"}
        values: 0x60
      - series: lrv_purge_enabled{job="j", instance="wrong"}
        values: 0x60
      - series: lrv_squid_requests_total{job="j", instance="warm"}
        values: 0+1000x60
      - series: lrv_squid_hits_total{job="j", instance="warm"}
        values: 0+400x60
      - series: lrv_mirror_hits_total{job="j", instance="warm", policy="lru", capacity="2048"}
        values: 0+300x60
      - series: lrv_squid_inherited_hits_total{job="j", instance="warm"}
        values: 0+100x60
      - series: lrv_helper_wired{job="j", instance="warm"}
        values: 0x60
      - series: lrv_purge_enabled{job="j", instance="warm"}
        values: 0x60
      - series: lrv_squid_requests_total{job="j", instance="steered"}
        values: 0+1000x60
      - series: lrv_squid_hits_total{job="j", instance="steered"}
        values: 0+400x60
      - series: lrv_mirror_hits_total{job="j", instance="steered", policy="lru", capacity="2048"}
        values: 0+300x60
      - series: lrv_squid_inherited_hits_total{job="j", instance="steered"}
        values: 0+0x60
      - series: lrv_helper_wired{job="j", instance="steered"}
        values: 0x60
      - series: lrv_purge_enabled{job="j", instance="steered"}
        values: 1x60
    alert_rule_test:
      - alertname: SquidLrvMirrorError
        eval_time: 5h
        exp_alerts:
          - exp_labels: {job: j, instance: wrong, severity: info}
            exp_annotations:
              summary: The mirror is far from Squid's real hits, so distrust the what-ifs.

  - name: a guard and an unreadable directory are reported
    interval: 5m
    input_series:
      - series: lrv_steering_alert{job="j", instance="a", reason="losing_hits"}
        values: 0 1x5
      - series: lrv_steering_alert{job="j", instance="a", reason="stalled"}
        values: 0x6
      - series: lrv_inventory_unreadable_directories{job="j", instance="a"}
        values: 1x6
      - series: lrv_purge_enabled{job="j", instance="a"}
        values: 1x6
      - series: lrv_inventory_unreadable_directories{job="j", instance="watching"}
        values: 1x6
      - series: lrv_purge_enabled{job="j", instance="watching"}
        values: 0x6
    alert_rule_test:
      - alertname: SquidLrvSteeringSuspended
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: a, reason: losing_hits, severity: warning}
            exp_annotations:
              summary: Steering is held back (losing_hits). Run squid-lrv status for the fix.
      - alertname: SquidLrvSwapStateUnreadable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: a, severity: warning}
            exp_annotations:
              summary: A cache_dir cannot be read, so its older objects are outside the budget.

  - name: a change that loses is reported while it is measured, and so is an edit that stays unloaded
    interval: 5m
    input_series:
      - series: lrv_change_verdict{job="j", instance="now", verdict="lost"}
        values: 1x80
      - series: lrv_change_measuring{job="j", instance="now"}
        values: 1x80
      - series: lrv_change_verdict{job="j", instance="long-ago", verdict="lost"}
        values: 1x80
      - series: lrv_change_measuring{job="j", instance="long-ago"}
        values: 0x80
      - series: lrv_change_pending{job="j", instance="forgotten"}
        values: 1x80
      - series: lrv_change_pending{job="j", instance="loaded"}
        values: 1x10 0x70
    alert_rule_test:
      - alertname: SquidLrvChangeLoses
        eval_time: 1h
        exp_alerts:
          - exp_labels: {job: j, instance: now, verdict: lost, severity: warning}
            exp_annotations:
              summary: The last change of squid.conf costs hits. Run squid-lrv status for how many.
      - alertname: SquidLrvChangeNotLoaded
        eval_time: 6h30m
        exp_alerts:
          - exp_labels: {job: j, instance: forgotten, severity: info}
            exp_annotations:
              summary: squid.conf has an edit that Squid does not seem to run. Run squid-lrv status.

  - name: a cause that rises and a site that falls are reported, unless they are idle or unavoidable
    interval: 5m
    input_series:
      - series: lrv_squid_requests_total{job="j", instance="a"}
        values: 0+500x350
      - series: lrv_squid_hit_bytes_total{job="j", instance="a"}
        values: 0+90x300 27010+10x50
      - series: lrv_diagnosis_miss_bytes_total{job="j", instance="a", cause="signed_urls"}
        values: 0x300 40+40x50
      - series: lrv_diagnosis_miss_bytes_total{job="j", instance="a", cause="first_request"}
        values: 0+10x300 3050+50x50
      - series: lrv_site_requests_total{job="j", instance="a", site="busy"}
        values: 0+100x350
      - series: lrv_site_hits_total{job="j", instance="a", site="busy"}
        values: 0+90x300 27010+10x50
      - series: lrv_site_requests_total{job="j", instance="a", site="idle"}
        values: 0+1x350
      - series: lrv_site_hits_total{job="j", instance="a", site="idle"}
        values: 0+1x300 300x50
    alert_rule_test:
      - alertname: SquidLrvCauseRising
        eval_time: 25h
      - alertname: SquidLrvCauseRising
        eval_time: 29h
        exp_alerts:
          - exp_labels: {job: j, instance: a, cause: signed_urls, severity: info}
            exp_annotations:
              summary: Far more bytes than usual miss as signed_urls. See the status page.
      - alertname: SquidLrvSiteHitsFell
        eval_time: 29h
        exp_alerts:
          - exp_labels: {job: j, site: busy, severity: info}
            exp_annotations:
              summary: Far fewer requests for busy hit than usual. See its causes.
