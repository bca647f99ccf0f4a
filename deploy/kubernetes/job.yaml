# One run. Set its input and output, then: kubectl apply --filename deploy/kubernetes/job.yaml
apiVersion: batch/v1
kind: Job
metadata:
  name: throng-run
spec:
  # The same command works again after a crash, and reuses a finished count.
  backoffLimit: 3
  podFailurePolicy:
    rules:
      # Status 2 blames the flags or the data, which another try cannot mend.
      - action: FailJob
        onExitCodes: {containerName: client, operator: In, values: [2]}
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  template:
    metadata:
      labels: {app.kubernetes.io/name: throng, app.kubernetes.io/component: client}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: client
          image: throng:0.2.0
          args:
            - run
            - --cluster=df://throng-scheduler:50050
            - --tls=/etc/throng/tls
            - --input=s3://my-bucket/pings
            - --output=s3://my-bucket/run
            - --wait=10m
            - --json
          envFrom:
            - secretRef: {name: throng-store}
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
            - {name: store-files, mountPath: /etc/throng/store, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        # The mode, 0440 in octal, lets fsGroup read the key.
        - name: tls
          secret: {secretName: throng-tls, defaultMode: 288}
        # For credentials that are files, such as Google's key.
        - name: store-files
          secret: {secretName: throng-store-files, optional: true}
