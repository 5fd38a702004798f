"""The alert rules, evaluated with promtool."""

import re
import subprocess

import yaml
from prometheus_client import REGISTRY

import eigenmap_service.plane  # noqa: F401  (registers every metric)
from tests.deployment.test_kubernetes import find
from tests.programs import require_program

REQUESTS = 'eigenmap_requests_total{model="m"}'
ROWS = 'eigenmap_rows_total{model="m"}'
RAISED = 'eigenmap_alarm_changes_total{{model="m",change="raised",cause="{}"}}'
BUCKET = 'eigenmap_request_seconds_bucket{{model="m",le="{}"}}'
# Twenty minutes of each series, at one sample a minute.
HEALTHY = {
    'up{job="eigenmap"}': "1+0x20",
    REQUESTS: "0+1000x20",
    ROWS: "0+1000x20",
    'eigenmap_errors_total{model="m",code="invalid_input"}': "0+500x20",
    **{BUCKET.format(bound): "0+1000x20" for bound in ("2.5", "10.0", "+Inf")},
    'eigenmap_drifted{model="m"}': "0+0x20",
    'eigenmap_novel_share{model="m"}': "NaN NaN 0.01+0x18",
}
SCENARIOS = [
    (None, {}),
    (None, {'eigenmap_drifted{model="m"}': "1+0x20", ROWS: "5+0x20"}),
    (None, {'eigenmap_drifted{model="m"}': "0+0x17 1+0x2"}),
    # One burst of unusual rows, followed by no traffic.
    (None, {'eigenmap_drifted{model="m"}': "0+0x7 1+0x12", ROWS: "0+0x7 1000+0x12"}),
    (None, {'eigenmap_novel_share{model="m"}': "0+0x12 0.4+0x7", ROWS: "0+0x12 1000+0x7"}),
    ("EigenmapDown", {'up{job="eigenmap"}': "0+0x20"}),
    ("EigenmapFailing", {'eigenmap_errors_total{model="m",code="internal"}': "0+20x20"}),
    ("EigenmapOverloaded", {'eigenmap_errors_total{model="m",code="overloaded"}': "0+20x20"}),
    ("EigenmapSlow", {BUCKET.format("2.5"): "0+900x20"}),
    ("EigenmapVersionRejected", {'eigenmap_rejected_versions{model="m"}': "1+0x20"}),
    ("EigenmapDrift", {'eigenmap_drifted{model="m"}': "1+0x20"}),
    ("EigenmapNovelRows", {'eigenmap_novel_share{model="m"}': "0.4+0x20"}),
    (None, {RAISED.format("series"): "0+0x4 1+0x15", RAISED.format("mix"): "0+0x17 1+0x2"}),
    ("EigenmapSeriesFault", {RAISED.format("series"): "0+0x17 1+0x2"}),
    ("EigenmapWebhookFailing", {'eigenmap_webhooks_total{outcome="failed"}': "0+0x17 1+0x2"}),
    ("EigenmapMonitorImpaired", {"eigenmap_redis_down": "1+0x20"}),
]


def case(alert, changes):
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
    query = 'count by (alertname) (ALERTS{alertstate="firing"})'
    return {
        "interval": "1m",
        "input_series": [{"series": s, "values": v} for s, v in (HEALTHY | changes).items()],
        "promql_expr_test": [{"expr": query, "eval_time": "20m", "exp_samples": firing}],
    }


def test_each_scenario_fires_exactly_its_own_alert(tmp_path):
    rules = find("monitoring", "PrometheusRule")
    alerts = {rule["alert"] for group in rules["groups"] for rule in group["rules"]}
    assert alerts == {alert for alert, _ in SCENARIOS if alert}
    cases = {"rule_files": ["rules.yaml"], "tests": [case(*scenario) for scenario in SCENARIOS]}
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
    (tmp_path / "cases.yaml").write_text(yaml.safe_dump(cases))
    command = [require_program("promtool"), "test", "rules", "cases.yaml"]
    subprocess.run(command, cwd=tmp_path, check=True)


def test_the_rules_use_metrics_that_the_server_has():
    used = re.findall(r"eigenmap_\w+", str(find("monitoring", "PrometheusRule")))
    families = {re.sub("_(total|bucket)$", "", name) for name in used}
    assert families <= {family.name for family in REGISTRY.collect()}


def test_prometheus_scrapes_the_service_with_the_servers_key():
    scrape, service = find("monitoring", "ServiceMonitor"), find("base", "Service")
    (endpoint,) = scrape["endpoints"]
    assert scrape["selector"]["matchLabels"] == service["selector"]
    assert endpoint["port"] in {port["name"] for port in service["ports"]}
    variables = find("base", "Deployment")["template"]["spec"]["containers"][0]["env"]
    key = next(v for v in variables if v["name"] == "EIGENMAP_API_KEY")
    assert endpoint["authorization"]["credentials"] == key["valueFrom"]["secretKeyRef"]
