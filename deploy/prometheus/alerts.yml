# Replicas report the same sources, so each rule folds them into one alert.
# docs/monitoring.md says what to do about each.
groups:
  - name: collector-pages
    rules:
      - alert: CollectorAbsent
        expr: absent(up{job="collector"} == 1)
        for: 5m
        labels: { severity: page }
        annotations:
          summary: No collector answers Prometheus
          runbook: docs/monitoring.md#collectorabsent

      - alert: CollectorDatabaseDown
        expr: max by (job) (collector_database_up) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: collector cannot write to its database, so it makes no calls
          runbook: docs/monitoring.md#collectordatabasedown

      - alert: CollectorJobFailing
        expr: |
          max by (job, name) (collector_job_failing) == 1
          unless on (job) max by (job) (collector_database_up) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "The job {{ $labels.name }} of collector keeps failing, or is overdue"
          runbook: docs/monitoring.md#collectorjobfailing

      # The usual lag follows the delay that was measured. A source that has never had a value has
      # no newest one, and says itself that it is down. A repairing source may rightly be quiet.
      - alert: CollectorNoNewValues
        expr: |
          (
            time() - max by (job, source) (collector_newest_value_timestamp_seconds > 0)
              > max by (job, source) (collector_usual_lag_seconds) + 20 * 60
            or
            time() - max by (job, source) (collector_down_since_timestamp_seconds > 0) > 20 * 60
              unless min by (job, source) (collector_down_since_timestamp_seconds) == 0
          )
          unless on (job, source) collector_standby == 1
          unless on (job, source) collector_credentials_refused == 1
          unless on (job) max by (job) (collector_database_up) == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "The values of {{ $labels.source }} are over 20 minutes later than usual"
          runbook: docs/monitoring.md#collectornonewvalues

      - alert: CollectorDataAboutToExpire
        expr: min by (job, source) (collector_expiry_slack_seconds) < 6 * 3600
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.source }} has under 6 hours to spare before unread data expires"
          runbook: docs/monitoring.md#collectordataabouttoexpire

      - alert: CollectorCredentialsRefused
        expr: max by (job, source) (collector_credentials_refused) == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "The provider refuses the credentials of {{ $labels.source }}"
          runbook: docs/monitoring.md#collectorcredentialsrefused

  - name: collector-tickets
    rules:
      - alert: CollectorReplicaDown
        expr: up{job="collector"} == 0 and on (job) up == 1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "The replica {{ $labels.instance }} does not answer"
          runbook: docs/monitoring.md#collectorreplicadown

      - alert: CollectorPointsSilent
        expr: max by (job, source) (collector_points{state="silent"}) > 0
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} has points with no value for over two hours"
          runbook: docs/monitoring.md#collectorpointssilent

      - alert: CollectorPointsRefused
        expr: max by (job, source) (collector_points{state="refused"}) > 0
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: "The provider refuses points of {{ $labels.source }}"
          runbook: docs/monitoring.md#collectorpointsrefused

      - alert: CollectorHighLoad
        expr: max by (job, source) (collector_load_ratio) > 0.5
        for: 60m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} needs over half of its quota to stay level"
          runbook: docs/monitoring.md#collectorhighload

      # increase() extrapolates, so two can come out as a little more.
      - alert: CollectorThrottled
        expr: sum by (job, source) (increase(collector_calls_total{outcome="throttled"}[1h])) > 2.5
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} was throttled three times or more in an hour"
          runbook: docs/monitoring.md#collectorthrottled

      - alert: CollectorValuesExpired
        expr: |
          max by (job, source) (increase(collector_expired_values_total[6h])) > 0
          unless on (job, source) collector_lost_values == 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} has lost values for good"
          runbook: docs/monitoring.md#collectorvaluesexpired

      - alert: CollectorClockSkew
        expr: max by (job, source) (abs(collector_clock_skew_seconds)) > 60
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: "Our clock is over a minute from that of {{ $labels.source }}"
          runbook: docs/monitoring.md#collectorclockskew

      - alert: CollectorBackfillRefused
        expr: max by (job, source) (collector_backfill_refused) == 1
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: "RTE refuses old windows to {{ $labels.source }}, so an outage would lose data"
          runbook: docs/monitoring.md#collectorbackfillrefused

      - alert: CollectorRepairBlocked
        expr: max by (job, source) (collector_repair_blocked) == 1
        for: 60m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} repairs nothing until its direction is confirmed"
          runbook: docs/monitoring.md#collectorrepairblocked

      - alert: CollectorEnedisFileUnreadable
        expr: max by (job, source) (collector_enedis_unreadable_documents) > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} has files that it cannot read"
          runbook: docs/monitoring.md#collectorenedisfileunreadable

      - alert: CollectorEnedisFileUnmapped
        expr: max by (job, source) (collector_enedis_unmapped_documents) > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} has files that wait for a mapping"
          runbook: docs/monitoring.md#collectorenedisfileunmapped

      - alert: CollectorEnedisFileOverdue
        expr: max by (job, source) (collector_enedis_overdue_requests) > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} has requests that brought no file"
          runbook: docs/monitoring.md#collectorenedisfileoverdue

      # It lasts six days and is refreshed daily. Logged out, it is 0 and CollectorCredentialsRefused fires.
      - alert: CollectorEnedisLoginLapsing
        expr: max by (job, source) (collector_enedis_login_expiry_timestamp_seconds > 0) - time() < 3 * 86400
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "The Enedis login of {{ $labels.source }} lapses within three days"
          runbook: docs/monitoring.md#collectorenedisloginlapsing

      - alert: CollectorEnedisInboxUnreadable
        expr: max by (job, source) (collector_enedis_inbox_unreadable) == 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "The inbox of {{ $labels.source }} cannot be read"
          runbook: docs/monitoring.md#collectorenedisinboxunreadable

      - alert: CollectorEnedisCertificateExpiring
        expr: min by (job, source) (collector_enedis_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "The client certificate of {{ $labels.source }} expires within two weeks"
          runbook: docs/monitoring.md#collectorenediscertificateexpiring

      - alert: CollectorProviderLate
        expr: max by (job, source) (collector_publication_delay_seconds) > 3600
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: "The provider of {{ $labels.source }} publishes over an hour late"
          runbook: docs/monitoring.md#collectorproviderlate

      - alert: CollectorSettingsRefused
        expr: min by (job) (collector_settings_valid) == 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "A reload was refused, and the next start would fail"
          runbook: docs/monitoring.md#collectorsettingsrefused

      - alert: CollectorBackupOld
        expr: time() - max by (job) (collector_last_backup_timestamp_seconds > 0) > 25 * 3600
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: "The last backup is over a day old"
          runbook: docs/monitoring.md#collectorbackupold

      - alert: CollectorNoBackup
        expr: max by (job) (collector_last_backup_timestamp_seconds) == 0
        for: 25h
        labels: { severity: ticket }
        annotations:
          summary: "No backup has been made"
          runbook: docs/monitoring.md#collectornobackup

      # Whatever no rule above has named.
      - alert: CollectorOtherProblem
        expr: |
          max by (job, source) (collector_problems) > 0
          unless on (job, source) ALERTS{alertstate="firing", alertname!="CollectorOtherProblem"}
        for: 90m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.source }} has a problem that `collector status` explains"
          runbook: docs/monitoring.md#collectorotherproblem
