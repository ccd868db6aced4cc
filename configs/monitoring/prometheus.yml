global:
  scrape_interval: 2s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: mdsq
    # For a server with MDSQ_TOKEN:
    # authorization: {credentials_file: token.txt}
    static_configs:
      - targets: ["127.0.0.1:9000"]
