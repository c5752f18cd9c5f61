# For compose.yaml.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard go by this name.
  - job_name: collector
    static_configs:
      - targets: ["collector:9464"]

# Route severity="page" to whoever is on call, and severity="ticket" to a queue.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]
