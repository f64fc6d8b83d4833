# docs/alerts.md says what each alert means and what to do about it.
groups:
  - name: fxmon-findings
    rules:
      # While a backlog is replayed, incidents that are long over come and go; they must not wake anyone.
      # Replicas raise identical alerts, so dropping the instance makes them one.
      - record: fxmon:alert_firing:current
        expr: max without (instance) (fxmon_alert_firing unless on (job, instance) fxmon_catching_up == 1)

      # Looking back two minutes keeps a page open across a restart of the daemon.
      - alert: FxmonPage
        expr: max_over_time(fxmon:alert_firing:current{severity="page"}[2m])
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }}: {{ $labels.summary }}"

      - alert: FxmonWarning
        expr: max_over_time(fxmon:alert_firing:current{severity="warn"}[2m])
        labels: {severity: warn}
        annotations:
          summary: "{{ $labels.book }}: {{ $labels.summary }}"

  - name: fxmon-health
    rules:
      - alert: FxmonDown
        expr: (up{job="fxmon"} == 0 unless on (job, replicas) up{replicas!=""} == 1) or absent(up{job="fxmon"})
        for: 3m
        labels: {severity: page}
        annotations:
          summary: fxmon cannot be scraped, so no risk model is being watched

      - alert: FxmonReplicaDown
        expr: up{job="fxmon"} == 0 and on (job, replicas) up{replicas!=""} == 1
        for: 3m
        labels: {severity: warn}
        annotations:
          summary: "A replica of {{ $labels.replicas }} is down; another is still watching"

      - alert: FxmonStuck
        expr: fxmon_loop_age_seconds > 60
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "fxmon's main loop has not turned for {{ $value | humanizeDuration }}"

      - alert: FxmonDisconnected
        expr: fxmon_source_connected == 0 and on (job, instance) fxmon_market_open == 1
        for: 3m
        labels: {severity: page}
        annotations:
          summary: fxmon cannot read its feed while the market is open

      - alert: FxmonBehind
        expr: fxmon_catching_up == 1
        for: 30m
        labels: {severity: page}
        annotations:
          summary: fxmon has been behind its feed for 30 minutes, and its alerts are held back meanwhile

      # The daemon's own stale alert runs on event time, which stands still if it starts on a dead or delayed feed.
      - alert: FxmonNoFreshQuotes
        expr: |
          fxmon_quote_age_seconds > on (job, instance, pair) group_right fxmon_quote_stale_after_seconds
            and on (job, instance) fxmon_market_liquid == 1
            and on (job, instance) fxmon_source_connected == 1
            and on (job, instance) fxmon_catching_up == 0
            unless on (job, instance, book, pair)
              label_replace(fxmon_alert_firing{name="stale"}, "pair", "$1", "series", "(.*)")
        for: 15m
        labels: {severity: page, kind: feed}
        annotations:
          summary: "{{ $labels.book }}: the newest {{ $labels.pair }} quote is {{ $value | humanizeDuration }} old"

      - alert: FxmonQuotesRejected
        expr: |
          sum by (job, instance) (rate(fxmon_quotes_rejected_total{reason!="unknown_pair"}[10m]))
            > 0.05 * sum by (job, instance) (rate(fxmon_quotes_total[10m]))
        for: 15m
        labels: {severity: warn, kind: feed}
        annotations:
          summary: More than one quote in twenty is being rejected

      - alert: FxmonMessagesLost
        expr: fxmon_offset_gaps_total > 0 unless fxmon_offset_gaps_total == fxmon_offset_gaps_total offset 1h
        labels: {severity: warn, kind: feed}
        annotations:
          summary: Kafka dropped messages before fxmon had read them

      - alert: FxmonCannotPublish
        expr: min_over_time(fxmon_outbox_messages[10m]) > 0
        for: 5m
        labels: {severity: warn}
        annotations:
          summary: Alerts or forecasts are waiting to be published to Kafka
