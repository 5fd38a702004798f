# The same fit under torchrun, one pod per node. For more nodes, change all three 2s.
apiVersion: batch/v1
kind: Job
metadata:
  name: eigenmap-fit
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  # There is no rule for exit code 2, because torchrun exits with 1 for any worker's failure.
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  template:
    spec:
      subdomain: eigenmap-fit
      containers:
        - name: fit
          command:
            - torchrun
            - --nnodes=2
            - --nproc-per-node=gpu
            - --node-rank=$(NODE_RANK)
            - --master-addr=eigenmap-fit-0.eigenmap-fit
            - --master-port=29500
            - -m
            - eigenmap
          env:
            - name: NODE_RANK
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
          volumeMounts:
            # NCCL needs more shared memory than a container's 64 MB.
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: shared-memory
          emptyDir: {medium: Memory, sizeLimit: 1Gi}
