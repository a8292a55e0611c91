# For a Prometheus inside the cluster of deploy/kubernetes/readoutd.yaml. Its service account must be allowed to list and
# watch pods. With the Prometheus Operator, apply deploy/kubernetes/prometheus-operator.yaml instead.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: readoutd  # ReadoutdDown looks for this name
    # Pods, whether they are ready or not: one that is not has most to tell.
    kubernetes_sd_configs:
      - role: pod
        selectors:
          - {role: pod, label: app.kubernetes.io/name=readoutd}
    relabel_configs:
      - {action: keep, source_labels: [__meta_kubernetes_pod_container_port_name], regex: http}
      - {source_labels: [__meta_kubernetes_namespace], target_label: namespace}
      # A replaced pod has a new address but the same name, so its series go on.
      - {source_labels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_name], separator: /, target_label: instance}
