# Training Jobs write versions here, and every server follows it: it needs a shared file system.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: eigenmap-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 5Gi
