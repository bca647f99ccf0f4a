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
        prometheus.io/scheme: https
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
          image: throng:0.2.0
          args: [scheduler, --bind, "0.0.0.0:50050", --tls, /etc/throng/tls]
          ports:
            - {name: scheduler, containerPort: 50050}
          # Not /readyz: that waits for an executor, and executors register through the Service.
          # Not httpGet: the kubelet has no certificate to show.
          readinessProbe:
            exec: &healthz
              command: [curl, --fail, --silent, --cacert, /etc/throng/tls/ca.crt, --cert, /etc/throng/tls/tls.crt,
                --key, /etc/throng/tls/tls.key, --connect-to, "::127.0.0.1:50050", "https://throng-scheduler/healthz"]
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            exec: *healthz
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
            - {name: tls, mountPath: /etc/throng/tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        # The mode, 0440 in octal, lets fsGroup read the key.
        - name: tls
          secret: {secretName: throng-tls, defaultMode: 288}
