apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: eigenmap
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: eigenmap}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    # Relative to the one core requested: single-row requests use at most one core per worker.
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: eigenmap
spec:
  maxUnavailable: 1
  # A pod that is still waiting for a model must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: eigenmap
