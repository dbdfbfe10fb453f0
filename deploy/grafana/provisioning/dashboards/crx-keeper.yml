apiVersion: 1
providers:
  - name: crx-keeper
    folder: crx-keeper
    type: file
    options:
      path: /etc/grafana/dashboards
