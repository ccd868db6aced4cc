"""Which nodes hold an object's blocks.

With n nodes, all of them do. With more, objects fall into *groups* that are placed alike, and each
group's nodes are drawn by a consistent hash, so that one node more or less moves few blocks. A hash
alone leaves some nodes with far more than their share. Balanced placement therefore also takes
each node's surplus away, and gives it to the nodes that have least.
"""

import functools
import math
import threading
from array import array
from collections.abc import Sequence

import cachetools
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest as digest

from emulator.arrays import Integers, Mask
from emulator.config.schema import Config
from emulator.engine.objects import Spread
from schedulers.request import Layout

#: The number of placement groups, as Ceph has them. A balanced cluster has more groups if it needs
#: them to put this many blocks on each node.
GROUPS, _BLOCKS_A_NODE = 4096, 100
_PROBES, _MOST_TRIES = 40, 2000
_UNPLACED = -1
_TAKEN = 2**30
#: This is larger than the number of blocks on any node.
_LOADS = 2**24


class Rule:
    """An object's blocks go to different domains, or as evenly as the domains allow. Within a rack
    they go to different hosts in the same way."""

    def __init__(self, config: Config) -> None:
        domain, size = config.placement.domain, config.topology.nodes_in_each
        sizes = {"node": [], "host": [size("host")], "rack": [size("rack"), size("host")]}[domain]
        self.node_count = config.node_count
        #: For each kind of domain, from the widest down, the domain that each node is in.
        self.levels = [np.arange(self.node_count) // each for each in sizes]

    def crowding(self, others: Sequence[int]) -> Integers:
        """For each node, a score of how bad a place it is for a block whose object's other blocks
        are on `others`. The rule allows the nodes with the lowest score."""
        score, taken = np.zeros(self.node_count, np.int64), list(others)
        for domains in self.levels:
            score = 256 * score + np.bincount(domains[taken], minlength=domains[-1] + 1)[domains]
        score[taken] = _TAKEN
        return score

    def allowed(self, nodes: Sequence[int], block: int) -> Mask:
        """For each node, whether this block of an object may be on it."""
        score = self.crowding([*nodes[:block], *nodes[block + 1 :]])
        allowed: Mask = score == score.min()
        return allowed


class Placement:
    def __init__(self, config: Config) -> None:
        self._config, self._n, self._node_count = config, config.code.n, config.node_count
        self.rule = Rule(config)
        self._is_balanced = config.placement.balanced
        # Layouts that share their integers take up less of the processor's cache.
        self._nodes = list(range(self._node_count))
        self._layouts: dict[tuple[int, int], Layout] = {}
        self._table = functools.cache(self._new_table)
        self._most_groups = max(GROUPS, _BLOCKS_A_NODE * self._node_count // self._n)

    def layout(self, name: str) -> Layout:
        return self._layout(self._group(name))

    def spread(self, name: str) -> Spread | None:
        """Where the object's later stripes are, or None if they are with its first."""
        if self._config.placement.stripes == "together":
            return None
        return Spread(self._groups_of_stripes, digest(name.encode("utf-8", "replace")) >> 33)

    @functools.cached_property
    def _groups_of_stripes(self) -> list[Layout]:
        _, groups = self._group("a stripe")
        return [self._layout((group, groups)) for group in range(groups)]

    def _layout(self, group: tuple[int, int]) -> Layout:
        if group not in self._layouts:
            nodes = [self._nodes[node] for node in self._draw(*group)]
            self._layouts[group] = Layout(nodes, group[0])
        return self._layouts[group]

    def _group(self, name: str) -> tuple[int, int]:
        """The number of the object's placement group, and how many groups there are."""
        is_spread, generated = self._node_count > self._n, self._config.objects.count
        if not (is_spread or self._config.placement.rotate):
            return 0, 1
        hashed = digest(name.encode("utf-8", "replace"))
        if is_spread and not self._is_balanced:
            return hashed % GROUPS, GROUPS
        # The generated objects are dealt out in turn, so that even a few of them are balanced.
        if name.isdecimal() and len(name) < 9 and int(name) < generated:
            groups = math.ceil(generated / math.ceil(generated / self._most_groups))
            hashed = int(name)
        else:
            groups = self._most_groups
        groups = groups if is_spread else self._n
        return hashed % groups, groups

    def _draw(self, group: int, groups: int) -> Sequence[int]:
        if self._node_count == self._n:
            return [(group + block) % self._n for block in range(self._n)]
        if self._is_balanced:
            nodes: list[int] = self._table(groups)[group].tolist()
        else:
            nodes = _rendezvous(group, self._node_names, self._n)
        return nodes

    @functools.cached_property
    def _node_names(self) -> list[bytes]:
        return [b"%d" % node for node in self._nodes]

    def _new_table(self, groups: int) -> Integers:
        """A row of nodes for each group."""
        table = _hashed(groups, self._n, self.rule)
        k = self._config.code.k
        # Data blocks are balanced apart from parity, since some policies read only those.
        parts = [part for part in (slice(0, k), slice(k, self._n)) if table[:, part].size]
        loads = [_trim(table[:, part], self._node_count) for part in parts]
        names = _mixed(np.arange(self._node_count, dtype=np.uint64))
        for group, block in np.argwhere(table == _UNPLACED).tolist():
            row, load = table[group], loads[block >= k]
            share = table[:, parts[block >= k]].size // self._node_count
            score = self.rule.crowding(row[row != _UNPLACED].tolist())
            # A hash picks among the best nodes, so that other changes to the cluster rarely alter
            # the choice.
            score = score * _LOADS + np.maximum(load - share, -1)
            best = np.flatnonzero(score == score.min())
            row[block] = node = best[_mixed(names[best] ^ np.uint64(group * 256 + block)).argmin()]
            load[node] += 1
        for part, load in zip(parts, loads, strict=True):
            _level(table, part, load, self.rule)
        return table


def _what_decides_it(config: Config) -> object:
    shape = config.code.n, config.code.k, config.node_count, config.objects.count
    return shape, config.topology, config.placement


@cachetools.cached(cachetools.LRUCache(2), _what_decides_it, threading.Lock())
def placement_of(config: Config) -> Placement:
    """The config's placement. It is cached, because a large one takes seconds, and a run needs it
    again to find its capacity."""
    return Placement(config)


def _rendezvous(group: int, node_names: list[bytes], n: int) -> list[int]:
    prefix = b"%d/" % group
    keys = (prefix + (b" " + prefix).join(node_names)).split()
    hashes = np.frombuffer(array("Q", list(map(digest, keys))), np.uint64)
    lowest = hashes.argpartition(n - 1)[:n]
    nodes: list[int] = lowest[hashes[lowest].argsort()].tolist()
    return nodes


def _hashed(groups: int, n: int, rule: Rule) -> Integers:
    """Each block probes for a node that the rule allows. A few find none, and stay unplaced."""
    table, example = np.full((groups, n), _UNPLACED), list[int]()
    rows = np.arange(groups)
    for block in range(n):
        # All groups fill their domains to the same depth with the same block, as this one does.
        best = int(rule.crowding(example).argmin())
        depths = [np.sum(domains[example] == domains[best]) for domains in rule.levels]
        example.append(best)
        left = rows
        for probe in range(_PROBES):
            nodes = _jump_hash((left * 256 + block) * 256 + probe, rule.node_count)
            others = table[left, :block]
            fits = (others != nodes[:, None]).all(axis=1)
            for domains, depth in zip(rule.levels, depths, strict=True):
                fits &= (domains[others] == domains[nodes][:, None]).sum(axis=1) <= depth
            table[left[fits], block] = nodes[fits]
            if not len(left := left[~fits]):
                break
        rows = rows[table[rows, block] != _UNPLACED]
    return table


def _jump_hash(keys: Integers, buckets: int) -> Integers:
    """Lamping and Veach's jump consistent hash. When a bucket is added, each key either stays where
    it is or goes to the new bucket."""
    state = keys.astype(np.uint64)
    result, left = np.zeros(len(keys), np.int64), np.arange(len(keys))
    state = _mixed(state)
    while len(left):
        state = _mixed(state)
        jumps = (result[left] + 1) * (2.0**53 / ((state >> np.uint64(11)) + np.uint64(1)))
        goes_on = jumps < buckets
        left, state = left[goes_on], state[goes_on]
        result[left] = jumps[goes_on]
    return result


def _mixed(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble the bits, as the SplitMix64 generator does."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def _trim(part: Integers, node_count: int) -> Integers:
    """Take away the blocks that each node has beyond an even division. Returns how many each is
    left with."""
    nodes = part.flatten()
    order = nodes.argsort(kind="stable")
    rank = np.arange(len(nodes)) - nodes[order].searchsorted(nodes[order])
    nodes[order[rank >= len(nodes) // node_count]] = _UNPLACED
    part[:] = nodes.reshape(part.shape)
    return np.bincount(nodes[nodes != _UNPLACED], minlength=node_count)


def _level(table: Integers, part: slice, load: Integers, rule: Rule) -> None:
    """Move blocks to the nodes that the rule has left with too few, from those with most."""
    for poor in load.argsort().tolist():
        if load[poor] >= table[:, part].size // len(load):
            break
        holders = table[:, part]
        places = np.argwhere(load[holders] > load[poor] + 1)
        richest_first = np.argsort(-load[holders[tuple(places.T)]], kind="stable")
        for group, column in places[richest_first[:_MOST_TRIES]].tolist():
            rich, block = holders[group, column], part.start + column
            if load[rich] > load[poor] + 1 and rule.allowed(table[group].tolist(), block)[poor]:
                holders[group, column] = poor
                load[rich] -= 1
                load[poor] += 1
            if load[poor] >= holders.size // len(load):
                break
