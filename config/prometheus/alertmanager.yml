# Sends merate's alerts to one webhook. Put in your own address, or any other kind of receiver.

route:
  receiver: operator
  group_by: [site]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h

receivers:
  - name: operator
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true
