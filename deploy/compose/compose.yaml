# A daemon, a simulated digitizer, Prometheus and Grafana: `docker compose up --build` in this folder.
name: readoutd

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-readoutd: &readoutd
  <<: *confined
  build: ../..
  init: true
  read_only: true
  tmpfs: [/tmp]

services:
  readoutd:
    <<: *readoutd
    # --insecure is safe only while the ports below are published on the host's loopback. Give keys before you open them.
    command:
      - serve
      - --state=/var/lib/readoutd
      - --shots=tcp://0.0.0.0:7401
      - --labels=tcp://0.0.0.0:7402
      - --control=tcp://0.0.0.0:7403
      - --http=0.0.0.0:9741
      - --insecure
    ports: ["127.0.0.1:7401-7403:7401-7403", "127.0.0.1:9741:9741"]
    volumes: ["state:/var/lib/readoutd"]
    stop_grace_period: 30s

  digitizer:
    <<: *readoutd
    entrypoint: [sh, -ec]
    command:
      - |
        readoutd simulate --shots 51200 --out /tmp/shots.npz
        exec readoutd replay /tmp/shots.npz --to simulated --learn --loop --rate 2000 \
          --shots tcp://readoutd:7401 --labels tcp://readoutd:7402
    healthcheck: {disable: true}
    depends_on:
      readoutd: {condition: service_healthy}

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./targets.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/readoutd.json
      # Anybody on this host may look, and there is no account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  state:
  prometheus:
