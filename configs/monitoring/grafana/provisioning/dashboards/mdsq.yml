apiVersion: 1
providers:
  - name: mdsq
    type: file
    options:
      path: /etc/grafana/dashboards
