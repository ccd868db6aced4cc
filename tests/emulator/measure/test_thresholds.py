import pytest

from emulator.errors import InputError
from emulator.measure.thresholds import check_all, parse_threshold
from tests.emulator.measure.early import a_quarter, with_first_byte_at
from tests.support import simulate

SHEDDING = {"workload.rate": 1.95, "workload.timeout": 4}


@pytest.mark.parametrize(
    ("keys", "thresholds", "met", "remark"),
    [
        (SHEDDING, ["p99<5s"], [False], "requests failed"),
        (SHEDDING, ["p99<5s", "failed>1%"], [False, True], "requests failed"),
        (SHEDDING, ["max<5s", "failed<60%"], [True, True], None),
        (SHEDDING, ["max<5s", "failed<1%"], [True, False], None),
        ({"workload": {"rate": 1e-6, "duration": 1}}, ["failed<1%"], [False], "no request"),
        ({"workload": {"rate": 1e-6, "duration": 1}}, ["throughput<5"], [False], "no request"),
        ({"workload.rate": 2.01}, ["p99<1h"], [False], "overloaded"),
        (SHEDDING, ["ttfb.p99<5s"], [False], "requests failed"),
        ({"workload.rate": 2.01}, ["first_byte.p99<1h"], [False], "overloaded"),
        ({"workload.write_share": 1}, ["throughput<1MB/s"], [False], "a figure of reads"),
        ({}, ["first_byte.p99.99<1h"], [True], "to be sure"),
        ({}, ["p99.99<1h"], [True], "to be sure"),
        ({}, ["mean<2.45s"], [False], "includes the limit"),
    ],
)
def test_a_threshold_is_not_met_by_default(keys, thresholds, met, remark):
    checks = check_all([parse_threshold(text) for text in thresholds], simulate(keys))
    assert [check.met for check in checks] == met
    assert remark in checks[0].remark if remark else checks[0].remark is None


def checked(result, *thresholds):
    return check_all([parse_threshold(text) for text in thresholds], result)


def test_the_first_byte_has_its_own_figures_and_doubts():
    result = with_first_byte_at(a_quarter)
    first, whole = result.first_byte_seconds, result.latency_seconds
    names = "first_byte.p99", "first_byte_p99", "TTFB.p99", "ttfb_p99", "first_byte_seconds.p99"
    checks = checked(result, *(f"{name} < {whole.p99 / 2}s" for name in [*names, "p99"]))
    assert [check.met for check in checks] == [True] * 5 + [False]
    assert checked(result, "ttfb.p99.9<1h")[0].value == first.p999
    near = checked(result, f"ttfb.mean<{first.mean}s", f"ttfb.mean<{whole.mean}s")
    assert ("includes the limit" in near[0].remark, near[1].remark) == (True, None)


def test_a_unit_makes_the_throughput_one_of_bytes():
    result = simulate({"objects.size": "1MB", "workload.arrivals": "constant"})
    limits = "0.9MB/s", "1.1MB/s", "7Mbit/s", "9 Mbit/s", "0.9", "1.1"
    checks = checked(result, *(f"throughput>{limit}" for limit in limits))
    assert [check.met for check in checks] == [True, False] * 3
    assert (checks[0].value, checks[0].shown[-4:]) == (pytest.approx(1e6, rel=0.01), "MB/s")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("ttfb<50ms", "first_byte.p99<50ms"),
        ("first_byte.failed<1", "name a figure"),
        ("first_byte.p99<5MB/s", "not a duration"),
        ("throughput>200Mb/s", "bits or bytes"),
        ("throughput>250/s", "a plain number"),
        ("throughput>5ms", "not a bandwidth"),
        ("failed<5MB/s", "a percentage"),
    ],
)
def test_a_threshold_that_makes_no_sense_is_refused(text, advice):
    with pytest.raises(InputError, match=advice):
        parse_threshold(text)
