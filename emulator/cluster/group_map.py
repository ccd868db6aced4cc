"""Placement groups as a real store has them: drawn at random, or read from its own map."""

import numpy as np

from emulator.arrays import Integers
from emulator.cluster.rule import Rule
from emulator.cluster.streams import Use, stream
from emulator.config.groups_file import read_groups
from emulator.config.schema import Config

_TRIES = 200


def group_map(config: Config, rule: Rule) -> Integers | None:
    """A row of nodes for each group, or None if the config leaves the groups to mdsq."""
    placement, n = config.placement, config.code.n
    if placement.path is not None:
        return read_groups(placement.path, n, config.node_count).table
    if placement.groups:
        return _drawn(placement.groups, n, rule, stream(config.seed, Use.GROUPS))
    return None


def _drawn(groups: int, n: int, rule: Rule, rng: np.random.Generator) -> Integers:
    """As in CRUSH, each block draws a node by weight, and draws again if the rule forbids it."""
    table, chances = np.empty((groups, n), np.int64), rule.weights / rule.weights.sum()
    for block, depths in enumerate(rule.depths(n)):
        left = np.arange(groups)
        for _ in range(_TRIES):
            nodes = rng.choice(rule.node_count, len(left), p=chances)
            fits = rule.fits(table[left, :block], nodes, depths)
            table[left[fits], block] = nodes[fits]
            if not len(left := left[~fits]):
                break
        # Drawing among the allowed nodes alone gives the same chances, and cannot fail.
        for group in left.tolist():
            score = rule.crowding(table[group, :block].tolist())
            ends = (rule.weights * (score == score.min())).cumsum()
            table[group, block] = ends.searchsorted(rng.random() * ends[-1], "right")
    return table
