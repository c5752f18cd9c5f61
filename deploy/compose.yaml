# collector, PostgreSQL, Prometheus and Grafana, published on loopback only.
# It does not start until you have made config.toml and secrets/: see docs/operating.md.
name: collector

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  collector:
    <<: *service
    build: ..
    read_only: true
    cap_drop: [ALL]
    init: true
    ports: ["127.0.0.1:9464:9464"]
    configs:
      - source: settings
        target: /etc/collector/config.toml
    secrets: [client, database, page]
    volumes:
      - backups:/var/backups/collector
    tmpfs: [/tmp]  # for `export`, while it builds a workbook
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    <<: *service
    image: postgres:17-bookworm
    shm_size: 256mb
    stop_grace_period: 1m
    environment:
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres
    secrets: [postgres, database, reader]
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./postgres/init.sql:/docker-entrypoint-initdb.d/init.sql:ro
    healthcheck:
      # Over TCP, because the server that runs init.sql listens on its socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 5s
      start_period: 1m

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    read_only: true
    cap_drop: [ALL]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - prometheus:/prometheus
      - ./prometheus/prometheus.compose.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    cap_drop: [ALL]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/collector.json
    secrets: [grafana, reader]
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

configs:
  settings: { file: ./config.toml }

secrets:
  client: { file: ./secrets/client }      # RTE's client secret
  database: { file: ./secrets/database }  # collector's login to PostgreSQL
  grafana: { file: ./secrets/grafana }    # Grafana's admin
  page: { file: ./secrets/page }          # the status page
  postgres: { file: ./secrets/postgres }  # PostgreSQL's superuser
  reader: { file: ./secrets/reader }      # Grafana's login to PostgreSQL

volumes:
  backups:
  grafana:
  postgres:
  prometheus:
