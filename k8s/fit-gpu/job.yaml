# The same fit on one GPU.
apiVersion: batch/v1
kind: Job
metadata:
  name: eigenmap-fit
spec:
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: fit
          resources:
            limits: {nvidia.com/gpu: 1}
