"""A key means one thing, and an old edition is only other values for explicit keys."""

import re
from pathlib import Path

import pytest

import emulator
from emulator import load_config
from emulator.config.ignored import warn_of_unscheduled_puts
from emulator.config.loading import flatten
from tests.reference import ROOT

QUICK = {"run.clock": "virtual", "run.payload": False, "analysis.budget": 0}
SPREAD = QUICK | {"code.n": 6, "code.k": 4, "nodes.count": 20, "objects.count": 600}
SPREAD |= {"scheduler.policy": "systematic", "workload.requests": 300}
REPLACED = QUICK | {"code.n": 6, "code.k": 3, "nodes.count": 7, "objects.count": 60}
REPLACED |= {"workload.rate": 200, "workload.duration": 2, "scheduler.policy": "systematic"}
REPLACED |= {"faults": [{"at": 0.5, "node": node, "action": "replace"} for node in (0, 1)]}
CLOSED = REPLACED | {"workload.arrivals": "closed", "workload.rate": None, "rebuild.per_node": 1}


def numbers(keys):
    result = emulator.run(load_config(keys))
    phases = [phase.to_dict() for phase in result.phases]
    return result.latency_seconds, result.requests, result.capacity, result.bytes, phases


@pytest.mark.parametrize(
    ("base", "key", "value"),
    [
        (SPREAD, "placement.rotate", True),
        (REPLACED, "placement.rotate", True),
        (REPLACED, "rebuild.after", 1),
        (REPLACED | {"workload.write_share": 0.2}, "writes.grace", 1),
        (REPLACED, "workload.clients", 3),
        (REPLACED, "workload.think", 1),
        (REPLACED, "workload.burst_factor", 9),
        (REPLACED, "workload.burst_requests", 9),
        (REPLACED, "workload.block_share", 0.1),
        (REPLACED, "nodes.service.shift", 0.1),
        (REPLACED, "nodes.service.sigma", 2),
        (REPLACED, "nodes.service.shape", 9),
        (REPLACED, "nodes.service.unit", "ms"),
        (REPLACED, "nodes.service.column", 2),
        (REPLACED, "nodes.service.count_column", 2),
        (REPLACED, "nodes.service.decimal", ","),
        (REPLACED, "objects.inline", "1MiB"),
        (REPLACED, "reads.metadata_cached", 0.5),
        (REPLACED, "reads.window", 4),
        (REPLACED | {"workload.write_share": 0.2}, "writes.window", 4),
        (REPLACED, "placement.stripes", "apart"),
        (REPLACED, "scheduler.t", 2),
        (REPLACED, "code.groups", 3),
        (CLOSED, "rebuild.parallel", 9),
        (CLOSED, "workload.rate", 9),
        (CLOSED, "workload.load", 0.1),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_key_that_is_reported_as_ignored_changes_no_number(base, key, value, caplog):
    assert numbers(base | {key: value}) == numbers(base)
    assert f"{key} is ignored" in caplog.text


@pytest.mark.parametrize(
    ("key", "value"), [("arrivals", "constant"), ("zipf", 2), ("write_share", 0.5), ("rate", 9)]
)
def test_a_key_that_a_trace_overrules_changes_no_number(key, value, caplog):
    Path("t.csv").write_text("time_s,key\n" + "".join(f"{i / 100},{i % 7}\n" for i in range(99)))
    base = QUICK | {"workload.trace.path": "t.csv", "scheduler.policy": "systematic"}
    assert numbers(base | {f"workload.{key}": value}) == numbers(base)
    assert f"workload.{key} is ignored" in caplog.text
    assert not load_config(base | {f"workload.{key}": value}).schedules_puts


@pytest.mark.parametrize(
    ("base", "change"),
    [(SPREAD, {"placement.rotate": True}), (REPLACED, {"rebuild.node_data": "10TB"})],
)
def test_an_idle_key_chose_an_algorithm_in_edition_2_and_does_not_now(base, change):
    assert numbers(base | change) == numbers(base)
    assert numbers(base | change | {"edition": 2}) != numbers(base | {"edition": 2})


def test_the_capacities_that_edition_2_gave_with_and_without_rotate():
    rates = [numbers(SPREAD | {"edition": 2, "placement.rotate": on})[2].rate for on in (0, 1)]
    assert [round(rate) for rate in rates] == [857, 992]


@pytest.mark.parametrize("base", [QUICK | {"nodes.count": 30}, SPREAD, REPLACED, CLOSED])
def test_a_key_spelled_out_at_its_default_changes_nothing(base):
    """A run is decided by its config, so equal configs give equal numbers."""
    plain = load_config(base)
    every = flatten(plain.to_dict())
    for key, value in every.items():
        assert load_config(base | {key: value}).to_dict() == plain.to_dict(), key
    # These defaults are not stated in a result.
    k, count = plain.code.k, plain.node_count
    spelled = every | {"writes.quorum": k, "nodes.count": count, "topology.hosts_per_rack": count}
    for key in "placement.balanced", "writes.scheduled", "rebuild.order", "rebuild.phases":
        del spelled[key]
    assert numbers(spelled) == numbers(base)
    assert not load_config(spelled).schedules_puts


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"objects.count": 256},
        {"objects.count": 50_000},
        {"placement.rotate": True},
        {"placement.min_up": 5},
        {"placement.stripes": "apart", "objects.stripe": "1KiB"},
        {"topology.nodes_per_host": 2},
        {"rebuild.onto": "others"},
    ],
)
def test_balancing_follows_only_the_size_of_the_cluster_and_the_domain(keys):
    def is_balanced(nodes, domain="node"):
        cluster = {"code.n": 6, "code.k": 4, "nodes.count": nodes, "placement.domain": domain}
        return load_config(cluster | keys).to_dict()["placement"]["balanced"]

    # 256 objects of 4 data blocks put 100 on each node of up to 10.
    assert [is_balanced(10), is_balanced(11), is_balanced(10, "host")] == [False, True, True]


