# An example. The rules and the dashboard rely on the two job names.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

# For an address off loopback, add to its job: authorization: {credentials_file: read_token}
scrape_configs:
  - job_name: weft-smf
    static_configs:
      - targets: ["127.0.0.1:8080"]
  - job_name: weft-upf
    static_configs:
      - targets: ["127.0.0.1:9091"]
