# Two shards, each with a leader and a standby. Put the shards' accounts in ha/standby.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: crx-keeper
resources: [shard-0, shard-1, ../../monitoring]
