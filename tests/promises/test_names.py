"""The names that were released are all still there. Add to these lists; never take from them."""

import importlib
import inspect
import json

import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families

import emulator
from emulator.cli import app
from emulator.config.messages import all_keys
from tests.reference import ROOT
from tests.support import settings, started

SAVED = ROOT / "tests" / "data" / "format-1"
RELEASES = {
    "12eace6": json.loads((SAVED / "names.json").read_text()),
    "a1a6936": json.loads((SAVED.parent / "edition-2" / "names.json").read_text()),
}
SERVED = json.loads((SAVED / "served.json").read_text())


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def test_python_names(released):
    for package, names in released["python"].items():
        module = importlib.import_module(package)
        assert set(names) <= set(module.__all__)
        assert all(hasattr(module, name) for name in module.__all__)
    for name, arguments in released.get("arguments", {}).items():
        assert list(inspect.signature(getattr(emulator, name)).parameters)[: len(arguments)] == (
            arguments
        )


def test_flags_and_config_keys(released):
    commands = typer.main.get_command(app).commands
    for name, flags in released["flags"].items():
        assert set(flags) <= {
            flag for parameter in commands[name].params for flag in parameter.opts
        }
    assert set(released["keys"]) <= set(all_keys(emulator.Config))


@pytest.fixture(scope="module")
def server():
    """With node processes, since one metric exists only there."""
    keys = settings(objects__count=1, nodes__transport="http")
    with started("serve", "-n", "2", "-k", "1", *keys) as server:
        yield server


def test_metric_names_types_and_labels(server):
    families = text_string_to_metric_families(server.ask("GET", "/metrics").body.decode())
    found = {
        sample.name: (family.type, set(sample.labels))
        for family in families
        for sample in family.samples
    }
    for name, (kind, *labels) in SERVED["metrics"].items():
        assert found[name][0] == kind
        assert found[name][1] >= set(labels)


def test_routes(server):
    for method, path, status in SERVED["routes"]:
        body = b"some bytes" if method == "PUT" else None
        assert server.ask(method, path, body).status == status, (method, path)
    assert "X-Mdsq-Modelled-Seconds" in server.ask("GET", "/data/0").headers


def test_the_fields_of_the_status(server):
    status = server.status()
    parts = status | {"": status, "nodes": status["nodes"][0]}
    for part, fields in SERVED["status"].items():
        assert set(fields) <= set(parts[part])
