# Needed only if Grafana has no Prometheus data source yet: the dashboards take any.
apiVersion: 1
datasources:
  - name: merate
    uid: merate-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 15s
