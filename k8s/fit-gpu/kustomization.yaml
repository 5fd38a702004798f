apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../fit
patches:
  - path: job.yaml
  # With `auto`, a pod that cannot use its GPU would fit on the CPU and still hold the GPU.
  - target: {kind: Job}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --device=cuda}
