# A study on a Ray cluster that lasts as long as the job. It needs KubeRay 1.6 or later, the image
# of jobs/Dockerfile, and the address of an MLflow server:
#
#   kubectl create secret generic gyrelab-mlflow --from-literal=uri=http://mlflow:5000
#   kubectl apply -k jobs/kuberay
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: gyrelab
spec:
  # With tracking.study_id, a retry on a new cluster goes on from what MLflow holds. With
  # tracking.required, the job fails unless MLflow holds everything.
  entrypoint: >-
    gyrelab run experiment=quickstart tracking.study_id=quickstart
    executor=cluster tracking.required=true tracking.wait=600
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # KubeRay makes the token, and hands it to each pod
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          securityContext: {runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000}
          containers:
            - name: head
              image: gyrelab:0.3.0
              env:
                # The image's ray_bootstrap_config.yaml there keeps Ray off cloud metadata services.
                - {name: HOME, value: /home/gyrelab}
                - name: MLFLOW_TRACKING_URI
                  valueFrom:
                    secretKeyRef: {name: gyrelab-mlflow, key: uri}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000}
            containers:
              - name: worker
                image: gyrelab:0.3.0
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
