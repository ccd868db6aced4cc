"""The paper's worked examples, step by step. Its servers 1 to 4 are nodes 0 to 3 here."""

from schedulers import MDS, MkMn, Reservation
from tests.schedulers.driving import Bench


def figure_2a(policy, waiting=3, **options):
    """A and B in service, and C, D and E in the buffer."""
    bench = Bench(policy, **options)
    assert bench.arrive() == "0:A 1:A"
    assert bench.arrive() == "2:B 3:B"
    assert [bench.arrive() for _ in range(waiting)] == [""] * waiting
    return bench


def test_example_1_mds():
    bench = figure_2a(MDS)
    assert bench.finish(0) == "0:C"
    assert bench.finish(0) == "0:D"
    assert bench.finish(2) == "2:C"


def test_example_2_reservation_0():
    bench = figure_2a(Reservation, t=0)
    assert bench.finish(1) == ""
    assert bench.finish(2) == "1:C 2:C"


def test_example_3_reservation_1():
    bench = figure_2a(Reservation, t=1)
    assert bench.finish(1) == "1:C"
    assert bench.finish(1) == ""
    assert bench.finish(2) == "2:C 1:D"


def test_example_4_reservation_2():
    bench = figure_2a(Reservation, t=2)
    assert bench.finish(1) == "1:C"
    assert bench.finish(1) == "1:D"
    assert bench.finish(1) == ""
    assert bench.finish(2) == "2:C 1:E"


def test_example_5_mkmn_0():
    bench = figure_2a(MkMn, t=0)
    assert bench.finish(0) == "0:C"
    assert bench.finish(0) == "0:C"


def test_example_6_mkmn_1():
    bench = figure_2a(MkMn, waiting=1, t=1)
    assert bench.finish(0) == "0:C"
    assert bench.finish(0) == ""
    assert bench.arrive() == "0:C"
