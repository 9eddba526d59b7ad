# For `promtool test rules`. Each alert has a sound subject, which must stay quiet,
# and a faulty one.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="nandad", instance="sound"}', values: 1x30}
      - {series: 'up{job="nandad", instance="faulty"}', values: 0x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadDown", alertstate="firing", severity="critical", job="nandad", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_store_failing{instance="sound"}', values: 0x30}
      - {series: 'nandad_store_failing{instance="faulty"}', values: 1x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadStoreFailing", alertstate="firing", severity="critical", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_dns_replies_total{instance="sound", rcode="NOERROR"}', values: 0+1000x30}
      - {series: 'nandad_dns_replies_total{instance="sound", rcode="SERVFAIL"}', values: 0+5x30}
      - {series: 'nandad_dns_replies_total{instance="faulty", rcode="NOERROR"}', values: 0+1000x30}
      - {series: 'nandad_dns_replies_total{instance="faulty", rcode="SERVFAIL"}', values: 0+50x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadServerFailures", alertstate="firing", severity="critical", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_http_requests_total{instance="sound", code="500"}', values: 3x30}
      - {series: 'nandad_http_requests_total{instance="sound", code="503"}', values: 0+9x30}
      - {series: 'nandad_http_requests_total{instance="faulty", code="500"}', values: 0+1x30}
      - {series: 'nandad_http_requests_total{instance="faulty", code="503"}', values: 0x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadHTTPErrors", alertstate="firing", severity="warning", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_dnssec_unsigned_agents{instance="sound"}', values: 9000-100x30}
      - {series: 'nandad_dnssec_unsigned_agents{instance="faulty"}', values: 9000x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadSigningStalled", alertstate="firing", severity="warning", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_dns_over_budget_total{instance="sound"}', values: 0+6x30}
      - {series: 'nandad_dns_over_budget_total{instance="faulty"}', values: 0+600x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadSigningOverBudget", alertstate="firing", severity="warning", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'process_open_fds{job="nandad", instance="sound"}', values: 700x30}
      - {series: 'process_max_fds{job="nandad", instance="sound"}', values: 1000x30}
      - {series: 'process_open_fds{job="nandad", instance="faulty"}', values: 900x30}
      - {series: 'process_max_fds{job="nandad", instance="faulty"}', values: 1000x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadDescriptorsLow", alertstate="firing", severity="warning", job="nandad", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_cluster_current{instance="sound"}', values: 1x30}
      - {series: 'nandad_cluster_current{instance="faulty"}', values: 0x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadNodeOutOfStep", alertstate="firing", severity="critical", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_cluster_leading{job="sound", instance="a"}', values: 1x30}
      - {series: 'nandad_cluster_leading{job="sound", instance="b"}', values: 0x30}
      - {series: 'nandad_cluster_leading{job="faulty", instance="a"}', values: 0x30}
      - {series: 'nandad_cluster_leading{job="faulty", instance="b"}', values: 0x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadClusterLeaderless", alertstate="firing", severity="critical", job="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_federation_forked{instance="sound"}', values: 0x30}
      - {series: 'nandad_federation_forked{instance="faulty"}', values: 1x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadPeerForked", alertstate="firing", severity="critical", instance="faulty"}'}]
  - interval: 1m
    input_series:
      - {series: 'nandad_federation_failures_total{instance="sound"}', values: 2x30}
      - {series: 'nandad_federation_failures_total{instance="faulty"}', values: 0+1x30}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: [{value: 1, labels: 'ALERTS{alertname="NandadPeerFailing", alertstate="firing", severity="warning", instance="faulty"}'}]
