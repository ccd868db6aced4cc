"""The check that a policy's author calls from their tests."""

import random
from collections.abc import Callable

from schedulers.policy import CANCEL, START, Policy, PolicyError
from schedulers.request import Request


def check_policy(
    make: Callable[[int, random.Random], Policy], *, trials: int = 100, seed: int = 0
) -> None:
    """Drive a policy through random arrivals, faults and withdrawals, as a cluster would.

    `make(nodes, rng)` builds it; a class without required options will do. Raises `PolicyError`
    if it breaks a rule, strands a request, or decides differently on a second, equal run.
    """
    for trial in range(seed, seed + trials):
        try:
            first, second = _Trial(make, trial), _Trial(make, trial)
            if first.play() != second.play():
                name = type(first.policy).__name__
                raise PolicyError(f"{name} is not repeatable; draw only from self.rng")
        except PolicyError as error:
            raise PolicyError(f"{error} (check_policy with seed={trial}, trials=1)") from error


class _Trial:
    def __init__(self, make: Callable[[int, random.Random], Policy], seed: int) -> None:
        self.rng = random.Random(seed)
        self.nodes = self.rng.randint(1, 8)
        self.policy = make(self.nodes, random.Random(seed))
        self.up = set(range(self.nodes))
        self.jobs: dict[int, Request] = {}
        self.answers: dict[Request, list[int]] = {}
        self.timers: list[Request] = []
        self.log: list[tuple[str, float, int]] = []
        #: Names the latest failure, which is what most often strands a request.
        self.upset = ""

    def play(self) -> list[tuple[str, float, int]]:
        steps = [self.arrive, self.finish, self.expire, self.reject, self.flip, self.replace]
        for self.step in range(200):
            self.rng.choices(steps, weights=[6, 12, 3, 1, 1, 1])[0]()
            self.settle()
        for _ in range(100_000):
            if not (self.jobs or self.timers):
                break
            (self.finish if self.jobs else self.expire)()
            self.settle()
        if self.answers:
            raise self.stranded()
        return self.log

    def stranded(self) -> PolicyError:
        oldest = min(request.id for request in self.answers)
        name = type(self.policy).__name__
        return PolicyError(
            f"{name} stranded request {oldest}{self.upset}: no job or timer is left to end it"
        )

    def new_request(self, id: int) -> Request:
        nodes = self.rng.sample(range(self.nodes), self.rng.randint(1, self.nodes))
        eligible = frozenset(self.rng.sample(nodes, self.rng.randint(1, len(nodes))))
        request = Request(id, self.rng.randint(1, len(eligible)), nodes, eligible)
        self.answers[request] = []
        return request

    def arrive(self) -> None:
        self.policy.arrive(self.new_request(self.step))

    def finish(self) -> None:
        if self.jobs:
            node = self.rng.choice(sorted(self.jobs))
            self.answers.get(self.jobs.pop(node), []).append(node)
            self.policy.finish(node)

    def reject(self) -> None:
        if self.jobs:
            node = self.rng.choice(sorted(self.jobs))
            del self.jobs[node]
            self.policy.reject(node)

    def expire(self) -> None:
        if self.timers:
            self.policy.expire(self.timers.pop(0))

    def flip(self) -> None:
        node = self.rng.randrange(self.nodes)
        self.up ^= {node}
        if node not in self.up:
            self.upset = f", some time after node {node} failed (see on_fail)"
        self.jobs.pop(node, None)
        (self.policy.recover if node in self.up else self.policy.fail)(node)

    def replace(self) -> None:
        if self.answers:
            old = self.rng.choice(list(self.answers))
            self.policy.withdraw(old)
            self.policy.retry(self.new_request(old.id))

    def settle(self) -> None:
        for request, answered in list(self.answers.items()):
            if len((request.eligible & self.up) - set(answered)) < request.need:
                self.policy.withdraw(request)
            if not request.need:
                del self.answers[request]
        for kind, argument, request in self.policy.effects:
            self.log.append((kind, argument, request.id))
            if kind == START:
                self.jobs[argument] = request
            elif kind == CANCEL:
                del self.jobs[argument]
            else:
                self.timers.append(request)
        self.policy.effects.clear()
        if self.answers and not (self.jobs or self.timers):
            raise self.stranded()
