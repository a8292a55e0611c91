# deploy/kubernetes/prometheus-operator.yaml holds the same rules. Change both.
groups:
  - name: readoutd
    rules:
      # A target that vanishes leaves no `up` to be 0, so those of the last day are compared with those of now. Where
      # kube-state-metrics tells how many replicas are wanted, that settles whether one is missing.
      - alert: ReadoutdDown
        expr: |
          up{job="readoutd"} == 0
          or readoutd_ready == 0
          or (
            max_over_time(up{job="readoutd"}[1d])
            unless on (instance) up{job="readoutd"}
            unless on (namespace) (
              count by (namespace) (up{job="readoutd"})
              >= max by (namespace) (kube_statefulset_replicas{statefulset="readoutd"})
            )
          )
          or (
            max by (namespace) (kube_statefulset_replicas{statefulset="readoutd"})
            > count by (namespace) (max_over_time(up{job="readoutd"}[1d]))
          )
          or absent_over_time(up{job="readoutd"}[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ if $labels.instance }}{{ $labels.instance }} is not serving. Read the daemon's log.
            {{- else if $labels.namespace }}A replica in {{ $labels.namespace }} is missing. See `kubectl get pods`.
            {{- else }}No target has job="readoutd". Start the daemon, or mend the scrape configuration.{{ end }}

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

      # `increase` misses what a series counted before its first scrape, hence the second part, for a new channel.
      - alert: ReadoutdFramesLost
        expr: |
          increase(readoutd_frames_missed_total[5m]) > 0
          or (
            (readoutd_frames_missed_total > 0 unless readoutd_frames_missed_total offset 5m)
            and ignoring (channel) (readoutd_uptime_seconds < 300 or readoutd_uptime_seconds offset 5m)
          )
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

      # A channel that has had no frame since the daemon started has no last frame, and so no age of one.
      - alert: ReadoutdStreamSilent
        expr: |
          readoutd_last_frame_age_seconds > 300
          or (
            (readoutd_model_age_seconds > 300 unless readoutd_last_frame_age_seconds)
            and ignoring (channel) readoutd_uptime_seconds > 300
          )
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

      - alert: ReadoutdStoreNearlyFull
        expr: readoutd_store_bytes / readoutd_store_limit_bytes >= 0.8
        labels: {severity: warning}
        annotations:
          summary: >-
            The model store of {{ $labels.instance }} is {{ $value | humanizePercentage }} full, and removes the oldest
            models at its limit. Raise limits.store, or save them with `readoutd model pull`.

      # Here and below, the second part is for what a young daemon counted before its first scrape.
      - alert: ReadoutdModelsRemoved
        expr: |
          increase(readoutd_store_removed_models_total[1h]) > 0
          or (readoutd_store_removed_models_total > 0 and readoutd_uptime_seconds < 3600)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has removed models that labelled shots. Raise limits.store."

      - alert: ReadoutdConnectionsDropped
        expr: |
          increase(readoutd_dropped_connections_total[15m]) > 0
          or (readoutd_dropped_connections_total > 0 and readoutd_uptime_seconds < 900)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped a client's connection. `readoutd status` has the cause."

      # The daemon itself counts too: one that is back within a minute each time is never down for long enough.
      - alert: ReadoutdRestarting
        expr: |
          increase(readoutd_restarts_total[1h]) > 2.5
          or label_replace(resets(readoutd_uptime_seconds[1h]) > 2.5, "process", "daemon", "", "")
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.process }} of {{ $labels.instance }} keeps being restarted. Read the daemon's log."
