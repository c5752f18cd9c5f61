# promtool test rules alerts.test.yml
# Each alert is quiet one minute before it should fire, and then fires.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: up{job="collector", instance="a"}
        values: 1x4 0x60
      - series: up{job="collector", instance="b"}
        values: 1x9 stale
    alert_rule_test:
      - { alertname: CollectorAbsent, eval_time: 14m, exp_alerts: [] }
      - alertname: CollectorAbsent
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: No collector answers Prometheus
              runbook: docs/monitoring.md#collectorabsent

  - interval: 1m
    input_series:
      - series: collector_database_up{job="collector", instance="a"}
        values: 0x60
      - series: collector_database_up{job="collector", instance="b"}
        values: 1x9 0x60
    alert_rule_test:
      - { alertname: CollectorDatabaseDown, eval_time: 14m, exp_alerts: [] }
      - alertname: CollectorDatabaseDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page, job: collector }
            exp_annotations:
              summary: collector cannot reach its database, so it makes no calls
              runbook: docs/monitoring.md#collectordatabasedown

  - interval: 1m
    input_series:
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0+60x10 600x60
      - series: collector_last_success_timestamp_seconds{job="collector", instance="b", source="speed"}
        values: 0x70
      - series: collector_database_up{job="collector", instance="a"}
        values: 1x70
      - series: collector_standby{job="collector", instance="a", source="speed"}
        values: 0x70
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="view"}
        values: 0x70
      - series: collector_standby{job="collector", instance="a", source="view"}
        values: 1x70
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 0x70
      - series: collector_enedis_meters{job="collector", instance="a", source="sites"}
        values: 3x70
    alert_rule_test:
      - { alertname: CollectorNoSuccessfulCall, eval_time: 32m, exp_alerts: [] }
      - alertname: CollectorNoSuccessfulCall
        eval_time: 33m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, source: speed }
            exp_annotations:
              summary: speed has had no successful call for 20 minutes
              runbook: docs/monitoring.md#collectornosuccessfulcall

  - interval: 1m
    input_series:
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 0x120
      - series: collector_enedis_meters{job="collector", instance="a", source="sites"}
        values: 3x120
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="inbox"}
        values: 0x120
      - series: collector_enedis_meters{job="collector", instance="a", source="inbox"}
        values: 0x120
    alert_rule_test:
      - { alertname: CollectorEnedisSilent, eval_time: 92m, exp_alerts: [] }
      - alertname: CollectorEnedisSilent
        eval_time: 93m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, source: sites }
            exp_annotations:
              summary: sites has had no request taken and no file for 90 minutes
              runbook: docs/monitoring.md#collectorenedissilent

  - interval: 1m
    input_series:
      - series: collector_expiry_slack_seconds{job="collector", instance="a", source="speed"}
        values: 21600x9 21599x120
    alert_rule_test:
      - { alertname: CollectorDataAboutToExpire, eval_time: 14m, exp_alerts: [] }
      - alertname: CollectorDataAboutToExpire
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, source: speed }
            exp_annotations:
              summary: speed has under 6 hours to spare before unread data expires
              runbook: docs/monitoring.md#collectordataabouttoexpire

  - interval: 1m
    input_series:
      - series: collector_credentials_refused{job="collector", instance="a", source="speed"}
        values: 0x9 1x120
    alert_rule_test:
      - { alertname: CollectorCredentialsRefused, eval_time: 14m, exp_alerts: [] }
      - alertname: CollectorCredentialsRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, source: speed }
            exp_annotations:
              summary: The provider refuses the credentials of speed
              runbook: docs/monitoring.md#collectorcredentialsrefused

  - interval: 1m
    input_series:
      - series: up{job="collector", instance="a"}
        values: 1x9 0x60
      - series: up{job="collector", instance="b"}
        values: 1x70
    alert_rule_test:
      - { alertname: CollectorReplicaDown, eval_time: 24m, exp_alerts: [] }
      - alertname: CollectorReplicaDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, instance: a }
            exp_annotations:
              summary: The replica a does not answer
              runbook: docs/monitoring.md#collectorreplicadown

  - interval: 1m
    input_series:
      - series: collector_points{job="collector", instance="a", source="speed", state="silent"}
        values: 0x9 2x60
      - series: collector_points{job="collector", instance="a", source="speed", state="active"}
        values: 9x70
    alert_rule_test:
      - { alertname: CollectorPointsSilent, eval_time: 39m, exp_alerts: [] }
      - alertname: CollectorPointsSilent
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: speed has points with no value for over two hours
              runbook: docs/monitoring.md#collectorpointssilent

  - interval: 1m
    input_series:
      - series: collector_points{job="collector", instance="a", source="speed", state="refused"}
        values: 0x9 1x60
      - series: collector_points{job="collector", instance="a", source="speed", state="left"}
        values: 9x70
    alert_rule_test:
      - { alertname: CollectorPointsRefused, eval_time: 39m, exp_alerts: [] }
      - alertname: CollectorPointsRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: The provider refuses points of speed
              runbook: docs/monitoring.md#collectorpointsrefused

  - interval: 1m
    input_series:
      - series: collector_load_ratio{job="collector", instance="a", source="speed"}
        values: 0.5x9 0.51x120
    alert_rule_test:
      - { alertname: CollectorHighLoad, eval_time: 69m, exp_alerts: [] }
      - alertname: CollectorHighLoad
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: speed needs over half of its quota to stay level
              runbook: docs/monitoring.md#collectorhighload

  - interval: 1m
    input_series:
      - series: collector_calls_total{job="collector", instance="a", source="speed", outcome="throttled"}
        values: 0x69 1x4 2x9 3x30
      - series: collector_calls_total{job="collector", instance="a", source="speed", outcome="ok"}
        values: 0+1x120
    alert_rule_test:
      - { alertname: CollectorThrottled, eval_time: 89m, exp_alerts: [] }
      - alertname: CollectorThrottled
        eval_time: 90m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: speed was throttled three times or more in an hour
              runbook: docs/monitoring.md#collectorthrottled

  - interval: 1m
    input_series:
      - series: collector_expired_values_total{job="collector", instance="a", source="speed"}
        values: 40x9 44x120
    alert_rule_test:
      - { alertname: CollectorValuesExpired, eval_time: 9m, exp_alerts: [] }
      - alertname: CollectorValuesExpired
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: speed has lost values for good
              runbook: docs/monitoring.md#collectorvaluesexpired

  - interval: 1m
    input_series:
      - series: collector_clock_skew_seconds{job="collector", instance="a", source="speed"}
        values: 60x9 -61x120
    alert_rule_test:
      - { alertname: CollectorClockSkew, eval_time: 39m, exp_alerts: [] }
      - alertname: CollectorClockSkew
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: Our clock is over a minute from that of speed
              runbook: docs/monitoring.md#collectorclockskew

  - interval: 1m
    input_series:
      - series: collector_backfill_refused{job="collector", instance="a", source="speed"}
        values: 0x9 1x120
    alert_rule_test:
      - { alertname: CollectorBackfillRefused, eval_time: 39m, exp_alerts: [] }
      - alertname: CollectorBackfillRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: RTE refuses old windows to speed, so an outage would lose data
              runbook: docs/monitoring.md#collectorbackfillrefused

  - interval: 1m
    input_series:
      - series: collector_repair_blocked{job="collector", instance="a", source="view"}
        values: 0x9 1x120
    alert_rule_test:
      - { alertname: CollectorRepairBlocked, eval_time: 69m, exp_alerts: [] }
      - alertname: CollectorRepairBlocked
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: view }
            exp_annotations:
              summary: view repairs nothing until its direction is confirmed
              runbook: docs/monitoring.md#collectorrepairblocked

  - interval: 1m
    input_series:
      - series: collector_enedis_unreadable_documents{job="collector", instance="a", source="sites"}
        values: 0x9 1x120
    alert_rule_test:
      - { alertname: CollectorEnedisFileUnreadable, eval_time: 24m, exp_alerts: [] }
      - alertname: CollectorEnedisFileUnreadable
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: sites has files that it cannot read
              runbook: docs/monitoring.md#collectorenedisfileunreadable

  - interval: 1m
    input_series:
      - series: collector_enedis_unmapped_documents{job="collector", instance="a", source="sites"}
        values: 0x9 1x120
    alert_rule_test:
      - { alertname: CollectorEnedisFileUnmapped, eval_time: 24m, exp_alerts: [] }
      - alertname: CollectorEnedisFileUnmapped
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: sites has files that wait for a mapping
              runbook: docs/monitoring.md#collectorenedisfileunmapped

  - interval: 1m
    input_series:
      - series: collector_enedis_overdue_requests{job="collector", instance="a", source="sites"}
        values: 0x9 1x120
    alert_rule_test:
      - { alertname: CollectorEnedisFileOverdue, eval_time: 24m, exp_alerts: [] }
      - alertname: CollectorEnedisFileOverdue
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: sites has requests that brought no file
              runbook: docs/monitoring.md#collectorenedisfileoverdue

  - interval: 1m
    input_series:
      - series: collector_enedis_login_expiry_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 259800x60
      - series: collector_enedis_login_expiry_timestamp_seconds{job="collector", instance="a", source="logged-out"}
        values: 0x60
    alert_rule_test:
      - { alertname: CollectorEnedisLoginLapsing, eval_time: 25m, exp_alerts: [] }
      - alertname: CollectorEnedisLoginLapsing
        eval_time: 26m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: The Enedis login of sites lapses within three days
              runbook: docs/monitoring.md#collectorenedisloginlapsing

  - interval: 1m
    input_series:
      - series: collector_problems{job="collector", instance="a", source="sites"}
        values: 0x9 1x120
      - series: collector_problems{job="collector", instance="a", source="speed"}
        values: 0x9 1x120
      - series: collector_load_ratio{job="collector", instance="a", source="speed"}
        values: 0.4x9 0.6x120
    alert_rule_test:
      - { alertname: CollectorOtherProblem, eval_time: 99m, exp_alerts: [] }
      - alertname: CollectorOtherProblem
        eval_time: 100m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: sites has a problem that `collector status` explains
              runbook: docs/monitoring.md#collectorotherproblem

  # One cause pages once: the database, or the credentials.
  - interval: 1m
    input_series:
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0x120
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 0x120
      - series: collector_enedis_meters{job="collector", instance="a", source="sites"}
        values: 3x120
      - series: collector_database_up{job="collector", instance="a"}
        values: 0x120
    alert_rule_test:
      - { alertname: CollectorNoSuccessfulCall, eval_time: 110m, exp_alerts: [] }
      - { alertname: CollectorEnedisSilent, eval_time: 110m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0x120
      - series: collector_credentials_refused{job="collector", instance="a", source="speed"}
        values: 1x120
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 0x120
      - series: collector_enedis_meters{job="collector", instance="a", source="sites"}
        values: 3x120
      - series: collector_credentials_refused{job="collector", instance="a", source="sites"}
        values: 1x120
    alert_rule_test:
      - { alertname: CollectorNoSuccessfulCall, eval_time: 110m, exp_alerts: [] }
      - { alertname: CollectorEnedisSilent, eval_time: 110m, exp_alerts: [] }
