groups:
  - name: readoutd
    rules:
      - alert: ReadoutdDown
        expr: up{job="readoutd"} == 0 or readoutd_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not serving. Read the daemon's log."

      # Against the qubit's own models of the last day, since 0.9 is a fault on one qubit and a record on another.
      # Five minutes give the retrainer its chance first.
      - alert: ReadoutdFidelityLow
        expr: |
          (
            readoutd_assignment_fidelity_ratio < avg_over_time(readoutd_model_fidelity_ratio[1d]) - 0.03
            or readoutd_assignment_fidelity_ratio < 0.75
          )
          and min without (prepared) (readoutd_fidelity_window_shots{prepared=~"0|1"}) >= 200
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.channel }} has a fidelity of {{ printf \"%.3f\" $value }}. See `readoutd status`."

      # By the shots, so that an idle channel is quiet and one that flickers is not. Two minutes let a calibration mend it.
      - alert: ReadoutdLabelsSuspect
        expr: rate(readoutd_suspect_shots_total[2m]) / sum without (label) (rate(readoutd_shots_total[2m])) > 0.25
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The labels of {{ $labels.channel }} may be wrong. `readoutd status` has the cause and the fix."

      - alert: ReadoutdFramesLost
        expr: increase(readoutd_frames_missed_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Frames of {{ $labels.channel }} never reached the daemon. Check the network and the publisher."

      - alert: ReadoutdBudgetMissed
        expr: |
          (
            rate(readoutd_frames_late_total[5m])
            + sum without (status) (rate(readoutd_frames_total{status=~"shed|fallback"}[5m]))
          )
          / sum without (status) (rate(readoutd_frames_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the frames of {{ $labels.channel }} overrun. Raise --budget or spread the streams."

      - alert: ReadoutdStreamSilent
        expr: readoutd_last_frame_age_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.channel }} has had no frame for five minutes. Check the digitizer."

      - alert: ReadoutdRetrainingFailing
        expr: |
          increase(readoutd_retrains_total{outcome="failed"}[3h]) > 1.5
          unless ignoring (outcome) sum without (outcome) (increase(readoutd_retrains_total{outcome!="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Fits for {{ $labels.channel }} keep crashing or timing out. Read the daemon's log."

      - alert: ReadoutdFramesUnlabelled
        expr: sum without (status) (rate(readoutd_frames_total{status=~"rejected|no-model"}[1m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Frames of {{ $labels.channel }} are rejected or have no model. See `readoutd status`."

      - alert: ReadoutdClipping
        expr: rate(readoutd_clipped_samples_total[5m]) / sum without (label) (rate(readoutd_shots_total[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The samples of {{ $labels.channel }} reach the ends of the ADC range. Lower the gain."
