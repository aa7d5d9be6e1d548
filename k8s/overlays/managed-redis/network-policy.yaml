apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-redis
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [gateway, worker] }
  policyTypes: [Egress]
  egress:
    # Any address. Narrow it with an ipBlock, and add your provider's port if it is another.
    - ports: [{ port: 6379 }, { port: 6380 }]
