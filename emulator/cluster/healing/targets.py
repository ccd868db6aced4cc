"""Where the blocks of a node that has been given up are rebuilt."""

import numpy as np

from emulator.cluster.healing.recoveries import Block
from emulator.cluster.rule import Rule
from emulator.engine.nodes import Node
from emulator.engine.objects import Extent
from schedulers.request import Layout


class Targets:
    """Among the nodes that are up and that the placement rule allows, each block goes to the one
    that has been given fewest for its capacity, so that all stay as full as each other."""

    def __init__(self, rule: Rule, nodes: list[Node], rng: np.random.Generator) -> None:
        self._rule, self._nodes, self._rng = rule, nodes, rng
        self._given = np.zeros(len(nodes), int)
        self._planned: dict[Block, int] = {}

    def choose(self, extent: Extent, block: int) -> int | None:
        """Book a node for the block, and return it. Returns None if no node will do at present."""
        self.forget((extent.key, block))
        holders = extent.layout.nodes
        to_be = [self._planned.get((extent.key, i), node) for i, node in enumerate(holders)]
        # It must suit the object as it is now, and as it will be after its other moves.
        allowed = self._rule.allowed(holders, block) & self._rule.allowed(to_be, block)
        candidates = np.flatnonzero(allowed)
        ranks = self._given[candidates] + self._rng.random(len(candidates))
        ranks /= self._rule.weights[candidates]
        for node in self._in_order(extent, block, candidates[ranks.argsort()].tolist()):
            if self._nodes[node].is_up:
                self._planned[extent.key, block] = node
                self._given[node] += 1
                return node
        return None

    def _in_order(self, extent: Extent, block: int, best_first: list[int]) -> list[int]:
        return best_first

    def forget(self, block: Block) -> None:
        if (node := self._planned.pop(block, None)) is not None:
            self._given[node] -= 1

    def move(self, extent: Extent, block: int, node: int) -> bool:
        """Make this node the block's holder, unless other moves have since ruled it out."""
        nodes = list(extent.layout.nodes)
        if not self._rule.allowed(nodes, block)[node]:
            return False
        nodes[block] = node
        extent.layout = Layout(nodes, extent.layout.group)
        self._planned.pop((extent.key, block), None)
        return True


class GroupTargets(Targets):
    """The same block of all of a group's objects goes to one node, for as long as that will do."""

    def __init__(self, rule: Rule, nodes: list[Node], rng: np.random.Generator) -> None:
        super().__init__(rule, nodes, rng)
        self._latest: dict[tuple[int, int], int] = {}

    def choose(self, extent: Extent, block: int) -> int | None:
        if (node := super().choose(extent, block)) is not None:
            self._latest[extent.layout.group, block] = node
        return node

    def _in_order(self, extent: Extent, block: int, best_first: list[int]) -> list[int]:
        latest = self._latest.get((extent.layout.group, block))
        return [latest, *best_first] if latest in best_first else best_first
