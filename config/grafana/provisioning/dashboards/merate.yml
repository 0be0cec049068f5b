apiVersion: 1
providers:
  - name: merate
    folder: merate
    type: file
    options:
      path: /usr/local/share/merate/grafana/dashboards
