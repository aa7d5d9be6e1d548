# kustomize reads no file outside a kustomization's folder, so k8s/ takes this folder as a base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: nginx-parts
    files:
      - parts/events.conf
      - parts/http.conf
      - parts/server.conf
      - parts/upstream.conf
  - name: nginx
    files:
      - container/nginx.conf
      - container/listen.conf
      - container/connect-rate.conf
      - gateways.conf=container/gateways-kubernetes.conf
