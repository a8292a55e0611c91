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
