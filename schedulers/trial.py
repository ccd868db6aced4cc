"""One random trial of a policy. It stands in for the engine, and uses the same `Port`."""

import random
from collections.abc import Callable
from typing import Final, NamedTuple

from schedulers.adapter import is_look_alike
from schedulers.books import CANCELS, STARTS
from schedulers.central import Reservation
from schedulers.policy import Policy, PolicyError
from schedulers.port import Port, Ticket
from schedulers.request import Layout

_STEPS: Final = 200
_MOST_STEPS_TO_DRAIN: Final = 100_000

Job = tuple[int, Ticket]


class Features(NamedTuple):
    """What the clusters of some trials may have."""

    workers: bool
    network: bool
    bad_blocks: bool


class Trial:
    def __init__(
        self, make: Callable[[int, random.Random], Policy], seed: int, features: Features
    ) -> None:
        self.rng = random.Random(seed)
        self.nodes = self.rng.randint(1, 8)
        self.policy = make(self.nodes, random.Random(seed))
        self.has_bad_blocks = features.bad_blocks
        # A cluster refuses each of these to the policies that are left out here.
        is_derived = not is_look_alike(self.policy)
        self.has_writes = is_derived
        self.has_network = features.network and is_derived and seed % 2 == 1
        self.lends = features.workers and is_derived and not isinstance(self.policy, Reservation)
        self.lends &= seed % 3 != 0
        self.workers = (3, 2, 1 if self.lends else 4)[seed % 3] if features.workers else 1

        self.up = set(range(self.nodes))
        self.jobs: list[Job] = []
        self.in_flight: list[Job] = []
        self.lent: list[int] = []
        self.timers: list[Ticket] = []
        #: For each open request, the nodes whose answers have left them.
        self.answers: dict[Ticket, list[int]] = {}
        #: The requests that need every eligible node.
        self.writes: set[Ticket] = set()
        self.log: list[tuple[int, float, int]] = []
        #: Names the latest failure, which is what most often strands a request.
        self.upset = ""

    def setting(self) -> str:
        """What sets this trial apart from the simplest cluster, as the end of a sentence."""
        features = [f"{self.workers} workers on each node"] * (self.workers > 1)
        features += ["workers that are lent to background work"] * self.lends
        features += ["a network"] * self.has_network
        return f"; the cluster had {' and '.join(features)}" if features else ""

    def play(self) -> list[tuple[int, float, int]]:
        """Return the policy's decisions."""
        self.port = Port(self.policy, self.workers)
        weights = {
            self.arrive: 5 + self.workers,
            self.write: int(self.has_writes),
            self.finish: 12,
            self.answer: 10 * self.has_network,
            self.expire: 3,
            self.reject: 1,
            self.flip: 1,
            self.replace: 1,
            self.restrict: 1,
            self.lend: 2 * self.lends,
            self.give_back: 2 * self.lends,
        }
        events = self.rng.choices([*weights], [*weights.values()], k=_STEPS)
        for step, event in enumerate(events):
            self.step = step
            event()
            self.settle()
        for _ in range(_MOST_STEPS_TO_DRAIN):
            if (drain := self.next_to_drain()) is None:
                break
            drain()
            self.settle()
        if self.answers:
            raise self.stranded()
        return self.log

    def next_to_drain(self) -> Callable[[], None] | None:
        """An event that is still to come, if nothing more arrives."""
        if self.jobs:
            return self.finish
        if self.in_flight:
            return self.answer
        if self.lent:
            return self.give_back
        return self.expire if self.timers else None

    def stranded(self) -> PolicyError:
        oldest = min(ticket.id for ticket in self.answers)
        return PolicyError(
            f"{self.port.name} stranded request {oldest}{self.upset}: "
            "no job or timer is left to end it"
        )

    # Requests

    def some_of(self, nodes: list[int]) -> list[int]:
        return self.rng.sample(nodes, self.rng.randint(1, len(nodes)))

    def new_read(self, id: int) -> Ticket:
        layout = Layout(self.some_of(list(range(self.nodes))))
        eligible = self.some_of(list(layout.nodes))
        ticket = Ticket(id, self.rng.randint(1, len(eligible)), layout, layout.mask_of(eligible))
        self.answers[ticket] = []
        return ticket

    def some_read(self) -> Ticket | None:
        reads = [ticket for ticket in self.answers if ticket not in self.writes]
        return self.rng.choice(reads) if reads else None

    def arrive(self) -> None:
        self.port.arrive(self.new_read(self.step))

    def write(self) -> None:
        layout = Layout(self.some_of(list(range(self.nodes))))
        # A policy that may ask one node twice gets a write a block at a time.
        nodes = [node for node in layout.nodes if node in self.up]
        if nodes := nodes if self.port.is_distinct else nodes[:1]:
            ticket = Ticket(self.step, len(nodes), layout, layout.mask_of(nodes))
            self.answers[ticket] = []
            self.writes.add(ticket)
            self.port.arrive(ticket)

    def replace(self) -> None:
        if old := self.some_read():
            self.port.withdraw(old)
            self.carry_out()
            self.port.replace(self.new_read(old.id))

    def restrict(self) -> None:
        if ticket := self.some_read():
            layout = ticket.layout()
            eligible = layout.mask_of(self.some_of(list(layout.nodes)))
            if not self.has_bad_blocks:
                may_be_queued = layout.mask_of(self.up) & ~ticket.asked_places()
                eligible |= ticket.eligible_places() & may_be_queued
            if eligible != ticket.eligible_places() and self.can_be_met(ticket, eligible):
                self.port.restrict(ticket, eligible)

    def expire(self) -> None:
        if self.timers:
            self.port.expire(self.timers.pop(0))

    # Jobs

    def end_one_of(self, jobs: list[Job]) -> Job:
        job = self.rng.choice(jobs)
        self.jobs.remove(job)
        self.port.point_at(*job)
        return job

    def finish(self) -> None:
        if self.jobs:
            node, ticket = self.end_one_of(self.jobs)
            self.answers.get(ticket, []).append(node)
            if self.has_network and ticket not in self.writes:
                self.in_flight.append((node, ticket))
                self.port.release(node)
            else:
                self.port.finish(node)

    def answer(self) -> None:
        if self.in_flight:
            _, ticket = self.in_flight.pop(self.rng.randrange(len(self.in_flight)))
            if ticket.need:
                self.port.answer(ticket)

    def reject(self) -> None:
        if jobs := [job for job in self.jobs if job[1] not in self.writes]:
            self.port.reject(self.end_one_of(jobs)[0])

    # Nodes

    def flip(self) -> None:
        node = self.rng.randrange(self.nodes)
        self.up ^= {node}
        if node in self.up:
            self.port.recover(node)
            return
        self.upset = f", some time after node {node} failed (see on_fail)"
        self.jobs = [job for job in self.jobs if job[0] != node]
        self.lent = [each for each in self.lent if each != node]
        self.port.fail(node)
        for ticket, answered in self.answers.items():
            is_awaited = ticket.eligible_places() & ticket.layout().bit_of(node)
            if ticket in self.writes and ticket.need and is_awaited and node not in answered:
                self.carry_out()
                self.port.excuse(node, ticket)

    def lend(self) -> None:
        if free := [node for node in range(self.nodes) if self.port.has_free_worker(node)]:
            self.lent.append(self.rng.choice(free))
            self.port.lend(self.lent[-1])

    def give_back(self) -> None:
        if self.lent:
            self.port.give_back(self.lent.pop(0))

    # After each event

    def can_be_met(self, ticket: Ticket, eligible: int) -> bool:
        nodes = self.up.intersection(ticket.layout().nodes_in(eligible))
        coming = sum(each is ticket for _, each in self.in_flight)
        return coming + len(nodes.difference(self.answers[ticket])) >= ticket.need

    def settle(self) -> None:
        self.carry_out()
        for ticket in list(self.answers):
            if ticket.need and not self.can_be_met(ticket, ticket.eligible_places()):
                self.port.withdraw(ticket)
                self.carry_out()
            if not ticket.need:
                del self.answers[ticket]
        if self.answers and not self.next_to_drain():
            raise self.stranded()

    def carry_out(self) -> None:
        books = self.port.decisions
        for decision in books.decisions[: books.decided]:
            ticket, argument = decision.request, float(decision.node)
            if decision.kind == STARTS:
                self.jobs.append((decision.node, ticket))
            elif decision.kind == CANCELS:
                self.jobs.remove((decision.node, ticket))
            else:
                self.timers.append(ticket)
                argument = decision.seconds
            self.log.append((decision.kind, argument, ticket.id))
        books.decided = 0
