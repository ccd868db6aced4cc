groups:
  - name: mdsq
    rules:
      - record: instance:mdsq_requests:rate1m
        expr: sum without (outcome) (rate(mdsq_requests_total[1m]))
      - record: instance:mdsq_request_duration_seconds:mean1m
        expr: rate(mdsq_request_duration_seconds_sum[1m]) / (rate(mdsq_request_duration_seconds_count[1m]) > 0)
      - record: instance:mdsq_request_duration_seconds:p99_1m
        expr: histogram_quantile(0.99, rate(mdsq_request_duration_seconds_bucket[1m]))
      - record: instance:mdsq_lag_seconds:mean1m
        expr: rate(mdsq_lag_seconds_sum[1m]) / (rate(mdsq_lag_seconds_count[1m]) > 0)
      - record: instance:mdsq_node_utilisation:avg1m
        expr: avg without (node) (rate(mdsq_node_busy_seconds_total[1m]) and mdsq_node_up == 1)

      # The margin allows for the sampling error of one minute's mean.
      - alert: MdsqLatencyAboveBound
        expr: |
          instance:mdsq_request_duration_seconds:mean1m
            > ignoring (bound) 1.25 * mdsq_bound_mean_latency_seconds{bound="upper"}
          unless mdsq_arrivals_poisson_distance > 0.15
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Mean latency is over 25% above its upper bound; look for a slow node or host lag.

      # A reservation policy saturates while nodes are still idle, so either sign counts.
      - alert: MdsqNearSaturation
        expr: |
          instance:mdsq_requests:rate1m / ignoring (bound) mdsq_bound_max_throughput{bound="lower"} > 0.9
          or instance:mdsq_node_utilisation:avg1m > 0.9
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The load is above 90% of what the cluster can bear.

      - alert: MdsqNodeDown
        expr: mdsq_node_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Node {{ $labels.node }} is down.

      - alert: MdsqHostLag
        expr: instance:mdsq_lag_seconds:mean1m / instance:mdsq_request_duration_seconds:mean1m > 0.05
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of the latency is the host's and not the model's.
