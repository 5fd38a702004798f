apiVersion: apps/v1
kind: Deployment
metadata:
  name: eigenmap
spec:
  # No `replicas`: the autoscaler owns that, and each apply would reset it.
  selector:
    matchLabels:
      app.kubernetes.io/name: eigenmap
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: eigenmap
    spec:
      # Otherwise the Service named eigenmap would set EIGENMAP_PORT to tcp://...
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The preStop wait, the server's own 20 s of grace, and a margin.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: eigenmap
      containers:
        - name: server
          image: eigenmap
          imagePullPolicy: IfNotPresent
          ports:
            - {name: http, containerPort: 3000}
            - {name: grpc, containerPort: 8001}
          env:
            - name: EIGENMAP_API_KEY
              valueFrom:
                secretKeyRef: {name: eigenmap, key: api-key}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: eigenmap, key: redis-password}
            - name: EIGENMAP_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@eigenmap-redis:6379
            - name: EIGENMAP_WEBHOOK_URL
              valueFrom:
                secretKeyRef: {name: eigenmap, key: webhook-url, optional: true}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            # The CPU limit also sets the number of threads. The memory is sized for four of the
            # largest bodies and their responses.
            limits: {cpu: "2", memory: 2Gi}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Requests keep arriving until every node has removed the pod from its endpoints.
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: models, mountPath: /models, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: models
          persistentVolumeClaim: {claimName: eigenmap-models}
        - name: scratch
          emptyDir: {sizeLimit: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: eigenmap
  labels:
    app.kubernetes.io/name: eigenmap
spec:
  selector:
    app.kubernetes.io/name: eigenmap
  ports:
    - {name: http, port: 3000, targetPort: http}
    - {name: grpc, port: 8001, targetPort: grpc, appProtocol: kubernetes.io/h2c}
