apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: millrace
resources:
  - namespace.yaml
  - gateway.yaml
  - worker.yaml
  - nginx.yaml
  - network-policies.yaml
  - ../../infra/nginx
images:
  # Name the image that you pushed.
  - name: millrace
    newName: millrace
    newTag: 0.1.0
