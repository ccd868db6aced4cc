"""The hop through a primary, and the threads that a sub-read holds."""

import heapq
import itertools
import random
from collections import defaultdict, deque

import numpy as np
import pytest

from emulator import InputError
from tests.support import assert_mean, scenario, simulate

SIX = {"code.n": 6, "code.k": 4, "scheduler.policy": "systematic", "placement.primary": True}
FIXED = {"nodes.service.distribution": "deterministic"}
ONCE = {"workload": {"arrivals": "constant", "rate": 1e-3, "requests": 1, "warmup": 0}}


def naive(queues, threads, rate, requests):
    """A 4+2 pool on six OSDs, whose group g starts at OSD g. Each piece of work is a generator: it
    yields an op queue to wait for one of its threads, or a time to wait until."""
    rng, order, events, latencies = random.Random(1), itertools.count(), [], []
    free, lines, disk_free_at = defaultdict(lambda: threads), defaultdict(deque), [0.0] * 6
    clock = [0.0]

    def later(time, work):
        heapq.heappush(events, (time, next(order), work))

    def let_go(queue):
        if lines[queue]:
            later(clock[0], lines[queue].popleft())
        else:
            free[queue] += 1

    def sub_read(osd, group, answers, arrival):
        yield osd, group % queues
        disk_free_at[osd] = max(clock[0], disk_free_at[osd]) + rng.expovariate(1)
        yield disk_free_at[osd]
        let_go((osd, group % queues))
        yield group, group % queues
        let_go((group, group % queues))
        answers.append(osd)
        if len(answers) == 4:
            latencies.append(clock[0] - arrival)

    def read():
        arrival, group, answers = clock[0], rng.randrange(6), []
        later(arrival + rng.expovariate(rate), read())
        yield group, group % queues
        for block in range(4):
            later(clock[0], sub_read((group + block) % 6, group, answers, arrival))
        let_go((group, group % queues))

    later(0.0, read())
    while len(latencies) < requests:
        clock[0], _, work = heapq.heappop(events)
        for wanted in work:
            if isinstance(wanted, float):
                later(wanted, work)
            elif free[wanted]:
                free[wanted] -= 1
                continue
            else:
                lines[wanted].append(work)
            break
    return np.mean(latencies), np.quantile(latencies, 0.99)


@pytest.mark.slow
@pytest.mark.parametrize(("queues", "threads"), [(1, 1), (1, 5), (3, 1)])
def test_op_threads_match_a_naive_twin(queues, threads):
    keys = {"nodes.op_queues": queues, "nodes.op_threads": threads, "placement.rotate": True}
    keys |= {"objects.count": 60, "workload": {"rate": 0.6, "requests": 400_000}}
    latency = simulate(SIX | keys).latency_seconds
    mean, p99 = naive(queues, threads, 0.6, 200_000)
    assert latency.mean == pytest.approx(mean, rel=0.02)
    assert latency.p99 == pytest.approx(p99, rel=0.04)


def test_threads_alone_leave_one_disk_an_mm1_queue_and_the_breakdown_shows_their_part():
    """With t threads a read waits for one while t others are ahead of it, which is rho^t of the
    time. It then waits as long as it would in all."""
    keys = {"code.n": 1, "code.k": 1, "scheduler.policy": "systematic", "nodes.op_queues": 1}
    keys |= {"nodes.op_threads": 2, "workload": {"rate": 0.4, "requests": 400_000}}
    result = simulate(keys)
    assert_mean(result, 1 / (1 - 0.4))
    parts = result.breakdown.all.seconds
    assert parts["threads"] == pytest.approx(0.4**2 / (1 - 0.4), rel=0.05)
    assert sum(parts.values()) == pytest.approx(result.latency_seconds.mean)


def test_too_few_threads_leave_a_nodes_workers_idle():
    keys = {"code.n": 1, "code.k": 1, "scheduler.policy": "systematic", "nodes.workers": 8}
    result = simulate(keys | {"nodes.op_queues": 1, "nodes.op_threads": 3})
    assert (result.capacity.method, result.capacity.rate) == (
        "measured",
        pytest.approx(3, rel=0.03),
    )


@pytest.mark.parametrize(("write_share", "seconds"), [(0, 1 + 1 + 3 + 4), (1, 4 + 5 + 1 + 1)])
def test_the_bytes_go_through_the_primarys_link(write_share, seconds):
    """A block takes 1 s on a link. The primary's own block needs none, the others queue for its
    link one after another, and the whole object takes 4 s between it and the front end."""
    keys = {"topology.host_bandwidth": 100, "objects.size": 400, "run.payload": True}
    result = simulate(SIX | FIXED | ONCE | keys | {"workload.write_share": write_share})
    assert (result.writes or result).latency_seconds.mean == seconds
    assert result.capacity.rate == pytest.approx(1 / (4 + (5 if write_share else 3)), rel=0.03)


@pytest.mark.parametrize(("primary", "blocks"), [(False, 4), (True, 3 + 4)])
def test_a_primary_reads_again_from_the_start_when_its_group_loses_a_node(primary, blocks):
    keys = {"placement.primary": primary, "nodes.detection": 5, "objects.size": 400}
    result = simulate(SIX | FIXED | ONCE | keys, faults=[{"at": 0.5, "node": 2, "action": "hang"}])
    assert (result.latency_seconds.mean, result.bytes.sent) == (6.5, 100 * blocks)


@pytest.mark.parametrize(("lease", "seconds"), [(None, 1), (4, 1), (2, 20 - 3 + 1)])
def test_a_hung_parity_node_stalls_its_group_once_the_lease_has_run_out(lease, seconds):
    workload = {"arrivals": "constant", "rate": 1 / 3, "requests": 2, "warmup": 0}
    keys = {"nodes.detection": 20, "nodes.lease": lease, "nodes.workers": 9, "workload": workload}
    result = simulate(SIX | FIXED | keys, faults=[{"at": 0, "node": 5, "action": "hang"}])
    assert result.latency_seconds.max == seconds


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"scheduler.policy": "mds"}, "central queue"),
        ({"rebuild.priority": "low"}, "order of arrival"),
        ({"degraded.when": "busy"}, "node is busy"),
        ({"scheduler": {"policy": "hedged", "cancel": "queued"}}, "which jobs have begun"),
    ],
)
def test_what_needs_the_policys_own_queues_is_refused_or_left_out_of_a_system(keys, fix):
    with pytest.raises(InputError, match=f"nodes.op_queues: .*{fix}"):
        scenario(SIX | {"nodes.op_queues": 1} | keys)
    assert scenario({"system": "ceph"}).nodes.op_queues == 1
    assert scenario({"system": "ceph"} | keys).nodes.op_queues is None
