groups:
  - name: millrace
    rules:
      - alert: MillraceProcessDown
        expr: up{job=~"gateway|worker"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: A process does not answer scrapes.

      - alert: MillraceNoGateway
        expr: absent(up{job="gateway"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No gateway is up.

      - alert: MillraceNoWorker
        expr: absent(up{job="worker"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No worker is up, so jobs will expire.

      - alert: MillraceLayerDown
        expr: millrace_layer_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: A process cannot deliver through the layer. Check Redis.

      - alert: MillraceLayerSlow
        expr: avg_over_time(millrace_layer_round_trip_seconds[2m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A round trip through the layer takes over 100 ms.

      - alert: MillraceEventLoopLag
        expr: avg_over_time(millrace_event_loop_lag_seconds[2m]) > 0.25
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A process is short of CPU, or a handler blocks it.

      - alert: MillraceDroppingMessages
        expr: sum by (reason) (rate(millrace_drops_total{reason!~"closed|channel_gone"}[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Messages keep being dropped.

      - alert: MillraceRefusingSockets
        expr: sum by (code) (rate(millrace_refusals_total{code=~"1011|1013|4000"}[2m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Sockets are turned away by a failing handler, an outage or a limit.

      - alert: MillraceQueueFilling
        expr: max by (channel) (millrace_queue_depth / millrace_queue_capacity) > 0.8
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A fixed channel is nearly full. Add workers.

      - alert: MillraceQueueStale
        expr: max by (channel) (millrace_queue_oldest_seconds) > 30
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Jobs wait for over 30 s, and may soon expire.

      - alert: MillraceDeadLetters
        expr: max by (channel) (millrace_queue_dead) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Jobs have failed for good. See them with millrace dead list.

      - alert: MillraceSlowHandlers
        expr: histogram_quantile(0.99, sum by (le) (rate(millrace_handler_seconds_bucket{kind="socket"}[5m]))) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over one socket handler in a hundred takes more than a second.
