# For a cluster with the Prometheus Operator. Apply it in the namespace of readoutd.yaml, and give both objects the
# labels that your Prometheus selects, such as `release: NAME` for kube-prometheus-stack.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: readoutd
  labels: {app.kubernetes.io/name: readoutd}
spec:
  # Pods, whether they are ready or not: one that is not has most to tell.
  selector:
    matchLabels: {app.kubernetes.io/name: readoutd}
  podMetricsEndpoints:
    - port: http
      interval: 5s
      relabelings:
        # ReadoutdDown looks for this name.
        - {action: replace, targetLabel: job, replacement: readoutd}
        # A replaced pod has a new address but the same name, so its series go on.
        - action: replace
          sourceLabels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_name]
          separator: /
          targetLabel: instance
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: readoutd
  labels: {app.kubernetes.io/name: readoutd}
# The groups of deploy/prometheus/alerts.yml, where the comments are. A test keeps the two equal.
spec:
  groups:
    - name: readoutd
      rules:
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

        - alert: ReadoutdLabelsSuspect
          expr: rate(readoutd_suspect_shots_total[2m]) / sum without (label) (rate(readoutd_shots_total[2m])) > 0.25
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "The labels of {{ $labels.channel }} may be wrong. `readoutd status` has the cause and the fix."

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

        - alert: ReadoutdRestarting
          expr: |
            increase(readoutd_restarts_total[1h]) > 2.5
            or label_replace(resets(readoutd_uptime_seconds[1h]) > 2.5, "process", "daemon", "", "")
          labels: {severity: warning}
          annotations:
            summary: "The {{ $labels.process }} of {{ $labels.instance }} keeps being restarted. Read the daemon's log."
