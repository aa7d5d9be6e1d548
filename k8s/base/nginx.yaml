apiVersion: apps/v1
kind: Deployment
metadata:
  name: nginx
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: nginx }
  template:
    metadata:
      labels: { app.kubernetes.io/name: nginx }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 101
        runAsGroup: 101
        fsGroup: 101
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: nginx }
      # The pause before stopping (15), and worker_shutdown_timeout (30).
      terminationGracePeriodSeconds: 55
      containers:
        - name: nginx
          image: nginx:1.30.4
          command: [nginx, -p, /tmp, -e, stderr, -c, /etc/nginx/container/nginx.conf]
          ports:
            - { name: public, containerPort: 8080 }
            - { name: health, containerPort: 8081 }
          livenessProbe:
            httpGet: { path: /, port: health }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /, port: health }
            periodSeconds: 3
          lifecycle:
            # Time for the load balancer to stop sending here.
            preStop:
              exec: { command: [sleep, "15"] }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/nginx/container, readOnly: true }
            - { name: parts, mountPath: /etc/nginx/parts, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: nginx } }
        - { name: parts, configMap: { name: nginx-parts } }
        - { name: tmp, emptyDir: { sizeLimit: 64Mi } }
---
apiVersion: v1
kind: Service
metadata:
  name: nginx
spec:
  type: LoadBalancer
  # Keeps each client's address, which the limits by address need.
  externalTrafficPolicy: Local
  selector: { app.kubernetes.io/name: nginx }
  ports:
    - { name: public, port: 80, targetPort: public }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nginx
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: nginx }
