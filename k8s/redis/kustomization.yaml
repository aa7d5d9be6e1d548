apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: millrace
resources:
  - redis.yaml
  - network-policies.yaml
  - ../../infra/redis
