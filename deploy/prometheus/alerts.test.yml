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
              summary: collector cannot write to its database, so it makes no calls
              runbook: docs/monitoring.md#collectordatabasedown

  # Its calls succeed throughout. A provider that is always two hours late raises nothing.
  - interval: 1m
    input_series:
      - series: collector_newest_value_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0+60x10 600x70
      - series: collector_usual_lag_seconds{job="collector", instance="a", source="speed"}
        values: 1800x80
      - series: collector_last_success_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0+60x80
      - series: collector_newest_value_timestamp_seconds{job="collector", instance="a", source="late"}
        values: 60x80
      - series: collector_usual_lag_seconds{job="collector", instance="a", source="late"}
        values: 7200x80
      - series: collector_newest_value_timestamp_seconds{job="collector", instance="a", source="view"}
        values: 60x80
      - series: collector_usual_lag_seconds{job="collector", instance="a", source="view"}
        values: 60x80
      - series: collector_standby{job="collector", instance="a", source="view"}
        values: 1x80
    alert_rule_test:
      - { alertname: CollectorNoNewValues, eval_time: 62m, exp_alerts: [] }
      - alertname: CollectorNoNewValues
        eval_time: 63m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, source: speed }
            exp_annotations:
              summary: The values of speed are over 20 minutes later than usual
              runbook: docs/monitoring.md#collectornonewvalues

  # It has never had a value. Of the other source, one replica has old news.
  - interval: 1m
    input_series:
      - series: collector_newest_value_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0x60
      - series: collector_usual_lag_seconds{job="collector", instance="a", source="speed"}
        values: 60x60
      - series: collector_down_since_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 0x9 600x50
      - series: collector_down_since_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 60x60
      - series: collector_down_since_timestamp_seconds{job="collector", instance="b", source="sites"}
        values: 0x60
    alert_rule_test:
      - { alertname: CollectorNoNewValues, eval_time: 32m, exp_alerts: [] }
      - alertname: CollectorNoNewValues
        eval_time: 33m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, source: speed }
            exp_annotations:
              summary: The values of speed are over 20 minutes later than usual
              runbook: docs/monitoring.md#collectornonewvalues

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

  - interval: 1m
    input_series:
      - series: collector_enedis_inbox_unreadable{job="collector", instance="a", source="sites"}
        values: 0x9 1x30
    alert_rule_test:
      - { alertname: CollectorEnedisInboxUnreadable, eval_time: 19m, exp_alerts: [] }
      - alertname: CollectorEnedisInboxUnreadable
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: The inbox of sites cannot be read
              runbook: docs/monitoring.md#collectorenedisinboxunreadable

  - interval: 1m
    input_series:
      - series: collector_enedis_certificate_expiry_timestamp_seconds{job="collector", instance="a", source="sites"}
        values: 1210170x40
    alert_rule_test:
      - { alertname: CollectorEnedisCertificateExpiring, eval_time: 24m, exp_alerts: [] }
      - alertname: CollectorEnedisCertificateExpiring
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: sites }
            exp_annotations:
              summary: The client certificate of sites expires within two weeks
              runbook: docs/monitoring.md#collectorenediscertificateexpiring

  - interval: 1m
    input_series:
      - series: collector_publication_delay_seconds{job="collector", instance="a", source="speed"}
        values: 900x9 7200x50
    alert_rule_test:
      - { alertname: CollectorProviderLate, eval_time: 39m, exp_alerts: [] }
      - alertname: CollectorProviderLate
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector, source: speed }
            exp_annotations:
              summary: The provider of speed publishes over an hour late
              runbook: docs/monitoring.md#collectorproviderlate

  - interval: 1m
    input_series:
      - series: collector_settings_valid{job="collector", instance="a"}
        values: 1x9 0x30
      - series: collector_settings_valid{job="collector", instance="b"}
        values: 1x40
    alert_rule_test:
      - { alertname: CollectorSettingsRefused, eval_time: 19m, exp_alerts: [] }
      - alertname: CollectorSettingsRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector }
            exp_annotations:
              summary: A reload was refused, and the next start would fail
              runbook: docs/monitoring.md#collectorsettingsrefused

  - interval: 1m
    input_series:
      - series: collector_last_backup_timestamp_seconds{job="collector", instance="a"}
        values: 60x1510
    alert_rule_test:
      - { alertname: CollectorBackupOld, eval_time: 1506m, exp_alerts: [] }
      - alertname: CollectorBackupOld
        eval_time: 1507m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector }
            exp_annotations:
              summary: The last backup is over a day old
              runbook: docs/monitoring.md#collectorbackupold

  - interval: 1m
    input_series:
      - series: collector_last_backup_timestamp_seconds{job="collector", instance="a"}
        values: 0x1510
    alert_rule_test:
      - { alertname: CollectorNoBackup, eval_time: 1499m, exp_alerts: [] }
      - alertname: CollectorNoBackup
        eval_time: 1500m
        exp_alerts:
          - exp_labels: { severity: ticket, job: collector }
            exp_annotations:
              summary: No backup has been made
              runbook: docs/monitoring.md#collectornobackup

  # One cause pages once: the database, or the credentials.
  - interval: 1m
    input_series:
      - series: collector_down_since_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 60x120
      - series: collector_database_up{job="collector", instance="a"}
        values: 0x120
    alert_rule_test:
      - { alertname: CollectorNoNewValues, eval_time: 110m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - series: collector_down_since_timestamp_seconds{job="collector", instance="a", source="speed"}
        values: 60x120
      - series: collector_credentials_refused{job="collector", instance="a", source="speed"}
        values: 1x120
    alert_rule_test:
      - { alertname: CollectorNoNewValues, eval_time: 110m, exp_alerts: [] }

  # What expired has been repaired.
  - interval: 1m
    input_series:
      - series: collector_expired_values_total{job="collector", instance="a", source="speed"}
        values: 0x9 50x20
      - series: collector_lost_values{job="collector", instance="a", source="speed"}
        values: 0x30
    alert_rule_test:
      - { alertname: CollectorValuesExpired, eval_time: 20m, exp_alerts: [] }

  - interval: 1m
    input_series:
      - series: collector_job_failing{job="collector", instance="a", name="speed calls"}
        values: 0x9 1x60
    alert_rule_test:
      - { alertname: CollectorJobFailing, eval_time: 14m, exp_alerts: [] }
      - alertname: CollectorJobFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: page, job: collector, name: speed calls }
            exp_annotations:
              summary: The job speed calls of collector keeps failing, or is overdue
              runbook: docs/monitoring.md#collectorjobfailing
