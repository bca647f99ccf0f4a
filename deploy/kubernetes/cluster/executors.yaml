apiVersion: apps/v1
kind: Deployment
metadata:
  name: throng-executor
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: executor}
  template:
    metadata:
      labels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: executor}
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
        - name: executor
          image: throng:0.2.0
          # --threads and --memory-limit follow the limits below.
          args:
            - executor
            - --scheduler=df://throng-scheduler:50050
            - --bind=0.0.0.0:50051
            - --advertise=$(POD_IP)
            - --tls=/etc/throng/tls
            - --work-dir=/work
            - --wait=5m
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          envFrom:
            - secretRef: {name: throng-store}
          ports:
            - {name: shuffle, containerPort: 50051}
          # The port opens once the scheduler has answered, so this allows as long as --wait.
          startupProbe:
            tcpSocket: {port: shuffle}
            periodSeconds: 2
            failureThreshold: 160
          readinessProbe:
            tcpSocket: {port: shuffle}
          livenessProbe:
            tcpSocket: {port: shuffle}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: "4", memory: 4Gi, ephemeral-storage: 20Gi}
            limits: {cpu: "4", memory: 4Gi, ephemeral-storage: 20Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: work, mountPath: /work}
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /etc/throng/tls, readOnly: true}
            - {name: store-files, mountPath: /etc/throng/store, readOnly: true}
      volumes:
        - {name: work, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        # The mode, 0440 in octal, lets fsGroup read the key.
        - name: tls
          secret: {secretName: throng-tls, defaultMode: 288}
        # For credentials that are files, such as Google's key.
        - name: store-files
          secret: {secretName: throng-store-files, optional: true}
