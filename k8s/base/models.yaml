# Training Jobs write versions here, and every server reads them, so it needs a shared file system.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: eigenmap-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 5Gi
