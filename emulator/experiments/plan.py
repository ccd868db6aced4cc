"""Which codes and policies meet a p99 target, healthy and with nodes down.

Candidates are tried from the least storage upwards. Each meets the cheapest test that can settle
it: its capacity, then a floor on its p99, then the analysis if it is an MDS queue with a narrow
bracket, and last the virtual clock.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

from scipy import special

from emulator.config.loading import load_config
from emulator.config.plugins import POLICIES
from emulator.config.schema import Config
from emulator.experiments.run import run
from emulator.experiments.workers import cores, process_pool
from emulator.measure.result import FORMAT, Record
from schedulers.analysis import Queue, bracket

DEFAULT_POLICIES = ("mds", "least-loaded", "systematic", "fork-join")
#: A p99 must be this far under the target, since a measured one is good to a few percent.
MARGIN = 0.03
REQUESTS = 20_000

#: These ask k nodes and no more, so none can beat M^k/M/n.
_FRUGAL = ("mds", "reservation", "least-loaded", "random", "systematic")
_PILOT_REQUESTS, _PILOT_SLACK = 2000, 1.4
_BISECTIONS = 6
_MAX_WIDTH, _BUDGET = 0.03, 0.6
_NEAREST = 3

_bracket = functools.lru_cache(maxsize=2)(bracket)

Method = Literal["analysis", "virtual clock"]


@dataclass(frozen=True)
class Goal:
    rate: float
    size: int
    overhead: float
    bandwidth: float
    max_nodes: int
    failures: int
    p99: float
    seed: int = 1


class Estimate(Record):
    #: None if the queue is unstable.
    p99_seconds: float | None
    method: Method


class Option(Record):
    kind: str
    n: int
    k: int
    policy: str
    storage_overhead: float
    healthy: Estimate
    with_failures: Estimate
    #: The highest rate at which it meets the target, with the failures.
    max_rate: float


class Advice(Record):
    format: int = FORMAT
    target_p99_seconds: float
    failures: int
    #: Those that meet the target, by storage overhead. The first is the winner.
    options: list[Option]
    #: If none does, those that come closest.
    nearest: list[Option]
    config: dict[str, Any] | None = None


@dataclass(frozen=True)
class _Candidate:
    goal: Goal
    n: int
    k: int
    policy: str

    @property
    def kind(self) -> str:
        return "replication" if self.k == 1 else "reed-solomon"

    @property
    def job_seconds(self) -> float:
        return self.goal.overhead + max(math.ceil(self.goal.size / self.k), 1) / self.goal.bandwidth

    def capacity(self, failures: int) -> float:
        return (self.n - failures) / self.k / self.job_seconds

    def table(self) -> dict[str, Any]:
        goal = self.goal
        return {
            "seed": goal.seed,
            "code": {"kind": self.kind, "n": self.n, "k": self.k},
            "scheduler": {"policy": self.policy},
            "nodes": {"service": {"overhead": goal.overhead, "bandwidth": goal.bandwidth}},
            "objects": {"size": goal.size},
            "workload": {"rate": goal.rate, "requests": REQUESTS},
            "run": {"clock": "virtual", "payload": False},
        }

    def config(self, failures: int, rate: float, requests: int) -> Config:
        changes = {"workload.rate": rate, "workload.requests": requests, "analysis.budget": 0}
        return load_config(self.table(), changes | {"nodes.failed": list(range(failures))})

    def floor(self) -> float:
        """A p99 that it cannot beat, with the failures."""
        goal, k, up = self.goal, self.k, self.n - self.goal.failures
        if goal.rate >= 0.999 * self.capacity(goal.failures):
            return math.inf
        asked = k if self.policy in _FRUGAL else up
        alone = -math.log1p(-special.betaincinv(k, asked - k + 1, 0.99)) * self.job_seconds
        if self.policy not in _FRUGAL or alone > 2 * goal.p99:
            return alone
        return (
            Queue("mkmn", up, k, 0).solve(goal.rate * self.job_seconds).latency.quantile(0.99)
            * self.job_seconds
        )

    def simulate(self, failures: int, rate: float, requests: int = REQUESTS) -> float | None:
        result = run(self.config(failures, rate, requests))
        # A queue that grows without end has a p99 too, in a run that ends.
        keeps_up = result.throughput > 0.9 * rate and not (
            result.overloaded or result.requests.failed
        )
        return result.latency_seconds.p99 if keeps_up else None

    def estimate(self, failures: int, rate: float, requests: int = REQUESTS) -> Estimate:
        if rate >= 0.999 * self.capacity(failures):
            return Estimate(p99_seconds=None, method="analysis")
        if self.policy == "mds":
            found = _bracket(
                "mds",
                self.n - failures,
                self.k,
                rate * self.job_seconds,
                tolerance=_MAX_WIDTH / 2,
                budget=_BUDGET,
            )
            if found.upper and found.width <= _MAX_WIDTH:
                return Estimate(
                    p99_seconds=found.upper.latency.quantile(0.99) * self.job_seconds,
                    method="analysis",
                )
        return Estimate(p99_seconds=self.simulate(failures, rate, requests), method="virtual clock")

    def is_within(self, p99_seconds: float | None, slack: float = 1 - MARGIN) -> bool:
        return p99_seconds is not None and p99_seconds <= slack * self.goal.p99

    def option(self) -> Option:
        failures, rate = self.goal.failures, self.goal.rate
        degraded = self.estimate(failures, rate)
        return Option(
            kind=self.kind,
            n=self.n,
            k=self.k,
            policy=self.policy,
            storage_overhead=self.n / self.k,
            healthy=self.estimate(0, rate) if failures else degraded,
            with_failures=degraded,
            max_rate=0,
        )

    def max_rate(self, low: float, high: float) -> float:
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            meets = self.is_within(
                self.estimate(self.goal.failures, middle, REQUESTS // 2).p99_seconds
            )
            low, high = (middle, high) if meets else (low, middle)
        return low


def _candidates(goal: Goal, policies: Sequence[str]) -> Iterator[_Candidate]:
    codes = [(n, k) for n in range(1, goal.max_nodes + 1) for k in range(1, n - goal.failures + 1)]
    for n, k in sorted(codes, key=lambda code: (Fraction(*code), code[0])):
        # A policy that may read one node twice cannot be served from coded blocks.
        usable = [policy for policy in policies if k == 1 or POLICIES.find(policy).distinct]
        yield from (_Candidate(goal, n, k, policy) for policy in usable)


def _assess(candidate: _Candidate) -> tuple[float, Option | None]:
    """Its floor, and its figures if it meets the target."""
    goal, floor = candidate.goal, candidate.floor()
    if not candidate.is_within(floor):
        return floor, None
    pilot = candidate.estimate(goal.failures, goal.rate, _PILOT_REQUESTS)
    if not candidate.is_within(pilot.p99_seconds, _PILOT_SLACK):
        return floor, None
    option = candidate.option()
    estimates = {0: option.healthy, goal.failures: option.with_failures}
    for failures, estimate in estimates.items():
        if not candidate.is_within(estimate.p99_seconds):
            return floor, None
        # What the analysis passes must also pass the very run that its config describes.
        if estimate.method == "analysis" and not candidate.is_within(
            candidate.simulate(failures, goal.rate), 1
        ):
            return floor, None
    option.max_rate = candidate.max_rate(goal.rate, candidate.capacity(goal.failures))
    return floor, option


def _describe_miss(candidate: _Candidate) -> Option:
    option, goal = candidate.option(), candidate.goal
    # Bisection is for those that would meet the target at some lower rate.
    if replace(candidate, goal=replace(goal, rate=1e-6 / candidate.job_seconds)).floor() < goal.p99:
        option.max_rate = candidate.max_rate(0, min(goal.rate, candidate.capacity(goal.failures)))
    return option


def plan(
    goal: Goal, policies: Sequence[str], top: int, on_progress: Callable[[float], None]
) -> Advice:
    advice = Advice(target_p99_seconds=goal.p99, failures=goal.failures, options=[], nearest=[])
    for policy in policies:  # refuses an unknown one
        _Candidate(goal, goal.max_nodes, 1, policy).config(0, goal.rate, 1)
    candidates, floors = list(_candidates(goal, policies)), {}
    with process_pool(cores()) as pool:
        for candidate, future in [(each, pool.submit(_assess, each)) for each in candidates]:
            floors[candidate], option = future.result()
            if option:
                advice.options.append(option)
                advice.config = advice.config or candidate.table()
            on_progress(max(len(floors) / len(candidates), len(advice.options) / top))
            if len(advice.options) == top:
                break
        if not advice.options:
            # The lowest floors; or where all are overloaded, the most capacity.
            ranked = sorted(floors, key=lambda c: (floors[c], -c.capacity(goal.failures)))
            tried = [
                c
                for policy in policies
                for c in [c for c in ranked if c.policy == policy][:_NEAREST]
            ]
            futures = [pool.submit(_describe_miss, c) for c in sorted(tried, key=ranked.index)]
            misses = [future.result() for future in futures]
            advice.nearest = sorted(misses, key=lambda o: o.with_failures.p99_seconds or math.inf)[
                :_NEAREST
            ]
    return advice
