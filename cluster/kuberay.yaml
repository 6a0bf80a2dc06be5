# A RayCluster for the KubeRay operator. Not run by this project: see docs/clusters.md.
# Build the image from cluster/Dockerfile, put it where your nodes can pull it, then:
#   kubectl create secret generic distmud-token --from-literal=token=$(openssl rand -hex 32)
#   kubectl apply -f cluster/kuberay.yaml
#   kubectl exec service/distmud-head-svc -- distmud run --address auto
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: distmud
spec:
  rayVersion: "2.61.0"
  headGroupSpec:
    rayStartParams:
      disable-usage-stats: "true"
    template: &pod
      spec:
        containers:
          - name: ray
            image: distmud:0.5.0
            env:
              # With statistics off, the head still posts one report, unless it has no address for it.
              - name: RAY_USAGE_STATS_ENABLED
                value: "0"
              - name: RAY_USAGE_STATS_REPORT_URL
                value: ""
              - name: RAY_AUTH_MODE
                value: token
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: { name: distmud-token, key: token }
            resources:
              requests: { cpu: "4", memory: 4Gi }
              limits: { cpu: "4", memory: 4Gi }
  workerGroupSpecs:
    - groupName: satellites
      replicas: 2
      minReplicas: 2
      maxReplicas: 2
      rayStartParams: {}
      template: *pod
