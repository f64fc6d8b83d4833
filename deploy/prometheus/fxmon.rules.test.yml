# promtool test rules deploy/prometheus/fxmon.rules.test.yml
rule_files: [fxmon.rules.yml]
evaluation_interval: 1m

tests:
  - name: findings alert, except during a catch-up, and outlast a restart
    interval: 1m
    input_series:
      - series: fxmon_alert_firing{job="fxmon", instance="a", book="g3", severity="page", summary="Too calm"}
        values: 1x10 stale 1x5 stale
      - series: fxmon_alert_firing{job="fxmon", instance="a", book="g3", severity="warn", summary="Wide"}
        values: 1x10 stale
      - series: fxmon_catching_up{job="fxmon", instance="a"}
        values: 1x4 0x30
    alert_rule_test:
      - {eval_time: 4m, alertname: FxmonPage}
      - {eval_time: 4m, alertname: FxmonWarning}
      - eval_time: 11m
        alertname: FxmonPage
        exp_alerts:
          - exp_labels: {job: fxmon, book: g3, severity: page, summary: Too calm}
            exp_annotations: {summary: "g3: Too calm"}
      - eval_time: 6m
        alertname: FxmonWarning
        exp_alerts:
          - exp_labels: {job: fxmon, book: g3, severity: warn, summary: Wide}
            exp_annotations: {summary: "g3: Wide"}
      - {eval_time: 22m, alertname: FxmonPage}

  - name: a daemon that is down, stuck or behind pages
    interval: 1m
    input_series:
      - {series: 'up{job="fxmon"}', values: 1x5 0x60}
      - {series: fxmon_loop_age_seconds, values: 0x5 120x60}
      - {series: fxmon_catching_up, values: 1x60}
    alert_rule_test:
      - {eval_time: 5m, alertname: FxmonDown}
      - {eval_time: 5m, alertname: FxmonStuck}
      - {eval_time: 20m, alertname: FxmonBehind}
      - eval_time: 10m
        alertname: FxmonDown
        exp_alerts:
          - exp_labels: {job: fxmon, severity: page}
            exp_annotations: {summary: "fxmon cannot be scraped, so no risk model is being watched"}
      - eval_time: 10m
        alertname: FxmonStuck
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "fxmon's main loop has not turned for 2m 0s"}
      - eval_time: 31m
        alertname: FxmonBehind
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: "fxmon has been behind its feed for 30 minutes, and its alerts are held back meanwhile"

  - name: one replica down only warns, and the last one pages
    interval: 1m
    input_series:
      - {series: 'up{job="fxmon", instance="a", replicas="g3"}', values: 0x20}
      - {series: 'up{job="fxmon", instance="b", replicas="g3"}', values: 1x10 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: FxmonDown}
      - {eval_time: 15m, alertname: FxmonReplicaDown}
      - eval_time: 5m
        alertname: FxmonReplicaDown
        exp_alerts:
          - exp_labels: {job: fxmon, instance: a, replicas: g3, severity: warn}
            exp_annotations: {summary: A replica of g3 is down; another is still watching}
      - eval_time: 15m
        alertname: FxmonDown
        exp_alerts:
          - exp_labels: {job: fxmon, instance: a, replicas: g3, severity: page}
            exp_annotations: {summary: "fxmon cannot be scraped, so no risk model is being watched"}
          - exp_labels: {job: fxmon, instance: b, replicas: g3, severity: page}
            exp_annotations: {summary: "fxmon cannot be scraped, so no risk model is being watched"}

  - name: a lost broker pages only once the market is open
    interval: 1m
    input_series:
      - {series: fxmon_source_connected, values: 0x30}
      - {series: fxmon_market_open, values: 0x10 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: FxmonDisconnected}
      - eval_time: 15m
        alertname: FxmonDisconnected
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: fxmon cannot read its feed while the market is open}

  - name: old quotes page in liquid hours, unless the daemon has said so itself
    interval: 1m
    input_series:
      - {series: 'fxmon_quote_age_seconds{pair="EURUSD"}', values: 3600x60}
      - {series: 'fxmon_quote_age_seconds{pair="USDJPY"}', values: 3600x60}
      - {series: 'fxmon_quote_age_seconds{pair="GBPUSD"}', values: 2x60}
      - {series: 'fxmon_quote_stale_after_seconds{book="g3", pair="EURUSD"}', values: 600x60}
      - {series: 'fxmon_quote_stale_after_seconds{book="g3", pair="USDJPY"}', values: 600x60}
      - {series: 'fxmon_quote_stale_after_seconds{book="g3", pair="GBPUSD"}', values: 600x60}
      - {series: 'fxmon_alert_firing{book="g3", name="stale", series="USDJPY"}', values: 1x60}
      - {series: fxmon_market_liquid, values: 0x20 1x40}
      - {series: fxmon_source_connected, values: 1x60}
      - {series: fxmon_catching_up, values: 0x60}
    alert_rule_test:
      - {eval_time: 20m, alertname: FxmonNoFreshQuotes}
      - eval_time: 40m
        alertname: FxmonNoFreshQuotes
        exp_alerts:
          - exp_labels: {book: g3, pair: EURUSD, severity: page, kind: feed}
            exp_annotations: {summary: "g3: the newest EURUSD quote is 1h 0m 0s old"}

  - name: bad quotes warn, and quotes of other pairs do not
    interval: 1m
    input_series:
      - {series: 'fxmon_quotes_total{pair="EURUSD"}', values: 0+100x70}
      - {series: 'fxmon_quotes_rejected_total{reason="unknown_pair"}', values: 0+500x70}
      - {series: 'fxmon_quotes_rejected_total{reason="malformed"}', values: 0x30 0+20x40}
    alert_rule_test:
      - {eval_time: 30m, alertname: FxmonQuotesRejected}
      - eval_time: 60m
        alertname: FxmonQuotesRejected
        exp_alerts:
          - exp_labels: {severity: warn, kind: feed}
            exp_annotations: {summary: More than one quote in twenty is being rejected}

  - name: a gap warns for an hour, even if it is found before the first scrape
    interval: 1m
    input_series:
      - {series: fxmon_offset_gaps_total, values: 1x90}
    alert_rule_test:
      - {eval_time: 80m, alertname: FxmonMessagesLost}
      - eval_time: 1m
        alertname: FxmonMessagesLost
        exp_alerts:
          - exp_labels: {severity: warn, kind: feed}
            exp_annotations: {summary: Kafka dropped messages before fxmon had read them}

  - name: an outbox that never empties warns
    interval: 1m
    input_series:
      - {series: fxmon_outbox_messages, values: 0 5 0x10 7x30}
    alert_rule_test:
      - {eval_time: 15m, alertname: FxmonCannotPublish}
      - eval_time: 35m
        alertname: FxmonCannotPublish
        exp_alerts:
          - exp_labels: {severity: warn}
            exp_annotations: {summary: Alerts or forecasts are waiting to be published to Kafka}
