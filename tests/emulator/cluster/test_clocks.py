import asyncio
import time

import aiohttp
import pytest

import emulator
from codes import ReedSolomon
from emulator.cluster import alarm
from emulator.cluster.clock import Clock, RealClock
from emulator.experiments.experiment import Experiment
from tests.support import scenario, simulate

QUICK = {
    "nodes.service.mean": "1ms",
    "workload.rate": 1000,
    "workload.requests": 300,
    "run.payload": True,
}


def test_the_same_seed_gives_the_same_result_and_its_config_reproduces_it():
    first = simulate({"scheduler.policy": "least-loaded", "seed": 7})
    assert emulator.run(emulator.load_config(first.config)) == first
    assert (
        simulate({"scheduler.policy": "least-loaded", "seed": 8}).latency_seconds
        != first.latency_seconds
    )


def course(keys):
    experiment, rows = Experiment(scenario(QUICK | keys)), []
    experiment.sinks.append(
        lambda records: rows.extend(
            zip(records.request, records.arrival, records.modelled_end, strict=True)
        )
    )
    return asyncio.run(experiment.run()), rows


REAL_CLUSTER = {
    "nodes": {"count": 24, "workers": 2},
    "topology": {"nodes_per_host": 2, "host_bandwidth": "10Mbit/s"},
    "placement.domain": "host",
    "frontend.overhead": "1ms",
    "workload.write_share": 0.3,
    "rebuild": {"onto": "others", "priority": "low", "writes": "scheduled"},
    "faults": [{"at": 0.1, "host": 1}],
}


@pytest.mark.parametrize("more", [{}, {"scheduler.policy": "hedged"}, REAL_CLUSTER])
def test_both_clocks_follow_the_same_course(more):
    keys = {"faults": [{"at": 0.1, "node": 1, "action": "replace"}]} | more
    (real, real_rows), (virtual, virtual_rows) = (
        course(keys | {"run.clock": clock}) for clock in ("real", "virtual")
    )
    assert real_rows == virtual_rows
    assert real.lag_seconds.mean > virtual.lag_seconds.mean == 0
    assert real.latency_seconds.mean == pytest.approx(
        virtual.latency_seconds.mean + real.lag_seconds.mean
    )


def test_two_policies_see_the_same_arrivals():
    arrivals = [
        sorted(row[:2] for row in course({"scheduler.policy": policy})[1])
        for policy in ("mds", "random")
    ]
    assert arrivals[0] == arrivals[1]


def test_ties_run_in_the_order_of_scheduling():
    clock, seen = Clock(), []
    for when, name in (2, "c"), (1, "a"), (1, "b"):
        clock.at(when, lambda now, name: seen.append(name), name)
    asyncio.run(clock.run())
    assert seen == ["a", "b", "c"]


@pytest.mark.parametrize("has_timerfd", [True, False])
def test_the_real_clock_is_never_early_and_sleeps_between_events(has_timerfd, monkeypatch):
    if not has_timerfd:
        monkeypatch.setattr(alarm, "_libc", None)
    clock, lateness = RealClock(), []
    for i in range(4):
        clock.at(0.05 * i, lambda now, _: lateness.append(clock.now() - now))
    clock.stop_at(0.2)
    before = time.thread_time()
    asyncio.run(clock.run())
    assert len(lateness) == 4
    assert min(lateness) >= 0
    assert time.thread_time() - before < 0.1


def test_a_host_that_cannot_keep_up_is_inconclusive():
    result = simulate(
        {
            "run.clock": "real",
            "nodes.service.mean": "1us",
            "workload.load": 0.5,
            "workload.requests": 5000,
        }
    )
    assert result.verdict.status == "inconclusive"
    assert "this machine added" in result.verdict.reason


def test_run_works_inside_a_running_loop():
    async def notebook():
        return simulate(), await emulator.run_async(scenario())

    blocking, awaited = asyncio.run(notebook())
    assert blocking == awaited == simulate()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "code.kind": "product-matrix-msr",
            "nodes.failed": [0],
            "workload": {"read": "block", "block": 0},
        },
    ],
)
def test_large_objects_are_decoded_off_the_loop(keys):
    result = simulate(
        QUICK
        | keys
        | {
            "run.clock": "real",
            "objects.size": 5 * 2**20 + 3,
            "objects.count": 1,
            "workload.requests": 5,
        }
    )
    assert (result.requests.verified, result.requests.corrupt) == (5, 0)


def slow_decoder(monkeypatch):
    decode = ReedSolomon.decode

    def slowly(self, blocks, size):
        time.sleep(0.05 * (size > 2**20))
        return decode(self, blocks, size)

    monkeypatch.setattr(ReedSolomon, "decode", slowly)


LARGE = {"objects.size": "2MiB", "objects.count": 1, "run.payload": True, "run.clock": "real"}


def test_the_time_that_a_large_object_takes_to_decode_is_lag(monkeypatch):
    slow_decoder(monkeypatch)
    keys = LARGE | {"nodes.service.mean": "5ms", "workload.rate": 50, "workload.requests": 8}
    real, virtual = simulate(keys), simulate(keys | {"run.clock": "virtual", "run.payload": False})
    assert real.lag_seconds.mean > 0.05
    modelled = real.latency_seconds.mean - real.lag_seconds.mean
    assert modelled == pytest.approx(virtual.latency_seconds.mean)
    assert "this machine added" in real.verdict.reason


def test_a_served_read_gives_its_modelled_time_without_the_decoding(monkeypatch):
    slow_decoder(monkeypatch)
    config = scenario(LARGE | {"nodes.service": {"mean": "20ms", "distribution": "deterministic"}})

    async def header():
        async with (
            emulator.serve(config) as cluster,
            aiohttp.ClientSession() as http,
            http.get(f"{cluster.url}/data/0") as response,
        ):
            await response.read()
            return float(response.headers["X-Mdsq-Modelled-Seconds"])

    assert asyncio.run(header()) == pytest.approx(0.02)
