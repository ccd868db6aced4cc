# The three share one network stack, so the same 127.0.0.1 addresses work with and without Docker.
name: mdsq

services:
  mdsq:
    build:
      context: .
      additional_contexts:
        source: ${MDSQ_SOURCE:-../..}
    # No token, because the ports are published on loopback only.
    command: ["serve", "--host", "0.0.0.0", "--no-auth"]
    init: true
    ports:
      - "127.0.0.1:9000:9000"
      - "127.0.0.1:9090:9090"
      - "127.0.0.1:3000:3000"

  prometheus:
    image: prom/prometheus:v2.53.0
    network_mode: service:mdsq
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./rules.yml:/etc/prometheus/rules.yml:ro

  grafana:
    image: grafana/grafana:11.6.0
    network_mode: service:mdsq
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/mdsq.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
