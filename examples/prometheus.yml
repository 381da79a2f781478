rule_files:
  - alerts.yml

scrape_configs:
  - job_name: resreap
    static_configs:
      - targets: ["127.0.0.1:9761"]
  - job_name: nfscheck
    static_configs:
      - targets: ["127.0.0.1:9762"]
