"""Each central policy against a literal reading of the paper's algorithm, which scans a list."""

import random
from dataclasses import dataclass, field

import pytest

from schedulers import MDS, MkMn, Reservation
from tests.schedulers.driving import Bench


@dataclass(eq=False)
class Batch:
    name: str
    jobs: int
    servers: set = field(default_factory=set)


class Twin:
    def __init__(self, n, t):
        self.idle, self.buffer, self.started, self.t = list(range(n)), [], [], t

    def assign(self, server, batch):
        self.idle.remove(server)
        batch.servers.add(server)
        batch.jobs -= 1
        self.started.append(f"{server}:{batch.name}")
        self.buffer = [waiting for waiting in self.buffer if waiting.jobs]

    def assign_to_idle(self, batch):
        while self.idle and batch.jobs:
            self.assign(self.idle[0], batch)

    def earliest_not_served_by(self, server):
        return next((batch for batch in self.buffer if server not in batch.servers), None)


class MDSTwin(Twin):
    def arrival(self, batch):
        self.assign_to_idle(batch)

    def departure(self, server):
        if batch := self.earliest_not_served_by(server):
            self.assign(server, batch)


class Reservation0Twin(Twin):
    def arrival(self, batch):
        if len(self.idle) >= batch.jobs:
            self.assign_to_idle(batch)

    def departure(self, server):
        if self.buffer:
            self.arrival(self.buffer[0])


class ReservationTwin(Twin):
    def arrival(self, batch):
        if len(self.buffer) < self.t:
            self.assign_to_idle(batch)

    def departure(self, server):
        batch, before = self.earliest_not_served_by(server), list(self.buffer)
        if batch in before[: self.t]:
            self.assign(server, batch)
            if batch is before[0] and not batch.jobs and len(before) > self.t:
                self.assign_to_idle(before[self.t])


class MkMnTwin(MDSTwin):
    def arrival(self, batch):
        if len(self.buffer) == self.t > 0:
            self.assign_to_idle(self.buffer[0])
        if len(self.buffer) < self.t or self.t == 0:
            self.assign_to_idle(batch)

    def departure(self, server):
        if len(self.buffer) > self.t:
            self.assign(server, self.buffer[0])
        else:
            super().departure(server)


CASES = [
    (MDS, MDSTwin, None),
    (Reservation, Reservation0Twin, 0),
    *((Reservation, ReservationTwin, t) for t in (1, 2, 5)),
    *((MkMn, MkMnTwin, t) for t in (0, 1, 2, 5)),
    (Reservation, MDSTwin, 10**6),
    (MkMn, MDSTwin, 10**6),
]


@pytest.mark.parametrize(("policy", "naive", "t"), CASES)
def test_policy_agrees_with_its_twin(policy, naive, t):
    for seed in range(60):
        rng = random.Random(seed)
        n = rng.randint(1, 9)
        k = rng.randint(1, n)
        bench, twin = Bench(policy, n, k, **({} if t is None else {"t": t})), naive(n, t)
        for step in range(400):
            busy = [server for server in range(n) if server not in twin.idle]
            if not busy or rng.random() < 1 / (k + 1):
                batch = Batch(chr(65 + len(bench.requests)), k)
                twin.arrival(batch)
                twin.buffer += [batch] * (batch.jobs > 0)
                started = bench.arrive()
            else:
                server = rng.choice(busy)
                twin.idle.append(server)
                twin.departure(server)
                started = bench.finish(server)
            assert started == " ".join(twin.started), f"seed {seed}, step {step}"
            twin.started.clear()
