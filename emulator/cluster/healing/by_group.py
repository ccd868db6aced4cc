"""A backlog that is worked off a placement group at a time, as Ceph's is.

Before any of a group's blocks is rebuilt, the group reserves an outgoing slot at its primary, and
an incoming slot at other nodes. It keeps them until it has no chore left.
"""

from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from emulator.cluster.catalog import Catalog
from emulator.cluster.healing.backlog import Chore
from emulator.config.schema import Rebuild
from emulator.engine.nodes import Node

#: A slot is a node's number, and whether it is for outgoing work.
_Slot = tuple[int, bool]


@dataclass
class _Group:
    number: int
    targets: OrderedDict[Chore, int | None] = field(default_factory=OrderedDict)
    active: int = 0
    slots: frozenset[_Slot] = frozenset()
    redundancy: int = 0


class ByGroup:
    def __init__(
        self,
        settings: Rebuild,
        catalog: Catalog,
        nodes: Sequence[Node],
        redundancy: Callable[[Chore], int],
    ) -> None:
        self._catalog, self._nodes, self._redundancy = catalog, nodes, redundancy
        self._limit, self._reserves_all = settings.groups_per_node or 1, settings.reserves == "all"
        self._at_once = settings.at_once_in_a_group
        self._most_active = None if settings.per_node else settings.parallel
        self._waiting: dict[int, _Group] = {}
        self._running: dict[int, _Group] = {}
        self._queued: dict[Chore, _Group] = {}
        self._under_way: dict[Chore, list[_Group]] = {}
        self._taken = Counter[_Slot]()
        self._may_admit = False
        self.active = 0

    def __len__(self) -> int:
        return len(self._queued)

    def __contains__(self, chore: Chore) -> bool:
        return chore in self._queued

    def add(self, chore: Chore, target: int | None) -> None:
        extent = self._catalog.extent(chore.key)
        assert extent is not None
        number = extent.layout.group
        group = self._running.get(number) or self._waiting.setdefault(number, _Group(number))
        group.targets[chore], self._queued[chore] = target, group
        if number in self._waiting and len(group.targets) == 1:
            self._size_up(group)

    def discard(self, chore: Chore) -> None:
        if group := self._queued.pop(chore, None):
            del group.targets[chore]
            self._end_if_done(group)

    def reconsider(self) -> None:
        for group in self._waiting.values():
            self._size_up(group)

    def has_next(self) -> bool:
        return self._ready() is not None

    def take(self) -> tuple[Chore, int | None]:
        group = self._ready()
        assert group is not None
        chore, target = group.targets.popitem(last=False)
        self._under_way.setdefault(chore, []).append(self._queued.pop(chore))
        group.active += 1
        self.active += 1
        return chore, target

    def release(self, chore: Chore, target: int | None) -> None:
        group = self._under_way[chore].pop()
        if not self._under_way[chore]:
            del self._under_way[chore]
        group.active -= 1
        self.active -= 1
        self._end_if_done(group)

    def _size_up(self, group: _Group) -> None:
        """Work out the slots that a waiting group needs, from its first chore."""
        chore, target = next(iter(group.targets.items()))
        extent = self._catalog.extent(chore.key)
        up = [node for node in extent.layout.nodes if self._nodes[node].is_up] if extent else []
        others = {*(up if self._reserves_all else ()), *([] if target is None else [target])}
        group.slots = frozenset(
            [*((node, True) for node in up[:1]), *((node, False) for node in others - {*up[:1]})]
        )
        group.redundancy, self._may_admit = self._redundancy(chore), True

    def _ready(self) -> _Group | None:
        if self.active == self._most_active:
            return None
        if self._may_admit:
            self._may_admit = False
            for group in sorted(self._waiting.values(), key=attrgetter("redundancy")):
                if all(self._taken[slot] < self._limit for slot in group.slots):
                    self._taken.update(group.slots)
                    self._running[group.number] = self._waiting.pop(group.number)
        running = self._running.values()
        return next(
            (each for each in running if each.targets and each.active < self._at_once), None
        )

    def _end_if_done(self, group: _Group) -> None:
        if group.targets or group.active:
            return
        if group.number in self._waiting:
            del self._waiting[group.number]
        else:
            del self._running[group.number]
            self._taken.subtract(group.slots)
            self._may_admit = True
