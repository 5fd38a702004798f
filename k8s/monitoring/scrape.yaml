apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: eigenmap
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: eigenmap
  endpoints:
    - port: http
      path: /metrics
      interval: 15s
      authorization:
        credentials: {name: eigenmap, key: api-key}
