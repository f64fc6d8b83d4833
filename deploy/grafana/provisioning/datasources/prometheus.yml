apiVersion: 1
datasources:
  - name: Prometheus
    uid: fxmon-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 10s  # the scrape interval; no step of a graph may be shorter
