apiVersion: 1

# The dashboard goes by these uids. Outside compose.yaml, change the addresses and the password.
datasources:
  - name: collector metrics
    uid: collector-metrics
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      timeInterval: 30s

  - name: collector data
    uid: collector-data
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    jsonData:
      database: metering
      sslmode: disable
      postgresVersion: 1500
      maxOpenConns: 5
    secureJsonData:
      password: $__file{/run/secrets/reader}
