# Fits a table on your claim `eigenmap-data`, and publishes the next version, which goes live.
apiVersion: batch/v1
kind: Job
metadata:
  name: eigenmap-fit
spec:
  backoffLimit: 4
  # A Job is immutable, so a finished one is deleted to allow the next.
  ttlSecondsAfterFinished: 3600
  podFailurePolicy:
    rules:
      # Exit code 2 is a mistake in the table or the flags, which a retry cannot fix.
      - action: FailJob
        onExitCodes: {containerName: fit, operator: In, values: [2]}
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: eigenmap-fit
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fit
          image: eigenmap-trainer
          imagePullPolicy: IfNotPresent
          args: [fit, /data/rows.parquet, --out, /models/rows]
          resources:
            requests: {cpu: "4", memory: 8Gi}
            limits: {cpu: "4", memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: models, mountPath: /models}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: eigenmap-data, readOnly: true}
        - name: models
          persistentVolumeClaim: {claimName: eigenmap-models}
        - name: scratch
          emptyDir: {}
