import pytest

from emulator.measure.thresholds import check_all, parse_threshold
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
        ({}, ["p99.99<1h"], [True], "to be sure"),
        ({}, ["mean<2.45s"], [False], "includes the limit"),
    ],
)
def test_a_threshold_is_not_met_by_default(keys, thresholds, met, remark):
    checks = check_all([parse_threshold(text) for text in thresholds], simulate(keys))
    assert [check.met for check in checks] == met
    assert remark in checks[0].remark if remark else checks[0].remark is None
