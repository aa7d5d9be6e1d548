# kustomize reads no file outside a kustomization's folder, so k8s/ takes this folder as a base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: nginx-shared
    files:
      - shared/events.conf
      - shared/http.conf
      - shared/server.conf
      - shared/upstream.conf
  - name: nginx
    files:
      - container/nginx.conf
      - container/listen.conf
      - container/connect-rate.conf
      - gateways.conf=container/gateways-kubernetes.conf
