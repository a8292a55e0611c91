# promtool test rules deploy/prometheus/alerts_test.yml
# In each test, channel a is at fault and the others are near misses that must stay quiet.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a daemon that is down, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="readoutd", instance="a"}', values: "1 1 0 0 0"}
      - {series: 'up{job="readoutd", instance="b"}', values: "1 1 1 0 1"}
      - {series: 'up{job="other", instance="c"}', values: "0x4"}
    alert_rule_test:
      - alertname: ReadoutdDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: readoutd, instance: a}
            exp_annotations: {summary: "a is not serving. Read the daemon's log."}

  - name: one target of several vanishes, but not one that is replaced, nor one whose other labels change
    interval: 1m
    input_series:
      - {series: 'up{job="readoutd", instance="a"}', values: "1 1 stale"}
      - {series: 'up{job="readoutd", instance="replaced"}', values: "1 1 stale 1x10"}
      - {series: 'up{job="readoutd", instance="moved", node="old"}', values: "1 1 stale"}
      - {series: 'up{job="readoutd", instance="moved", node="new"}', values: "_ _ 1x10"}
    alert_rule_test:
      - {alertname: ReadoutdDown, eval_time: 2m, exp_alerts: []}
      - &a-is-down
        alertname: ReadoutdDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: readoutd, instance: a}
            exp_annotations: {summary: "a is not serving. Read the daemon's log."}
      - {<<: *a-is-down, eval_time: 12m}

  - name: a daemon that answers but is not ready
    interval: 1m
    input_series:
      - {series: 'up{job="readoutd", instance="a"}', values: "1x4"}
      - {series: 'readoutd_ready{job="readoutd", instance="a"}', values: "1 1 0 0 0"}
    alert_rule_test: [*a-is-down]

  - name: the only target vanishes
    interval: 1m
    input_series:
      - {series: 'up{job="readoutd", instance="a"}', values: "1 1 stale"}
    alert_rule_test: [*a-is-down, {<<: *a-is-down, eval_time: 30m}]

  - name: no target is remembered, as when they stand under another job's name
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods", instance="a"}', values: "1x4"}
    alert_rule_test:
      - alertname: ReadoutdDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: readoutd}
            exp_annotations:
              summary: No target has job="readoutd". Start the daemon, or mend the scrape configuration.

  - name: with kube-state-metrics, a replica that is lost or never came, but not a scale-down
    interval: 1m
    input_series:
      - {series: 'kube_statefulset_replicas{statefulset="readoutd", namespace="lost"}', values: "2x5"}
      - {series: 'up{job="readoutd", namespace="lost", instance="lost/readoutd-0"}', values: "1x5"}
      - {series: 'up{job="readoutd", namespace="lost", instance="lost/readoutd-1"}', values: "1 1 stale"}
      - {series: 'kube_statefulset_replicas{statefulset="readoutd", namespace="pending"}', values: "2x5"}
      - {series: 'up{job="readoutd", namespace="pending", instance="pending/readoutd-0"}', values: "1x5"}
      - {series: 'kube_statefulset_replicas{statefulset="readoutd", namespace="scaled"}', values: "2 2 1x3"}
      - {series: 'up{job="readoutd", namespace="scaled", instance="scaled/readoutd-0"}', values: "1x5"}
      - {series: 'up{job="readoutd", namespace="scaled", instance="scaled/readoutd-1"}', values: "1 1 stale"}
    alert_rule_test:
      - alertname: ReadoutdDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: readoutd, namespace: lost, instance: lost/readoutd-1}
            exp_annotations: {summary: "lost/readoutd-1 is not serving. Read the daemon's log."}
          - exp_labels: {severity: critical, namespace: pending}
            exp_annotations: {summary: "A replica in pending is missing. See `kubectl get pods`."}

  - name: fidelity below the qubit's own, on enough shots, for long enough
    interval: 1m
    input_series:
      - {series: 'readoutd_assignment_fidelity_ratio{channel="a"}', values: "0.98x2 0.93x10"}
      - {series: 'readoutd_assignment_fidelity_ratio{channel="modest"}', values: "0.85x13"}
      - {series: 'readoutd_assignment_fidelity_ratio{channel="recovers"}', values: "0.98x5 0.6x2 0.98x4"}
      - {series: 'readoutd_assignment_fidelity_ratio{channel="few"}', values: "0.7x13"}
      - {series: 'readoutd_model_fidelity_ratio{channel="a"}', values: "0.98x13"}
      - {series: 'readoutd_model_fidelity_ratio{channel="modest"}', values: "0.86x13"}
      - {series: 'readoutd_model_fidelity_ratio{channel="recovers"}', values: "0.98x13"}
      - {series: 'readoutd_model_fidelity_ratio{channel="few"}', values: "0.98x13"}
      - {series: 'readoutd_fidelity_window_shots{channel="a", prepared="1"}', values: "2000x13"}
      - {series: 'readoutd_fidelity_window_shots{channel="modest", prepared="1"}', values: "2000x13"}
      - {series: 'readoutd_fidelity_window_shots{channel="recovers", prepared="1"}', values: "2000x13"}
      - {series: 'readoutd_fidelity_window_shots{channel="few", prepared="0"}', values: "2000x13"}
      - {series: 'readoutd_fidelity_window_shots{channel="few", prepared="1"}', values: "10x13"}
    alert_rule_test:
      - {alertname: ReadoutdFidelityLow, eval_time: 7m, exp_alerts: []}
      - alertname: ReadoutdFidelityLow
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, channel: a}
            exp_annotations: {summary: "a has a fidelity of 0.930. See `readoutd status`."}

  - name: labels that stay suspect, but not a drift that a calibration mends, nor a channel that has stopped
    interval: 1m
    input_series:
      - {series: 'readoutd_suspect_shots_total{channel="a"}', values: "0 0+1000x9"}
      - {series: 'readoutd_suspect_shots_total{channel="mended"}', values: "0 0 0 300x7"}
      - {series: 'readoutd_suspect_shots_total{channel="idle"}', values: "500x10"}
      - {series: 'readoutd_shots_total{channel="a", label="0"}', values: "0+1000x10"}
      - {series: 'readoutd_shots_total{channel="mended", label="0"}', values: "0+1000x10"}
      - {series: 'readoutd_shots_total{channel="idle", label="0"}', values: "500x10"}
    alert_rule_test:
      - {alertname: ReadoutdLabelsSuspect, eval_time: 3m, exp_alerts: []}
      - alertname: ReadoutdLabelsSuspect
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, channel: a}
            exp_annotations: {summary: "The labels of a may be wrong. `readoutd status` has the cause and the fix."}

  - name: lost frames, but not the reset of a counter
    interval: 1m
    input_series:
      - {series: 'readoutd_frames_missed_total{channel="a"}', values: "0 0 1x10"}
      - {series: 'readoutd_frames_missed_total{channel="restarted"}', values: "7 7 0x10"}
    alert_rule_test:
      - alertname: ReadoutdFramesLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a}
            exp_annotations: {summary: "Frames of a never reached the daemon. Check the network and the publisher."}
      - {alertname: ReadoutdFramesLost, eval_time: 10m, exp_alerts: []}

  - name: frames lost before a channel's first scrape, but not old losses that a new Prometheus finds
    interval: 1m
    input_series:
      - {series: 'readoutd_uptime_seconds{instance="known"}', values: "9000+60x20"}
      - {series: 'readoutd_frames_missed_total{instance="known", channel="a"}', values: "_x7 3x12"}
      - {series: 'readoutd_uptime_seconds{instance="found"}', values: "_x7 9000+60x12"}
      - {series: 'readoutd_frames_missed_total{instance="found", channel="b"}', values: "_x7 3x12"}
    alert_rule_test:
      - alertname: ReadoutdFramesLost
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, instance: known, channel: a}
            exp_annotations: {summary: "Frames of a never reached the daemon. Check the network and the publisher."}
      - {alertname: ReadoutdFramesLost, eval_time: 13m, exp_alerts: []}

  - name: late and shed frames together
    interval: 1m
    input_series:
      - {series: 'readoutd_frames_total{channel="a", status="ok"}', values: "0+1000x10"}
      - {series: 'readoutd_frames_total{channel="a", status="shed"}', values: "0+8x10"}
      - {series: 'readoutd_frames_late_total{channel="a"}', values: "0+8x10"}
      - {series: 'readoutd_frames_total{channel="b", status="ok"}', values: "0+1000x10"}
      - {series: 'readoutd_frames_total{channel="b", status="shed"}', values: "0x10"}
      - {series: 'readoutd_frames_late_total{channel="b"}', values: "0+8x10"}
    alert_rule_test:
      - alertname: ReadoutdBudgetMissed
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a}
            exp_annotations: {summary: "Over 1% of the frames of a overrun. Raise --budget or spread the streams."}

  - name: a silent stream
    interval: 1m
    input_series:
      - {series: 'readoutd_last_frame_age_seconds{channel="a"}', values: "0+60x8"}
      - {series: 'readoutd_last_frame_age_seconds{channel="b"}', values: "0+60x3 0+60x4"}
    alert_rule_test:
      - alertname: ReadoutdStreamSilent
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a}
            exp_annotations: {summary: "a has had no frame for five minutes. Check the digitizer."}

  - name: a stream that has not come back since the daemon started
    interval: 1m
    input_series:
      - {series: readoutd_uptime_seconds, values: "0+60x8"}
      - {series: 'readoutd_model_age_seconds{channel="a"}', values: "9000+60x8"}
      - {series: 'readoutd_model_age_seconds{channel="just-pushed"}', values: "_x5 0+60x3"}
      - {series: 'readoutd_model_age_seconds{channel="busy"}', values: "9000+60x8"}
      - {series: 'readoutd_last_frame_age_seconds{channel="busy"}', values: "0x8"}
    alert_rule_test:
      - {alertname: ReadoutdStreamSilent, eval_time: 4m, exp_alerts: []}
      - alertname: ReadoutdStreamSilent
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a}
            exp_annotations: {summary: "a has had no frame for five minutes. Check the digitizer."}

  - name: fits that keep failing, but not one, nor those that a good round followed
    interval: 1m
    input_series:
      - {series: 'readoutd_retrains_total{channel="a", outcome="failed"}', values: "0x10 1x10 2x10"}
      - {series: 'readoutd_retrains_total{channel="a", outcome="rejected"}', values: "5x32"}
      - {series: 'readoutd_retrains_total{channel="once", outcome="failed"}', values: "0x10 1x21"}
      - {series: 'readoutd_retrains_total{channel="mended", outcome="failed"}', values: "0x10 1x10 2x10"}
      - {series: 'readoutd_retrains_total{channel="mended", outcome="promoted"}', values: "0x25 1x6"}
    alert_rule_test:
      - alertname: ReadoutdRetrainingFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a, outcome: failed}
            exp_annotations: {summary: "Fits for a keep crashing or timing out. Read the daemon's log."}

  - name: frames without labels, but not during a cold start
    interval: 30s
    input_series:
      - {series: 'readoutd_frames_total{channel="a", status="rejected"}', values: "0+5x20"}
      - {series: 'readoutd_frames_total{channel="b", status="no-model"}', values: "0 40x19"}
    alert_rule_test:
      - alertname: ReadoutdFramesUnlabelled
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a}
            exp_annotations: {summary: "Frames of a are rejected or have no model. See `readoutd status`."}

  - name: clipping
    interval: 1m
    input_series:
      - {series: 'readoutd_clipped_samples_total{channel="a"}', values: "0+500x10"}
      - {series: 'readoutd_shots_total{channel="a", label="0"}', values: "0+1000x10"}
      - {series: 'readoutd_clipped_samples_total{channel="b"}', values: "0+5x10"}
      - {series: 'readoutd_shots_total{channel="b", label="0"}', values: "0+1000x10"}
    alert_rule_test:
      - alertname: ReadoutdClipping
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, channel: a}
            exp_annotations: {summary: "The samples of a reach the ends of the ADC range. Lower the gain."}

  - name: a store that is nearly full, and one that has removed models
    interval: 1m
    input_series:
      - {series: 'readoutd_store_bytes{instance="a"}', values: "70 79 85x3"}
      - {series: 'readoutd_store_limit_bytes{instance="a"}', values: "100x5"}
      - {series: 'readoutd_store_removed_models_total{instance="a"}', values: "0 0 0 2 2"}
      - {series: 'readoutd_store_bytes{instance="b"}', values: "79x5"}
      - {series: 'readoutd_store_limit_bytes{instance="b"}', values: "100x5"}
      - {series: 'readoutd_store_removed_models_total{instance="b"}', values: "4x5"}
      - {series: 'readoutd_uptime_seconds{instance="b"}', values: "9000+60x5"}
    alert_rule_test:
      - alertname: ReadoutdStoreNearlyFull
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: >-
                The model store of a is 85% full, and removes the oldest models at its limit.
                Raise limits.store, or save them with `readoutd model pull`.
      - {alertname: ReadoutdModelsRemoved, eval_time: 2m, exp_alerts: []}
      - alertname: ReadoutdModelsRemoved
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has removed models that labelled shots. Raise limits.store."}

  - name: a dropped connection, also before the first scrape, but not one of long ago
    interval: 1m
    input_series:
      - {series: 'readoutd_dropped_connections_total{instance="a"}', values: "0 0 1x20"}
      - {series: 'readoutd_dropped_connections_total{instance="young"}', values: "1x22"}
      - {series: 'readoutd_uptime_seconds{instance="young"}', values: "5+60x22"}
      - {series: 'readoutd_dropped_connections_total{instance="old"}', values: "1x22"}
      - {series: 'readoutd_uptime_seconds{instance="old"}', values: "9000+60x22"}
    alert_rule_test:
      - alertname: ReadoutdConnectionsDropped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has dropped a client's connection. `readoutd status` has the cause."}
          - exp_labels: {severity: warning, instance: young}
            exp_annotations: {summary: "young has dropped a client's connection. `readoutd status` has the cause."}
      - {alertname: ReadoutdConnectionsDropped, eval_time: 20m, exp_alerts: []}

  - name: three restarts in an hour of a child or of the daemon, but not two
    interval: 1m
    input_series:
      - {series: 'readoutd_restarts_total{instance="a", process="shot-loop"}', values: "0x9 1x9 2x9 3x9"}
      - {series: 'readoutd_restarts_total{instance="a", process="trainer"}', values: "0x9 1x9 2x19"}
      - {series: 'readoutd_uptime_seconds{instance="a"}', values: "0+60x9 0+60x9 0+60x9 0+60x9"}
      - {series: 'readoutd_uptime_seconds{instance="b"}', values: "0+60x9 0+60x9 0+60x19"}
    alert_rule_test:
      - alertname: ReadoutdRestarting
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, process: shot-loop}
            exp_annotations: {summary: "The shot-loop of a keeps being restarted. Read the daemon's log."}
          - exp_labels: {severity: warning, instance: a, process: daemon}
            exp_annotations: {summary: "The daemon of a keeps being restarted. Read the daemon's log."}
