"""What can happen to a node, whether from a timeline, a control route or the health checks."""

import math
from collections import deque
from collections.abc import Callable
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
    #: None at the start, and where contact with a node process was lost or regained.
    fault: Fault | None
    down: frozenset[int]
    #: Whether a node that is up is slowed, or blocks have ever been damaged, lost or scrubbed.
    is_disturbed: bool


class Faults:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster, self._dispatcher, self._healer = cluster, cluster.dispatcher, cluster.healer
        self._rng = stream(cluster.config.seed, Use.FAULTS)
        self.history = deque([Change(-math.inf, None, frozenset(), False)], 10 * MAX_FAULTS)
        #: Faults and changes of contact so far.
        self.applied = 0
        #: Told of a node that should be running again.
        self.on_revive: Callable[[int], None] = lambda node: None
        self._has_touched_blocks = False

    def schedule(self) -> None:
        """Apply `nodes.failed` now, and put the timeline on the clock."""
        config, clock = self._cluster.config, self._cluster.clock
        for node in config.nodes.failed:
            self._dispatcher.take_down(clock.now(), self._cluster.nodes[node], Outage.FAILED)
        if config.nodes.failed:
            self._note(clock.now(), None, count=len(config.nodes.failed))
        for fault in config.faults:
            clock.at(fault.at, self.apply, fault)

    def apply(self, now: float, fault: Fault) -> None:
        catalog = self._cluster.catalog
        if fault.action == "scrub" or fault.node is None:
            self._has_touched_blocks = True
            everything = catalog.objects.values()
            for stored in everything if fault.node is None else catalog.on_node(fault.node):
                self._healer.scrub(now, stored, fault.node)
        else:
            self._strike(now, self._cluster.nodes[fault.node], fault)
        self._note(now, fault)

    def lost_contact(self, now: float, number: int) -> None:
        self._dispatcher.take_down(now, self._cluster.nodes[number], Outage.UNREACHABLE)
        self._note(now, None)

    def regained_contact(self, now: float, number: int, restarted: bool) -> None:
        node = self._cluster.nodes[number]
        if restarted:
            self._empty(now, node, Outage.UNREACHABLE)
        self._bring_up(now, node, Outage.UNREACHABLE)
        self._note(now, None)

    def _strike(self, now: float, node: Node, fault: Fault) -> None:
        match fault.action:
            case "fail":
                self._dispatcher.take_down(now, node, Outage.FAILED)
            case "slow":
                self._dispatcher.slow_down(now, node, fault.factor or 1.0)
            case "corrupt":
                self._corrupt(node, fault.share or 1.0)
            case "recover" | "replace":
                if fault.action == "replace":
                    self._empty(now, node, Outage.FAILED)
                self._dispatcher.slow_down(now, node, 1.0)
                self.on_revive(node.number)
                self._bring_up(now, node, Outage.FAILED)

    def _bring_up(self, now: float, node: Node, reason: Outage) -> None:
        if node.outages == {reason}:
            self._healer.unpark(now)
        self._dispatcher.bring_up(now, node, reason)

    def _empty(self, now: float, node: Node, reason: Outage) -> None:
        """Leaves the node down, for this reason."""
        self._has_touched_blocks = True
        if self._cluster.transport:
            self._cluster.transport.wipe(node.number)
        self._healer.refill(now, node.number)
        if not node.is_up:
            self._dispatcher.review_all(now)
        self._dispatcher.take_down(now, node, reason)

    def _corrupt(self, node: Node, share: float) -> None:
        self._has_touched_blocks = True
        numbers = [stored.number for stored in self._cluster.catalog.on_node(node.number)]
        chosen = self._rng.permutation(numbers)[: math.ceil(share * len(numbers))].tolist()
        assert self._cluster.transport is not None
        self._cluster.transport.corrupt(node.number, chosen, int(self._rng.integers(2**32)))

    def _note(self, now: float, fault: Fault | None, count: int = 1) -> None:
        nodes = self._cluster.nodes
        down = frozenset(node.number for node in nodes if not node.is_up)
        is_slowed = any(node.is_up and node.slowdown != 1 for node in nodes)
        self.history.append(Change(now, fault, down, is_slowed or self._has_touched_blocks))
        self.applied += count