@pytest.mark.parametrize(
    ("keys", "now", "then"),
    [
        ({}, False, False),
        ({"writes.grace": 1}, False, True),
        ({"writes.quorum": 5}, False, True),
        ({"writes.wait": "all"}, False, False),
        ({"writes.quorum": 6}, True, True),
        ({"writes.wait": "quorum"}, True, True),
        ({"workload.write_share": 0.1}, True, True),
        ({"nodes.write_service.mean": 1}, True, True),
    ],
)
def test_puts_are_scheduled_if_a_key_would_be_void_otherwise(keys, now, then, caplog):
    assert load_config(keys).schedules_puts == now
    assert load_config(keys | {"edition": 2}).schedules_puts == then
    warn_of_unscheduled_puts(load_config(keys))
    assert "writes.scheduled" not in caplog.text
    warn_of_unscheduled_puts(load_config(keys | {"writes.scheduled": False}))
    assert ("is ignored: it needs writes.scheduled = true" in caplog.text) == now


def test_what_an_edition_fills_in_is_stated_and_is_worked_out_again_after_a_change():
    keys = {"edition": 1, "workload.trace.path": "t.csv", "rebuild.phases": True}
    keys |= {"nodes.overrides": [{"nodes": 0, "service": {"mean": 1}}]}
    old = load_config(keys)
    stated = old.to_dict()
    assert (stated["rebuild"]["order"], stated["rebuild"]["phases"]) == ("found", True)
    assert (stated["placement"]["balanced"], stated["writes"]["scheduled"]) == (False, False)
    assert stated["nodes"]["overrides"][0]["service"]["commas"] == "decimal"
    for change in {"edition": 3}, {"topology.nodes_per_host": 2}, {"writes.quorum": 6}:
        assert load_config(old, change).to_dict() == load_config(keys | change).to_dict()
    assert load_config(old, {"topology.nodes_per_host": 2}).tracks_recoveries


def test_edition_1_is_nothing_but_its_keys():
    Path("s.txt").write_text("1,5\n2,5\n1,25\n")
    keys = QUICK | {"nodes.count": 14, "workload.load": 0.5, "workload.requests": 300}
    keys |= {"objects.sizes": [{"size": 1, "weight": 99}, {"size": 9000}], "workload.zipf": 1}
    keys |= {"nodes.service": {"distribution": "empirical", "path": "s.txt", "unit": "ms"}}
    old = load_config(keys | {"edition": 1})
    assert numbers(old.to_dict() | {"edition": 3}) == numbers(old)
    with pytest.raises(emulator.InputError, match="commas may part decimals or columns"):
        numbers(keys)


def test_only_the_config_package_reads_the_edition():
    readers = {
        path.relative_to(ROOT / "emulator").as_posix()
        for path in (ROOT / "emulator").rglob("*.py")
        if re.search(r"\.edition\b", path.read_text()) and path.parent.name != "config"
    }
    # The first writes it into the config that it makes, and the second has it in a cache's key.
    assert readers <= {"experiments/fitting/fit.py", "workload/population.py"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/**/*.toml")), ids=lambda p: p.stem)
def test_a_shipped_scenario_states_the_latest_edition(path):
    assert f"\nedition = {load_config().edition}\n" in path.read_text()
