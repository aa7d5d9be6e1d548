# No Redis of its own: the Secret's MILLRACE_LAYER names yours.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: millrace
resources:
  - ../../base
  - network-policy.yaml
