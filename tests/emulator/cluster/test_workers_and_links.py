"""Time outside the disk, against exact results."""

import math
import runpy

import pytest

import emulator
from emulator import InputError
from emulator.config.plugins import POLICIES, Registry
from schedulers import PolicyError
from tests.reference import ROOT
from tests.support import assert_mean, scenario, simulate

ONE_NODE = {"code.n": 1, "code.k": 1, "workload.requests": 60_000}


def erlang_c_latency(servers, rate):
    waiting = rate**servers / math.factorial(servers) / (1 - rate / servers)
    waits = waiting / (waiting + sum(rate**i / math.factorial(i) for i in range(servers)))
    return 1 + waits / (servers - rate)


@pytest.mark.parametrize("policy", POLICIES.names())
def test_a_node_with_workers_is_erlangs_queue(policy):
    result = simulate(
        ONE_NODE | {"nodes.workers": 4, "scheduler.policy": policy}, workload={"load": 0.8}
    )
    assert result.offered_rate == pytest.approx(3.2)
    assert_mean(result, erlang_c_latency(4, 3.2))
    assert result.nodes[0].utilisation == pytest.approx(0.8, rel=0.02)
    assert result.verdict.status == "not-applicable"


def test_replicas_with_workers_share_one_queue():
    keys = {"code.kind": "replication", "code.n": 3, "nodes.workers": 2, "workload.rate": 5}
    assert_mean(simulate(ONE_NODE | keys), erlang_c_latency(6, 5))


def test_fork_join_cancels_the_right_one_of_a_nodes_jobs():
    """Each read takes a worker on both nodes until the faster answers: M/M/3 at twice the speed."""
    keys = {"code.n": 2, "nodes.workers": 3, "scheduler.policy": "fork-join", "workload.rate": 4}
    assert_mean(simulate(ONE_NODE | keys), erlang_c_latency(3, 2) / 2)


def test_a_plug_in_that_cannot_tell_a_nodes_jobs_apart_is_stopped(monkeypatch):
    plugin = runpy.run_path(str(ROOT / "tests/data/format-1/plugins.py"))["Inspector"]
    find = Registry.find
    monkeypatch.setattr(Registry, "find", lambda self, n: plugin if n == "mds" else find(self, n))
    with pytest.raises(PolicyError, match=r"nodes\.workers = 1"):
        simulate({"nodes.workers": 2})
    in_transit = {"topology.host_bandwidth": 600, "workload.write_share": 0.2, "workload.rate": 0.3}
    assert simulate(in_transit).requests.failed == 0


@pytest.mark.parametrize("link", ["host", "rack"])
@pytest.mark.parametrize("write_share", [0, 1])
def test_a_link_is_an_m_d_1_queue(link, write_share):
    keys = {"nodes.service.mean": 0, f"topology.{link}_bandwidth": "2.4 kbit/s"}
    result = simulate(ONE_NODE | keys, workload={"load": 0.7, "write_share": write_share})
    assert_mean(result.writes or result, 1 + 0.7 / (2 * (1 - 0.7)))
    assert [(each.link, round(each.utilisation, 1)) for each in result.links] == [
        (f"{link} 0", 0.7)
    ]


def test_a_node_does_not_wait_for_its_link():
    """A disk's departures are Poisson, so its M/M/1 time and the link's M/D/1 time add up."""
    result = simulate(ONE_NODE | {"topology.host_bandwidth": 300, "workload.rate": 0.6})
    assert_mean(result, 1 / (1 - 0.6) + 1 + 0.6 / (2 * (1 - 0.6)))


def test_blocks_cross_their_hosts_link_and_then_the_racks():
    keys = {
        "code": {"n": 4, "k": 4},
        "objects.size": 400,
        "nodes.service.distribution": "deterministic",
        "topology": {"nodes_per_host": 2, "host_bandwidth": 100, "rack_bandwidth": 400},
        "workload": {"arrivals": "constant", "rate": 0.01, "requests": 3},
    }
    # Two blocks leave each host, at 2 s and 3 s, and the last pair takes turns on the rack's link.
    assert simulate(keys).latency_seconds.max == pytest.approx(3.5)


def test_overhead_shifts_the_latency_and_the_bounds_by_as_much():
    plain, shifted = simulate(), simulate({"frontend.overhead": 0.5})
    assert shifted.latency_seconds.mean == pytest.approx(plain.latency_seconds.mean + 0.5)
    for name in "mean_latency_seconds", "p99_latency_seconds":
        for (_, before), (_, after) in zip(
            *(getattr(r.bounds, name) for r in (plain, shifted)), strict=True
        ):
            assert after == pytest.approx(before + 0.5)
    assert shifted.verdict.status == "consistent"


def test_a_timeout_counts_the_overhead():
    keys = {"frontend.overhead": 2, "workload.timeout": 5, "workload.rate": 1.8}
    assert 4.9 < simulate(keys).latency_seconds.max <= 5
    with pytest.raises(InputError, match=r"workload\.timeout"):
        scenario(keys | {"workload.timeout": 2})


def test_hedging_in_steps_at_no_load():
    """With j nodes asked an answer comes at rate j, and one more is asked after each delay."""
    delay, mean, unanswered = 0.4, 0.0, 1.0
    for asked in 1, 2, 3:
        mean += unanswered * (1 - math.exp(-asked * delay)) / asked
        unanswered *= math.exp(-asked * delay)
    mean += unanswered / 4
    hedged = {"policy": "hedged", "delay": delay, "step": 1}
    result = simulate(ONE_NODE | {"code.n": 4, "workload.rate": 1e-4}, scheduler=hedged)
    assert_mean(result, mean)


@pytest.mark.parametrize(
    ("text", "bytes_a_second"), [("25Gbit/s", 3.125e9), ("10 Gbps", 1.25e9), ("100MB/s", 1e8)]
)
def test_bandwidths_in_bits(text, bytes_a_second):
    config = emulator.load_config({"topology.host_bandwidth": text})
    assert config.topology.host_bandwidth == bytes_a_second


@pytest.mark.parametrize("text", ["10Gb/s", "10GBps"])
def test_a_bandwidth_that_could_be_either_is_refused(text):
    with pytest.raises(InputError, match="bits or bytes"):
        emulator.load_config({"topology.host_bandwidth": text})
