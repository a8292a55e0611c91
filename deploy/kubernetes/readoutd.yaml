# Each replica serves its own streams and keeps its own models. docs/deployment.md says how to make the image and the
# Secret readoutd-keys, and how to have Prometheus watch the replicas.
apiVersion: v1
kind: ConfigMap
metadata:
  name: readoutd
data:
  # One line for each replica. No stream may stand in two.
  readoutd-0.streams: q0,q1,q2,q3
  readoutd-1.streams: q4,q5,q6,q7
  readoutd.toml: |
    state = "/var/lib/readoutd/store"
    shots = "tcp://0.0.0.0:7401"
    labels = "tcp://0.0.0.0:7402"
    control = "tcp://0.0.0.0:7403"
    http = "0.0.0.0:9741"
    key = "/etc/readoutd-keys/daemon.key_secret"
    allow = "/etc/readoutd-keys"

    [limits]
    store = "4GiB"  # below the volume's size, so that the store's warning comes before the disk is full

    [trainer]
    processes = 2  # as many as the cores requested; the default would go by the whole node's
---
# Headless, because a client connects to every replica by name. A balancer would send frames to the wrong one.
apiVersion: v1
kind: Service
metadata:
  name: readoutd
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: readoutd}
  ports:
    - {name: shots, port: 7401}
    - {name: labels, port: 7402}
    - {name: control, port: 7403}
    - {name: http, port: 9741}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: readoutd
spec:
  replicas: 2
  serviceName: readoutd
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: readoutd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: readoutd}
      annotations:  # for metrics alone: the alerts need one of the jobs in docs/deployment.md, and then these can go
        prometheus.io/scrape: "true"
        prometheus.io/port: "9741"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: readoutd
          image: readoutd:0.1.0
          command: [sh, -ec]
          args:
            - |
              streams=$(cat "/etc/readoutd/$POD_NAME.streams")
              exec readoutd serve --config /etc/readoutd/readoutd.toml --streams "$streams"
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: shots, containerPort: 7401}
            - {name: labels, containerPort: 7402}
            - {name: control, containerPort: 7403}
            - {name: http, containerPort: 9741}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          # Quick enough to show a hung shot loop. That takes no client away: the Service publishes every address.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          # Not /readyz: the daemon replaces a hung child sooner than a pod restarts, and keeps its calibration shots.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          # No CPU limit: a pod is throttled as a whole, so a fit would stall the shot loop.
          # The memory limit covers the worst case of docs/memory.md for up to 50 channels.
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 14Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/readoutd}
            - {name: config, mountPath: /etc/readoutd, readOnly: true}
            - {name: keys, mountPath: /etc/readoutd-keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: readoutd}
        - name: keys
          secret: {secretName: readoutd-keys, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
