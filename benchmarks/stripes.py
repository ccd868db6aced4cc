"""What a job costs in a request of many stripes, in time and in memory."""

import functools
from collections.abc import Iterator

from benchmarks.timed_run import scenario, timed
from benchmarks.timing import MDSQ, Row, in_turns, run_process

JOBS, STRIPES = 3_000_000, 32
CLUSTER = {"nodes.count": 40, "objects.count": 2000, "workload.load": 0.6}
STRIPED = {"objects.size": STRIPES * 2**20, "objects.stripe": 2**20}
#: Each case has its keys, and the number of jobs in one of its requests.
CASES = {
    "one after another": (STRIPED, 5 * STRIPES),
    "four at a time, and apart": (
        STRIPED | {"reads.window": 4, "placement.stripes": "apart"},
        5 * STRIPES,
    ),
    "after a round of metadata": (STRIPED | {"reads.metadata": "all"}, 5 * STRIPES + 10),
}


def a_job(keys: dict[str, object], jobs: int) -> float:
    elapsed, result = timed(scenario(JOBS // jobs, **CLUSTER, **keys))
    return elapsed / (jobs * result.requests.completed)


def peak_mebibytes(size: str) -> float:
    keys = ["run.payload=false", "workload.arrivals=closed", "workload.requests=10"]
    keys += ["objects.stripe=1MiB", "placement.stripes=apart", f"objects.size={size}"]
    words = (word for key in keys for word in ("--set", key))
    return run_process(MDSQ, "run", "--clock", "virtual", *words)[2]


def rows() -> Iterator[Row]:
    plain, *costs = in_turns(
        *(functools.partial(a_job, *case) for case in [({}, 5), *CASES.values()])
    )
    for name, cost in zip(CASES, costs, strict=True):
        yield Row(
            f"{STRIPES} stripes, {name}",
            f"{cost * 1e9:.0f} ns a job",
            f"one stripe: {plain * 1e9:.0f}",
            cost / plain,
            at_most=1.3,
        )
    many, few = peak_mebibytes("256GiB"), peak_mebibytes("16MiB")
    work = "Peak memory with 262,144 stripes in an object"
    yield Row(work, f"{many:.0f} MiB", f"16 stripes: {few:.0f}", many / few, at_most=1.05)
