apiVersion: 1
providers:
  - name: gglm
    type: file
    options:
      path: /etc/gglm/dashboards
