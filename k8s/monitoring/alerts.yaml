# Without the Operator, `spec` can be used as a plain Prometheus rule file.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: eigenmap
spec:
  groups:
    - name: eigenmap-serving
      rules:
        - alert: EigenmapDown
          expr: absent(up{job="eigenmap"} == 1)
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: No eigenmap server answers Prometheus.
        - alert: EigenmapFailing
          expr: >
            sum by (model) (rate(eigenmap_errors_total{code="internal"}[5m]))
            / sum by (model) (rate(eigenmap_requests_total[5m])) > 0.01
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: Over 1% of the requests to {{ $labels.model }} fail in the server.
        - alert: EigenmapOverloaded
          expr: >
            sum(rate(eigenmap_errors_total{code="overloaded"}[5m]))
            / sum(rate(eigenmap_requests_total[5m])) > 0.01
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Over 1% of requests are refused because the server is at capacity.
        - alert: EigenmapSlow
          expr: >
            histogram_quantile(0.99, sum by (model, le) (rate(eigenmap_request_seconds_bucket[5m])))
            > 2.5
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Over 1% of the requests to {{ $labels.model }} take more than 2.5 s.
        - alert: EigenmapVersionRejected
          expr: max by (model, reason) (eigenmap_rejected_versions) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: A version of {{ $labels.model }} does not load ({{ $labels.reason }}).
    - name: eigenmap-monitor
      rules:
        # The window does not change without traffic, so these two rules also require new rows.
        # Each range is shorter than its `for`, or a single burst would last long enough to fire.
        - alert: EigenmapDrift
          expr: >
            max by (model) (eigenmap_drifted) == 1
            and sum by (model) (rate(eigenmap_rows_total[5m])) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The rows sent to {{ $labels.model }} differ from its training rows.
        - alert: EigenmapNovelRows
          expr: >
            max by (model) (eigenmap_novel_share) > 0.25
            and sum by (model) (rate(eigenmap_rows_total[3m])) > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: Over a quarter of the rows sent to {{ $labels.model }} are novel.
        # A fault in a series can be over before EigenmapDrift fires.
        - alert: EigenmapSeriesFault
          expr: >
            sum by (model) (increase(eigenmap_alarm_changes_total{change="raised",cause="series"}[10m]))
            > 0
          labels: {severity: warning}
          annotations:
            summary: The series sent to {{ $labels.model }} had a fault in the last 10 minutes.
        - alert: EigenmapWebhookFailing
          expr: sum(increase(eigenmap_webhooks_total{outcome="failed"}[15m])) > 0
          labels: {severity: warning}
          annotations:
            summary: A change of an alarm did not reach the webhook.
        - alert: EigenmapMonitorImpaired
          expr: max(eigenmap_redis_down) == 1 or sum(rate(eigenmap_monitor_failures_total[5m])) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The monitor is losing rows, or cannot use Redis.
