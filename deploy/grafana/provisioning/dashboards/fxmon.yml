apiVersion: 1
providers:
  - name: fxmon
    folder: fxmon
    type: file
    options:
      path: /etc/grafana/dashboards/fxmon
