# kustomize reads no file outside a kustomization's folder, so k8s/ takes this folder as a base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: redis
    files: [redis.conf]
