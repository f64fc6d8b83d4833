apiVersion: v1
kind: Service
metadata:
  name: fxmon
  labels: {app.kubernetes.io/name: fxmon}
spec:
  clusterIP: None
  # A daemon that has lost Kafka is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: fxmon}
  ports:
    - {name: http, port: 9464, targetPort: http}
