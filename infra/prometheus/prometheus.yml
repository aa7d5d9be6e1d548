# For Compose, whose DNS answers a service's name with the address of every replica.
global:
  scrape_interval: 15s
  scrape_timeout: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: gateway
    dns_sd_configs:
      - { names: [gateway], type: A, port: 9100, refresh_interval: 10s }
  - job_name: worker
    dns_sd_configs:
      - { names: [worker], type: A, port: 9100, refresh_interval: 10s }
