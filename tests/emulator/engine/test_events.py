import math
import os
import random

import pytest

from emulator.engine.events import Agenda, Call, HeapqAgenda, Stop
from schedulers.compiled import engine_name
from tests.support import tool

BOTH = pytest.mark.parametrize("kind", [Agenda, HeapqAgenda])


def test_these_tests_run_on_the_engine_that_was_asked_for():
    tool("cc")
    assert engine_name() == os.environ.get("MDSQ_ENGINE", "compiled")


@BOTH
@pytest.mark.parametrize("seed", range(10))
def test_events_fire_in_the_order_that_a_stable_sort_gives(kind, seed):
    rng, agenda, added, fired = random.Random(seed), kind(0.0), [], []

    def add(now):
        added.append(now + rng.choice([0, 1, 2, 10 * rng.random()]))
        agenda.add(added[-1], Call(fire, len(added) - 1))

    def fire(now, number):
        fired.append(number)
        assert now == agenda.now == added[number]
        for _ in range(rng.choice([0, 0, 1, 1, 4]) * (len(added) < 2000)):
            add(now)

    for _ in range(50):
        add(0.0)
    while agenda.next_time() < math.inf:
        agenda.run(agenda.now + 3 * rng.random() + 9 * (rng.random() < 0.1), rng.randint(1, 40))
    assert fired == sorted(range(len(added)), key=added.__getitem__)


@BOTH
def test_a_run_ends_at_its_time_at_its_count_or_when_stopped(kind):
    agenda, fired = kind(0.0), []
    for time in range(1, 8):
        agenda.add(time, Call(lambda now, _: fired.append(now)))
    agenda.add(5, Stop(agenda))
    agenda.run(2, 100)
    assert fired == [1, 2]
    agenda.run(math.inf, 1)
    assert fired == [1, 2, 3]
    agenda.run(math.inf, 100)
    assert (fired, agenda.next_time()) == ([1, 2, 3, 4, 5], 6)
