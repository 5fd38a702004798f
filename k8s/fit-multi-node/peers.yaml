# Gives pod i the name eigenmap-fit-i.eigenmap-fit.
apiVersion: v1
kind: Service
metadata:
  name: eigenmap-fit
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: eigenmap-fit
