# Each alert fires on the trouble that it names, and stays quiet on a near miss.
rule_files:
  - alerts.yml

tests:
  - name: ProcessDown fires
    interval: 1m
    input_series:
      - series: up{job="gateway",instance="a"}
        values: 0x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceProcessDown
        exp_alerts:
          - exp_labels: { job: "gateway", instance: "a", severity: "warning" }
            exp_annotations:
              summary: A process does not answer scrapes.

  - name: ProcessDown stays quiet
    interval: 1m
    input_series:
      - series: up{job="gateway",instance="a"}
        values: 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceProcessDown
        exp_alerts: []

  - name: NoGateway fires
    interval: 1m
    input_series:
      - series: up{job="gateway",instance="a"}
        values: 0x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceNoGateway
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: No gateway is up.

  - name: NoGateway stays quiet
    interval: 1m
    input_series:
      - series: up{job="gateway",instance="a"}
        values: 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceNoGateway
        exp_alerts: []

  - name: NoWorker fires
    interval: 1m
    input_series:
      - series: up{job="gateway",instance="a"}
        values: 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceNoWorker
        exp_alerts:
          - exp_labels: { severity: "critical" }
            exp_annotations:
              summary: No worker is up, so jobs will expire.

  - name: NoWorker stays quiet
    interval: 1m
    input_series:
      - series: up{job="worker",instance="a"}
        values: 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceNoWorker
        exp_alerts: []

  - name: LayerDown fires
    interval: 1m
    input_series:
      - series: millrace_layer_up{job="gateway",instance="a"}
        values: 0x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceLayerDown
        exp_alerts:
          - exp_labels: { job: "gateway", instance: "a", severity: "critical" }
            exp_annotations:
              summary: A process cannot deliver through the layer. Check Redis.

  - name: LayerDown stays quiet
    interval: 1m
    input_series:
      - series: millrace_layer_up{job="gateway",instance="a"}
        values: 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceLayerDown
        exp_alerts: []

  - name: LayerSlow fires
    interval: 1m
    input_series:
      - series: millrace_layer_round_trip_seconds{job="gateway",instance="a"}
        values: 0.3x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceLayerSlow
        exp_alerts:
          - exp_labels: { job: "gateway", instance: "a", severity: "warning" }
            exp_annotations:
              summary: A round trip through the layer takes over 100 ms.

  - name: LayerSlow stays quiet
    interval: 1m
    input_series:
      - series: millrace_layer_round_trip_seconds{job="gateway",instance="a"}
        values: 0.002x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceLayerSlow
        exp_alerts: []

  - name: EventLoopLag fires
    interval: 1m
    input_series:
      - series: millrace_event_loop_lag_seconds{job="gateway",instance="a"}
        values: 0.5x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceEventLoopLag
        exp_alerts:
          - exp_labels: { job: "gateway", instance: "a", severity: "warning" }
            exp_annotations:
              summary: A process is short of CPU, or a handler blocks it.

  - name: EventLoopLag stays quiet
    interval: 1m
    input_series:
      - series: millrace_event_loop_lag_seconds{job="gateway",instance="a"}
        values: 0.01x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceEventLoopLag
        exp_alerts: []

  - name: DroppingMessages fires
    interval: 1m
    input_series:
      - series: millrace_drops_total{job="gateway",instance="a",reason="expired"}
        values: 0+5x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceDroppingMessages
        exp_alerts:
          - exp_labels: { reason: "expired", severity: "warning" }
            exp_annotations:
              summary: Messages keep being dropped.

  - name: DroppingMessages stays quiet
    interval: 1m
    input_series:
      - series: millrace_drops_total{job="gateway",instance="a",reason="closed"}
        values: 0+5x20
      - series: millrace_drops_total{job="gateway",instance="a",reason="expired"}
        values: 7x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceDroppingMessages
        exp_alerts: []

  - name: RefusingSockets fires
    interval: 1m
    input_series:
      - series: millrace_refusals_total{job="gateway",instance="a",code="4000"}
        values: 0+600x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceRefusingSockets
        exp_alerts:
          - exp_labels: { code: "4000", severity: "warning" }
            exp_annotations:
              summary: Sockets are turned away by a failing handler, an outage or a limit.

  - name: RefusingSockets stays quiet
    interval: 1m
    input_series:
      - series: millrace_refusals_total{job="gateway",instance="a",code="4001"}
        values: 0+600x20
      - series: millrace_refusals_total{job="gateway",instance="a",code="4000"}
        values: 0+6x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceRefusingSockets
        exp_alerts: []

  - name: QueueFilling fires
    interval: 1m
    input_series:
      - series: millrace_queue_depth{job="gateway",instance="a",channel="jobs"}
        values: 90x20
      - series: millrace_queue_capacity{job="gateway",instance="a",channel="jobs"}
        values: 100x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceQueueFilling
        exp_alerts:
          - exp_labels: { channel: "jobs", severity: "warning" }
            exp_annotations:
              summary: A fixed channel is nearly full. Add workers.

  - name: QueueFilling stays quiet
    interval: 1m
    input_series:
      - series: millrace_queue_depth{job="gateway",instance="a",channel="jobs"}
        values: 90x20
      - series: millrace_queue_capacity{job="gateway",instance="a",channel="jobs"}
        values: 1000x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceQueueFilling
        exp_alerts: []

  - name: QueueStale fires
    interval: 1m
    input_series:
      - series: millrace_queue_oldest_seconds{job="gateway",instance="a",channel="jobs"}
        values: 45x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceQueueStale
        exp_alerts:
          - exp_labels: { channel: "jobs", severity: "warning" }
            exp_annotations:
              summary: Jobs wait for over 30 s, and may soon expire.

  - name: QueueStale stays quiet
    interval: 1m
    input_series:
      - series: millrace_queue_oldest_seconds{job="gateway",instance="a",channel="jobs"}
        values: 2x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceQueueStale
        exp_alerts: []

  - name: DeadLetters fires
    interval: 1m
    input_series:
      - series: millrace_queue_dead{job="worker",instance="a",channel="jobs"}
        values: 0x5 1x15
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceDeadLetters
        exp_alerts:
          - exp_labels: { channel: "jobs", severity: "warning" }
            exp_annotations:
              summary: Jobs have failed for good. See them with millrace dead list.

  - name: DeadLetters stays quiet
    interval: 1m
    input_series:
      - series: millrace_queue_dead{job="worker",instance="a",channel="jobs"}
        values: 1x5 0x15
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceDeadLetters
        exp_alerts: []

  - name: SlowHandlers fires
    interval: 1m
    input_series:
      - series: millrace_handler_seconds_bucket{job="gateway",instance="a",kind="socket",le="1"}
        values: 0+50x20
      - series: millrace_handler_seconds_bucket{job="gateway",instance="a",kind="socket",le="5"}
        values: 0+100x20
      - series: millrace_handler_seconds_bucket{job="gateway",instance="a",kind="socket",le="+Inf"}
        values: 0+100x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceSlowHandlers
        exp_alerts:
          - exp_labels: { severity: "warning" }
            exp_annotations:
              summary: Over one socket handler in a hundred takes more than a second.

  - name: SlowHandlers stays quiet
    interval: 1m
    input_series:
      - series: millrace_handler_seconds_bucket{job="gateway",instance="a",kind="socket",le="1"}
        values: 0+100x20
      - series: millrace_handler_seconds_bucket{job="gateway",instance="a",kind="socket",le="5"}
        values: 0+100x20
      - series: millrace_handler_seconds_bucket{job="gateway",instance="a",kind="socket",le="+Inf"}
        values: 0+100x20
    alert_rule_test:
      - eval_time: 15m
        alertname: MillraceSlowHandlers
        exp_alerts: []
