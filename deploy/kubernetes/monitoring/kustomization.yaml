# For the Prometheus Operator. Add whatever label your Prometheus selects by.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [monitor.yaml, rules.yaml]
