# Ballista authenticates nobody, so these rules are the cluster's only access control.
# They take effect only with a network plugin that enforces NetworkPolicy.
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
    # Metrics share this port with job submission: a scraper that you add here can run jobs too.
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: throng}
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
