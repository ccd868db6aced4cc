"""What can happen to a node, whether from a timeline, a control route or the health checks."""

import math
from collections import deque
from collections.abc import Callable

from emulator.cluster.cluster import Cluster
from emulator.cluster.healing import Healer
from emulator.cluster.node import Node
from emulator.cluster.streams import Use, stream
from emulator.config.schema import Fault
from emulator.limits import MAX_FAULTS


class Faults:
    def __init__(self, cluster: Cluster, healer: Healer) -> None:
        self._cluster, self._healer = cluster, healer
        self._rng = stream(cluster.config.seed, Use.FAULTS)
        #: (time, nodes up) after each change.
        self.history: deque[tuple[float, int]] = deque(
            [(-math.inf, len(cluster.nodes))], 10 * MAX_FAULTS
        )
        #: Faults and changes of contact so far.
        self.applied = 0
        #: Told of a node that should be running again.
        self.on_revive: Callable[[int], None] = lambda node: None

    def schedule(self) -> None:
        """Apply `nodes.failed` now, and put the timeline on the clock."""
        config, clock = self._cluster.config, self._cluster.clock
        for node in config.nodes.failed:
            self.apply(clock.now(), Fault(node=node, action="fail"))
        for fault in config.faults:
            clock.at(fault.at, self.apply, fault)

    def apply(self, now: float, fault: Fault) -> None:
        cluster = self._cluster
        self.applied += 1
        if fault.action == "scrub" or fault.node is None:
            everything = cluster.catalog.objects.values()
            for stored in everything if fault.node is None else cluster.catalog.on_node(fault.node):
                self._healer.scrub(now, stored, fault.node)
            return
        node = cluster.nodes[fault.node]
        match fault.action:
            case "fail":
                node.failed = True
            case "slow":
                self._slow_down(now, node, fault.factor or 1.0)
            case "corrupt":
                self._corrupt(node, fault.share or 1.0)
            case "recover" | "replace":
                if fault.action == "replace":
                    self._empty(now, node)
                node.failed = False
                self._slow_down(now, node, 1.0)
                self.on_revive(node.number)
        self._set_up(now, node, node.up)

    def lost_contact(self, now: float, number: int) -> None:
        node = self._cluster.nodes[number]
        node.unreachable = True
        self.applied += 1
        self._set_up(now, node, False)

    def regained_contact(self, now: float, number: int, restarted: bool) -> None:
        node = self._cluster.nodes[number]
        if restarted:
            self._empty(now, node)
        node.unreachable = False
        self.applied += 1
        self._set_up(now, node, node.up)

    def _set_up(self, now: float, node: Node, up: bool) -> None:
        cluster = self._cluster
        if up == (node.number in cluster.policy.up):
            return
        if up:
            cluster.policy.recover(node.number)
            self._healer.unpark(now)
        else:
            cluster.drop_job(now, node)
            cluster.policy.fail(node.number)
        cluster.carry_out(now)
        self.history.append((now, len(cluster.policy.up)))
        self._review_all(now)

    def _review_all(self, now: float) -> None:
        for read in list(self._cluster.reads.values()):
            self._cluster.review(now, read)

    def _empty(self, now: float, node: Node) -> None:
        node.generation += 1
        if self._cluster.transport:
            self._cluster.transport.wipe(node.number)
        self._healer.refill(now, node.number)
        if node.number in self._cluster.policy.up:
            self._set_up(now, node, False)
        else:
            self._review_all(now)

    def _slow_down(self, now: float, node: Node, factor: float) -> None:
        """The factor also applies to what is left of the present job."""
        if node.deadline > now and factor != node.slowdown:
            node.deadline = now + (node.deadline - now) * factor / node.slowdown
            self._cluster.clock.at(node.deadline, self._cluster.on_deadline, node)
        node.slowdown = factor
        if node.plan:
            node.adopt(node.plan)

    def _corrupt(self, node: Node, share: float) -> None:
        numbers = [stored.number for stored in self._cluster.catalog.on_node(node.number)]
        chosen = self._rng.permutation(numbers)[: math.ceil(share * len(numbers))].tolist()
        assert self._cluster.transport is not None
        self._cluster.transport.corrupt(node.number, chosen, int(self._rng.integers(2**32)))
