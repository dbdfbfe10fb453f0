apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: crx-keeper
spec:
  replicas: 2
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: {app.kubernetes.io/name: crx-keeper}
      containers:
        - name: keeper
          env:
            - {name: CRX_KEEPER__STORAGE__POSTGRES_URL_FILE, value: /run/secrets/crx-keeper/postgres.url}
            - name: CRX_KEEPER__POLICY__SHARDS
              value: "0x0000000000000000000000000000000000000001,0x0000000000000000000000000000000000000002"
