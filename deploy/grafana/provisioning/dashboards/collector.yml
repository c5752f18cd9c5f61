apiVersion: 1

providers:
  - name: collector
    type: file
    options:
      path: /etc/grafana/dashboards
