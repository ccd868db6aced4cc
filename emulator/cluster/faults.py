"""What can happen to nodes, whether from a timeline, a control route or the health checks."""

import functools
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from emulator.cluster.streams import Use, stream
from emulator.config.schema import Fault
from emulator.engine.nodes import Node, Outage
from emulator.limits import MAX_FAULTS

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster


@dataclass(frozen=True)
class Change:
    """Something that happened, and the state in which it left the cluster."""

    time: float
    #: A description such as "fail host 3". It is None for a change that starts no phase, such as
    #: the start of the run, or the loss of contact with a node process.
    what: str | None
    down: frozenset[int]
    #: Each node that is up and slowed, with its factor.
    slowdowns: tuple[tuple[int, float], ...] = ()
    #: Whether blocks have ever been damaged, lost or scrubbed.
    has_touched_blocks: bool = False
    #: The number of jobs that the open reads still needed at that moment.
    jobs: int = 0


class Faults:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster, self._dispatcher, self._healer = cluster, cluster.dispatcher, cluster.healer
        self._rng = stream(cluster.config.seed, Use.FAULTS)
        self.history = deque([Change(-math.inf, None, frozenset())], 10 * MAX_FAULTS)
        #: The number of faults so far, including lost and regained contact with node processes.
        self.applied = 0
        #: This is called with the number of a node whose process should be running again.
        self.on_revive: Callable[[int], None] = lambda node: None
        #: This is called when a recovery begins or ends, which the timeline of faults does not
        #: foresee.
        self.on_new_phase: Callable[[float], None] = lambda now: None
        self._has_touched_blocks = False
        #: For each node that is down, the nodes that went down with it.
        self._down_with: dict[int, list[int]] = {}
        if cluster.config.tracks_recoveries:
            self._healer.recoveries.on_end = self._on_recovery_end

    def schedule(self) -> None:
        """Apply `nodes.failed` now, and put the timeline on the clock."""
        config, clock = self._cluster.config, self._cluster.clock
        for node in config.nodes.failed:
            self._dispatcher.take_down(clock.now(), self._cluster.nodes[node], Outage.FAILED)
            self._after(clock.now(), f"node {node}", [node])
        self._note(clock.now(), None)
        self.applied += len(config.nodes.failed)
        for fault in config.faults:
            clock.at(fault.at, self.apply, fault)

    def apply(self, now: float, fault: Fault) -> None:
        cluster = self._cluster
        numbers = cluster.config.nodes_in(*fault.target) if fault.target else range(0)
        name = "{} {}".format(*fault.target) if fault.target else ""
        if fault.target is None:
            for stored in cluster.catalog.objects.values():
                self._healer.scrub(now, stored)
        if fault.action == "replace":
            self._empty(now, name, numbers, Outage.FAILED)
        for number in numbers:
            self._strike(now, cluster.nodes[number], fault)
        self._has_touched_blocks |= fault.action in ("corrupt", "scrub")
        self._after(now, name, numbers)
        self._note(now, str(fault))
        self.applied += 1

    def lost_contact(self, now: float, number: int) -> None:
        self._dispatcher.take_down(now, self._cluster.nodes[number], Outage.UNREACHABLE)
        self._after_contact(now, number)

    def regained_contact(self, now: float, number: int, restarted: bool) -> None:
        if restarted:
            self._empty(now, f"node {number}", [number], Outage.UNREACHABLE)
        self._bring_up(now, self._cluster.nodes[number], Outage.UNREACHABLE)
        self._after_contact(now, number)

    def _after_contact(self, now: float, number: int) -> None:
        self._after(now, f"node {number}", [number])
        self._note(now, None)
        self.applied += 1

    def _strike(self, now: float, node: Node, fault: Fault) -> None:
        match fault.action:
            case "fail":
                self._dispatcher.take_down(now, node, Outage.FAILED)
            case "slow":
                self._dispatcher.slow_down(now, node, fault.factor or 1.0)
            case "corrupt":
                self._corrupt(node, fault.share or 1.0)
            case "scrub":
                for stored, block in self._cluster.catalog.on_node(node.number):
                    self._healer.scrub(now, stored, block)
            case "recover" | "replace":
                self._dispatcher.slow_down(now, node, 1.0)
                self.on_revive(node.number)
                self._bring_up(now, node, Outage.FAILED)

    def _bring_up(self, now: float, node: Node, reason: Outage) -> None:
        if node.outages == {reason}:
            self._down_with.pop(node.number, None)
            self._healer.expect_back(now, node.number)
        self._dispatcher.bring_up(now, node, reason)

    def _empty(self, now: float, name: str, numbers: Sequence[int], reason: Outage) -> None:
        """Wipe these nodes' blocks, and leave the nodes down for the given reason."""
        cluster, self._has_touched_blocks = self._cluster, True
        self._healer.expect_refill(now, name, numbers)
        for number in numbers:
            self._down_with.pop(number, None)
            if cluster.transport:
                cluster.transport.wipe(number)
            self._healer.refill(now, number)
            cluster.versions.forget_blocks(now, number)
        for node in map(cluster.nodes.__getitem__, numbers):
            if not node.is_up:
                cluster.reader.review_all(now)
            self._dispatcher.take_down(now, node, reason)

    def _corrupt(self, node: Node, share: float) -> None:
        numbers = [stored.number for stored, _ in self._cluster.catalog.on_node(node.number)]
        chosen = self._rng.permutation(numbers)[: math.ceil(share * len(numbers))].tolist()
        assert self._cluster.transport is not None
        self._cluster.transport.corrupt(node.number, chosen, int(self._rng.integers(2**32)))

    def _after(self, now: float, name: str, numbers: Sequence[int]) -> None:
        """Start the wait after which the nodes that have just gone down are given up."""
        self._healer.reconsider(now)
        cluster = self._cluster
        down = [n for n in numbers if not cluster.nodes[n].is_up and n not in self._down_with]
        if down and cluster.config.rebuild.onto == "others":
            self._down_with.update(dict.fromkeys(down, down))
            give_up = functools.partial(self._give_up, name)
            cluster.clock.at(now + cluster.config.rebuild.after, give_up, down)

    def _give_up(self, name: str, now: float, numbers: list[int]) -> None:
        if still_down := [number for number in numbers if self._down_with.get(number) is numbers]:
            self._has_touched_blocks = True
            self._healer.give_up(now, name, still_down)
            self._note(now, f"give up {name}" if self._cluster.config.rebuild.after else None)
            self.on_new_phase(now)

    def _on_recovery_end(self, now: float, name: str) -> None:
        self._note(now, f"{name} rebuilt")
        self.on_new_phase(now)

    def _note(self, now: float, what: str | None) -> None:
        nodes = self._cluster.nodes
        down = frozenset(node.number for node in nodes if not node.is_up)
        slowed = tuple((n.number, n.slowdown) for n in nodes if n.is_up and n.slowdown != 1)
        jobs = int(self._cluster.reader.jobs)
        self.history.append(Change(now, what, down, slowed, self._has_touched_blocks, jobs))
