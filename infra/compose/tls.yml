# TLS and HTTP/2. CERTIFICATE_DIR holds tls.crt and tls.key, which user 101 must be able to read.
services:
  nginx:
    volumes:
      - ./infra/nginx/tls/listen.conf:/etc/nginx/container/listen.conf:ro
      - ${CERTIFICATE_DIR:?name the folder of tls.crt and tls.key}:/etc/nginx/certificate:ro
