apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
images:
  - {name: eigenmap, newName: eigenmap-gpu}
patches:
  - path: server.yaml
