"""A pool's acting sets, made whole where Ceph has no OSD for a shard."""

import itertools
from collections import Counter
from collections.abc import Iterator

from emulator.importing.ceph_outputs import Group, Groups, Pool
from emulator.importing.documents import Document
from emulator.importing.survey import Drive, counted

#: Ceph prints this for a shard that no OSD holds.
NO_OSD = 2**31 - 1


def groups_of(pool: Pool, document: Document) -> list[Group]:
    """The pool's groups, in the order of their numbers."""
    prefix = f"{pool.id}."
    groups = {
        int(group.pgid.removeprefix(prefix), 16): group
        for group in document.read(Groups).pg_stats
        if group.pgid.startswith(prefix)
    }
    if len(groups) < pool.pg_num:
        raise document.damaged(f"it has {len(groups):,} of the pool's {pool.pg_num:,} groups")
    return [groups[number] for number in sorted(groups)]


class ActingSets:
    """Ceph's dump does not say which OSD a missing shard was on. It is put on one that is down if
    the rule allows, so that the group is as degraded as the real one."""

    def __init__(self, node_of: dict[int, int], drives: list[Drive], domains: list[str]) -> None:
        self._node_of, self._domains = node_of, domains
        self._down = [node for node, drive in enumerate(drives) if not drive.is_up]
        self._down_in_turn = itertools.cycle(self._down)
        self._all_in_turn = itertools.cycle(range(len(drives)))
        self._on_down = self._on_up = 0

    def nodes(self, group: Group, n: int) -> list[int]:
        row = [self._node_of.get(osd) for osd in group.acting[:n]]
        row += [None] * (n - len(row))
        # While a group moves, one OSD may hold two of its shards, which a node cannot.
        nodes = list(dict.fromkeys(node for node in row if node is not None))
        for block, node in enumerate(row if len(nodes) < n else ()):
            if node is None or row.index(node) < block:
                target = self._node_of.get(group.up[block]) if block < len(group.up) else None
                nodes.insert(block, self._stand_in(nodes, target))
        return nodes

    def _stand_in(self, others: list[int], target: int | None) -> int:
        """`target` is the node that Ceph is rebuilding the shard on."""
        if target is not None and target not in others:
            self._on_up += 1
            return target
        used = Counter(self._domains[node] for node in others)
        is_spread = max(used.values(), default=0) <= 1
        for node in itertools.islice(self._down_in_turn, len(self._down)):
            if node not in others and not (is_spread and used[self._domains[node]]):
                self._on_down += 1
                return node
        best = None
        for node in itertools.islice(self._all_in_turn, len(self._domains)):
            if node in others:
                continue
            if best is None or used[self._domains[node]] < used[self._domains[best]]:
                best = node
            if not used[self._domains[best]]:
                break
        assert best is not None
        self._on_down += best in self._down
        self._on_up += best not in self._down
        return best

    def assumptions(self) -> Iterator[str]:
        if self._on_down:
            yield f"The OSDs that are down hold {counted(self._on_down, 'missing shard')}."
        if self._on_up:
            yield f"The OSDs that are up have rebuilt {counted(self._on_up, 'missing shard')}."
