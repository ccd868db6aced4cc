"""The shipped Prometheus, Grafana and compose files."""

import json
import math
import subprocess
import sys
import urllib.parse
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.reference import ROOT
from tests.support import MDSQ, free_port, started, tool, until

FOLDER = ROOT / "configs" / "monitoring"
DASHBOARD = json.loads((FOLDER / "grafana" / "dashboards" / "mdsq.json").read_text())
RULES = yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"][0]["rules"]


def test_every_query_gives_finite_data_on_a_real_prometheus():
    prometheus, address = tool("prometheus"), f"127.0.0.1:{free_port()}"
    with started("serve", "--service", "2ms") as server, ExitStack() as stack:
        instance = server.url.removeprefix("http://")
        config = yaml.safe_load(
            (FOLDER / "prometheus.yml").read_text().replace("127.0.0.1:9000", instance)
        )
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
        Path("prometheus.yml").write_text(yaml.safe_dump(config))
        for command in (
            [
                prometheus,
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=data",
                f"--web.listen-address={address}",
            ],
            [*MDSQ, "load", server.url, "--rate", "100", "--duration", "90s"],
        ):
            process = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)

        def values(query):
            query = query.replace("$instance", instance).replace("$__rate_interval", "10s")
            try:
                with urllib.request.urlopen(
                    f"http://{address}/api/v1/query?query={urllib.parse.quote(query)}"
                ) as response:
                    return [
                        float(series["value"][1])
                        for series in json.load(response)["data"]["result"]
                    ]
            except OSError:
                return []

        until(lambda: values("instance:mdsq_lag_seconds:mean1m and mdsq_arrival_rate > 10"), 80)
        queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
        for query in queries + [rule["record"] for rule in RULES if "record" in rule]:
            found = values(query)
            assert found, query
            assert all(map(math.isfinite, found)), query

        server.fault("fail", 0, 1)
        until(lambda: values('mdsq_bound_max_throughput{bound="upper"}') == [800])


def test_each_alert_fires_and_is_silent():
    healthy = {
        'mdsq_requests_total{outcome="ok"}': "0+1000x60",
        "mdsq_request_duration_seconds_count": "0+1000x60",
        "mdsq_request_duration_seconds_sum": "0+12x60",
        "mdsq_lag_seconds_count": "0+1000x60",
        "mdsq_lag_seconds_sum": "0+0.1x60",
        'mdsq_bound_mean_latency_seconds{bound="upper"}': "0.012x60",
        'mdsq_bound_max_throughput{bound="lower"}': "400x60",
        "mdsq_arrivals_poisson_distance": "0.02x60",
        'mdsq_node_up{node="3"}': "1x60",
        'mdsq_node_busy_seconds_total{node="3"}': "0+2.5x60",
    }
    slow = {"mdsq_request_duration_seconds_sum": "0+20x60"}
    cases = [
        (None, {}),
        ("MdsqLatencyAboveBound", slow),
        (None, slow | {"mdsq_arrivals_poisson_distance": "0.6x60"}),
        ("MdsqNearSaturation", {'mdsq_requests_total{outcome="ok"}': "0+3900x60"}),
        ("MdsqNearSaturation", {'mdsq_node_busy_seconds_total{node="3"}': "0+9.5x60"}),
        ("MdsqNodeDown", {'mdsq_node_up{node="3"}': "0x60"}),
        ("MdsqHostLag", {"mdsq_lag_seconds_sum": "0+2x60"}),
    ]
    assert {name for name, _ in cases} - {None} == {
        rule["alert"] for rule in RULES if "alert" in rule
    }
    tests = [
        {
            "interval": "10s",
            "input_series": [
                {"series": series, "values": values}
                for series, values in (healthy | changes).items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "5m",
                    "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1}]
                    if name
                    else [],
                }
            ],
        }
        for name, changes in cases
    ]
    Path("rules_test.yml").write_text(
        yaml.safe_dump(
            {
                "rule_files": [str(FOLDER / "rules.yml")],
                "evaluation_interval": "10s",
                "tests": tests,
            }
        )
    )
    for arguments in (
        ["test", "rules", "rules_test.yml"],
        ["check", "config", FOLDER / "prometheus.yml"],
    ):
        done = subprocess.run([tool("promtool"), *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def assert_kept(ours, theirs, where):
    if isinstance(ours, dict):
        for key, value in ours.items():
            assert value is None or key in theirs, f"Grafana's model has no {where}.{key}"
            assert_kept(value, theirs.get(key), f"{where}.{key}")
    elif isinstance(ours, list):
        for place, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_kept(*pair, f"{where}[{place}]")
    else:
        assert ours == theirs, where


def test_the_dashboard_survives_grafanas_own_model():
    from grafana_foundation_sdk.cog.encoder import JSONEncoder
    from grafana_foundation_sdk.cog.plugins import register_default_plugins
    from grafana_foundation_sdk.models.dashboard import Dashboard

    def check(dashboard):
        assert_kept(
            dashboard, json.loads(JSONEncoder().encode(Dashboard.from_json(dashboard))), "dashboard"
        )

    register_default_plugins()
    check(DASHBOARD)
    panel = DASHBOARD["panels"][0]
    with pytest.raises(AssertionError, match="exrp"):
        check(
            DASHBOARD
            | {"panels": [panel | {"targets": [{"refId": "A", "expr": "up", "exrp": "up"}]}]}
        )


def test_the_compose_file_fits_its_schema_and_mounts_what_exists():
    command = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        FOLDER / "compose.yaml",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    for service in yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"].values():
        assert all(
            (FOLDER / volume.split(":")[0]).exists() for volume in service.get("volumes", [])
        )
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
