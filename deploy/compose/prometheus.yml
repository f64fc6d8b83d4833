# ../prometheus/prometheus.yml with the stack's addresses. Alertmanager is not scraped, since it has no
# routing key until you give it one, and FxmonPagesUndelivered would say so for ever.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - fxmon.rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: fxmon
    static_configs:
      - targets: ["fxmon:9464"]
