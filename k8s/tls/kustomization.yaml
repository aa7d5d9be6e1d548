# TLS and HTTP/2 on port 443, with the certificate in the Secret millrace-tls.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
components: [../../infra/nginx/tls]
patches:
  - target: { kind: Service, name: nginx }
    patch: |
      - { op: replace, path: /spec/ports/0/port, value: 443 }
  - target: { kind: Deployment, name: nginx }
    patch: |
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: certificate, secret: { secretName: millrace-tls, defaultMode: 288 } } # 0440
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: certificate, mountPath: /etc/nginx/certificate, readOnly: true }
