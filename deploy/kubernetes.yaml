# A server behind a Service. Set the image and the target, and make the Secret first:
#
#   kubectl create secret generic tunnel --from-file=key=tunnel.key
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tunnel
spec:
  # A session can resume only on the pod that holds it, so more replicas need affinity: see the Service.
  # They also take their members from a config file: remove the state volume and the podAffinity.
  replicas: 1
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: tunnel
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tunnel
    spec:
      # Service links would put variables such as TUNNEL_PORT among the tunnel's own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than the preStop pause and --drain-timeout together.
      terminationGracePeriodSeconds: 45
      # The state volume is mounted on one node at a time, so a new pod starts beside the one that it replaces.
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: tunnel
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        # Otherwise each start would let the group read the identity.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: server
          image: tunnel:1.0.0
          args: [server, --listen, "9000", --forward, "my-service:80", --drain-timeout, 30s]
          env:
            - name: TUNNEL_KEY_FILE
              value: /etc/tunnel/key
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            # Probes go to the pod's address, not to the image's loopback. The brackets suit IPv4 and IPv6.
            - name: TUNNEL_ADMIN
              value: "[$(POD_IP)]:9090"
          ports:
            - name: links
              containerPort: 9000
            - name: admin
              containerPort: 9090
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            initialDelaySeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # SIGTERM closes the port at once, so wait until the Service has stopped sending links here.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              # Room for --max-buffer, which is 512MiB by default, and for Node.
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: key
              mountPath: /etc/tunnel
              readOnly: true
            - name: state
              mountPath: /var/lib/tunnel
      volumes:
        - name: state
          persistentVolumeClaim:
            claimName: tunnel-state
        - name: key
          secret:
            secretName: tunnel
            defaultMode: 288 # 0440
---
# For the members of: kubectl exec deploy/tunnel -- tunnel invite NAME --remote HOST:9000
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tunnel-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: v1
kind: Service
metadata:
  name: tunnel
  # For several replicas on EKS, with the AWS Load Balancer Controller:
  # annotations:
  #   service.beta.kubernetes.io/aws-load-balancer-type: external
  #   service.beta.kubernetes.io/aws-load-balancer-scheme: internet-facing
  #   service.beta.kubernetes.io/aws-load-balancer-nlb-target-type: ip
  #   service.beta.kubernetes.io/aws-load-balancer-target-group-attributes: stickiness.enabled=true,stickiness.type=source_ip
spec:
  type: LoadBalancer
  # The default policy would replace the client's address with a node's.
  externalTrafficPolicy: Local
  # For several replicas elsewhere. EKS refuses a load balancer that has this.
  # sessionAffinity: ClientIP
  # sessionAffinityConfig:
  #   clientIP:
  #     timeoutSeconds: 86400 # The most that is allowed.
  selector:
    app.kubernetes.io/name: tunnel
  ports:
    - name: links
      port: 9000
      targetPort: links
