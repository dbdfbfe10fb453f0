apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: crx-keeper
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {app.kubernetes.io/name: crx-keeper}
  endpoints:
    - {port: http, interval: 5s}
