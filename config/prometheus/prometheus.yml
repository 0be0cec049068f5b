# A whole Prometheus configuration for one site. Use it as it is, or copy its three sections to yours.

scrape_configs:
  # The rules and the dashboards find daemons that are down by this job's name.
  - job_name: merate
    scrape_interval: 15s
    static_configs:
      # One target for each site. A daemon on another machine needs `listen` set under [http].
      - targets: ["127.0.0.1:9775"]

rule_files:
  - merate.rules.yml # relative to this file

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]
