# A second line of defence, behind mutual TLS.
# These rules take effect only with a network plugin that enforces NetworkPolicy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: throng-deny-ingress
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: throng}
  policyTypes: [Ingress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: throng-scheduler
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: scheduler}
  policyTypes: [Ingress]
  ingress:
    # Metrics share this port with job submission: a scraper needs a certificate, and with it can run jobs too.
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: throng}
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
      ports:
        - {protocol: TCP, port: 50050}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: throng-executor
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: executor}
  policyTypes: [Ingress]
  ingress:
    # Only executors fetch shuffle files.
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: executor}
      ports:
        - {protocol: TCP, port: 50051}
    # The scheduler tries the next port when it cancels a job. Nothing listens, but a refusal is quicker than silence.
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: scheduler}
      ports:
        - {protocol: TCP, port: 50052}
