apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../ha]
nameSuffix: "-1"
labels:
  - {pairs: {app.kubernetes.io/instance: shard-1}, includeSelectors: true}
patches:
  - target: {kind: StatefulSet}
    patch: '[{"op": "replace", "path": "/spec/template/spec/volumes/1/secret/secretName", "value": "crx-keeper-1"}]'
