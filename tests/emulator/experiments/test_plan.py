import json
from pathlib import Path

import emulator
from emulator.experiments.plan import Goal, _candidates

GOAL = ["plan", "--rate", 80, "--size", "1MiB", "--max-nodes", 3, "--failures", 1, "--json"]


def test_the_winners_config_meets_the_target(mdsq):
    done = mdsq(*GOAL, "--p99", "50ms", "--top", 2, "--policy", "mds,fork-join")
    options = json.loads(done.out)["options"]
    assert (done.status, len(options)) == (0, 2)
    assert [o["storage_overhead"] for o in options] == sorted(o["n"] / o["k"] for o in options)
    assert {o["healthy"]["method"] for o in options} == {"analysis", "virtual clock"}
    for changes in {}, {"nodes.failed": [0]}:
        assert emulator.run(emulator.load_config("plan.toml", changes)).latency_seconds.p99 < 0.05
    beyond = {"nodes.failed": [0], "workload.rate": 1.4 * options[0]["max_rate"]}
    assert emulator.run(emulator.load_config("plan.toml", beyond)).latency_seconds.p99 > 0.05
    assert mdsq(*GOAL, "--p99", "50ms").status == 2  # it would replace plan.toml


def test_the_nearest_is_shown_when_nothing_meets_the_target(mdsq):
    done = mdsq(*GOAL, "--p99", "1ms", "--policy", "mds")
    advice = json.loads(done.out)
    assert (done.status, advice["options"], Path("plan.toml").exists()) == (3, [], False)
    assert advice["nearest"][0]["with_failures"]["p99_seconds"] > 0.001


def test_a_policy_that_reads_a_node_twice_is_offered_only_with_replicas():
    assert {each.k for each in _candidates(Goal(1, 1, 1, 1, 4, 1, 1), ["mkmn"])} == {1}
