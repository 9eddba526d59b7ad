# Prometheus alert rules. They expect the scrape job to be named nandad, and one
# job for each cluster. alerts_test.yml shows what fires each.
groups:
  - name: nandad
    rules:
      - alert: NandadDown
        expr: up{job="nandad"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach the daemon. Read its log.
      - alert: NandadStoreFailing
        expr: nandad_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Changes cannot be stored, revocations among them. Look for a full disk.
      - alert: NandadServerFailures
        expr: |
          sum by (job, instance) (rate(nandad_dns_replies_total{rcode="SERVFAIL"}[5m]))
          / sum by (job, instance) (rate(nandad_dns_replies_total[5m])) > 0.01
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of DNS replies are SERVFAIL.
      - alert: NandadHTTPErrors
        expr: sum by (job, instance) (rate(nandad_http_requests_total{code=~"500|507"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests keep failing inside the daemon. Its log has the cause.
      - alert: NandadSigningStalled
        expr: nandad_dnssec_unsigned_agents > 0 and delta(nandad_dnssec_unsigned_agents[10m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The queue of agents without RRSIGs is not shrinking. The daemon may be short of CPU.
      - alert: NandadSigningOverBudget
        expr: rate(nandad_dns_over_budget_total[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Queries need more signatures than dnssec.denials_per_second allows, as in a flood of random names.
      - alert: NandadDescriptorsLow
        expr: process_open_fds{job="nandad"} / process_max_fds > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 80% of file descriptors are in use. Raise LimitNOFILE.
      - alert: NandadNodeOutOfStep
        expr: nandad_cluster_current == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The node is out of step with its cluster. Run nandad cluster status there.
      - alert: NandadClusterLeaderless
        expr: max by (job) (nandad_cluster_leading) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No node holds the cluster's lease, so its upkeep has stopped.
      - alert: NandadPeerForked
        expr: nandad_federation_forked == 1
        labels: {severity: critical}
        annotations:
          summary: A peer's ledger has forked. Run nandad federation status.
      - alert: NandadPeerFailing
        expr: sum by (job, instance, peer) (rate(nandad_federation_failures_total[15m])) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Calls to a peer keep failing, so its revocations may arrive late.
