# Both watchdogs on every node. As written, they only report. The manual is kubernetes.md.
apiVersion: v1
kind: Namespace
metadata:
  name: opswatch
  labels:
    # The host's processes and network are beyond the baseline profile.
    pod-security.kubernetes.io/enforce: privileged
---
# GKE admits the DaemonSet's priority class outside kube-system only where a quota names it.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: opswatch
  namespace: opswatch
spec:
  hard:
    # Above the most nodes that a cluster can have.
    pods: "100000"
  scopeSelector:
    matchExpressions:
      - scopeName: PriorityClass
        operator: In
        values: [system-node-critical]
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: opswatch
  namespace: opswatch
data:
  resreap.toml: |
    version = 1
    # IPv4 and IPv6 alike: the kubelet probes whichever address the node has first.
    listen = "[::]:9761"
    # Each pod with traffic costs a walk of the kernel's socket table, so a full node is scanned less often.
    interval = 10

    [[rule]]
    name = "leaks"
    limit = 10
    min_age = 30
    open_max = "90%"
    action = "report"

    # [[rule]]
    # name = "shop"
    # pod_namespace = "prod"
    # pod = "shop-*"
    # container = "app"
    # limit = 50
    # action = "signal"
  nfscheck.toml: |
    version = 1
    listen = "[::]:9762"
    fstab = true
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: opswatch
  namespace: opswatch
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: opswatch
  template:
    metadata:
      labels:
        app.kubernetes.io/name: opswatch
    spec:
      # Every process of the node, and through pid 1 its mounts and files. No mount of the node's is held.
      hostPID: true
      # NFS servers are pinged from where they were mounted, and incidents carry the node's name.
      hostNetwork: true
      dnsPolicy: Default
      automountServiceAccountToken: false
      enableServiceLinks: false
      # They are needed most when the node is short of memory.
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsUser: 0
        seccompProfile:
          type: RuntimeDefault
        # The default profiles of both forbid a look into any process outside the container.
        appArmorProfile:
          type: Unconfined
        seLinuxOptions:
          type: spc_t
      containers:
        - name: resreap
          # Name the registry that you pushed it to.
          image: localhost/opswatch:0.3.0
          command: [resreap, --config, /etc/opswatch/resreap.toml]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add:
                # To read the descriptors and namespaces of other users' processes.
                - SYS_PTRACE
                - DAC_READ_SEARCH
                # To open a netlink socket in each pod's network.
                - SYS_ADMIN
                # Only for a rule with the action "signal". Without one, it can go.
                - KILL
          ports:
            - name: resreap
              containerPort: 9761
          livenessProbe: &resreap-probe
            httpGet:
              path: /healthz
              port: resreap
            periodSeconds: 20
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe: *resreap-probe
          # No limits: a node in trouble is when they need more.
          resources:
            requests:
              cpu: 80m
              memory: 96Mi
          volumeMounts:
            - name: config
              mountPath: /etc/opswatch
              readOnly: true
            - name: resreap-state
              mountPath: /var/lib/resreap
        - name: nfscheck
          image: localhost/opswatch:0.3.0
          command: [nfscheck, watch, --config, /etc/opswatch/nfscheck.toml]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add:
                # To reach mounts through /proc/PID/root, and below other users' folders.
                - SYS_PTRACE
                - DAC_READ_SEARCH
          ports:
            - name: nfscheck
              containerPort: 9762
          livenessProbe: &nfscheck-probe
            httpGet:
              path: /healthz
              port: nfscheck
            periodSeconds: 20
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe: *nfscheck-probe
          resources:
            requests:
              cpu: 40m
              memory: 160Mi
          volumeMounts:
            - name: config
              mountPath: /etc/opswatch
              readOnly: true
            - name: nfscheck-probes
              mountPath: /run/nfscheck
      volumes:
        - name: config
          configMap:
            name: opswatch
        # Budgets and incidents, which outlast the pod.
        - name: resreap-state
          hostPath:
            path: /var/lib/resreap
            type: DirectoryOrCreate
        # The probes that are still stuck, so that the next pod adds none to them.
        - name: nfscheck-probes
          hostPath:
            path: /run/nfscheck
            type: DirectoryOrCreate
