global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - fxmon.rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: fxmon  # the rules rely on this name
    static_configs:
      - targets: ["127.0.0.1:9464"]

  - job_name: alertmanager  # for FxmonPagesUndelivered
    static_configs:
      - targets: ["127.0.0.1:9093"]
