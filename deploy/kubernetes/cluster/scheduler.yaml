apiVersion: v1
kind: Service
metadata:
  name: throng-scheduler
spec:
  selector: {app.kubernetes.io/name: throng, app.kubernetes.io/component: scheduler}
  ports:
    - {name: scheduler, port: 50050, targetPort: scheduler}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: throng-scheduler
spec:
  # A scheduler's state is in its memory, so two must never share the Service.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: scheduler}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "50050"
        prometheus.io/path: /api/metrics
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: throng:0.1.0
          args: [scheduler, --bind, "0.0.0.0:50050"]
          ports:
            - {name: scheduler, containerPort: 50050}
          # Not /readyz: that waits for an executor, and executors register through the Service.
          readinessProbe:
            httpGet: {path: /healthz, port: scheduler}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: scheduler}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
