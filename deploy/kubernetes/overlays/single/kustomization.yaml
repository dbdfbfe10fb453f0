# One process, with its journal on its own volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: crx-keeper
resources: [../../base, ../../monitoring]
