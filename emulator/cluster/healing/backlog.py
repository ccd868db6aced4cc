"""The order in which background work is done, and how much of it at a time."""

import heapq
import itertools
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from emulator.engine.plans import Purpose


class Chore(NamedTuple):
    """A block to rebuild or to check. If there is no block, the whole extent is to be scrubbed."""

    purpose: Purpose
    key: int
    block: int | None


class Backlog(Protocol):
    """The chores that wait their turn. A chore's *target* is the node that it writes to or
    checks."""

    #: The number of chores that are under way.
    active: int

    def __len__(self) -> int: ...

    def __contains__(self, chore: Chore) -> bool: ...

    def add(self, chore: Chore, target: int | None) -> None: ...

    def discard(self, chore: Chore) -> None: ...

    def reconsider(self) -> None:
        """Sort the chores again, because objects have lost or regained blocks."""

    def has_next(self) -> bool:
        """Whether a chore may start now."""

    def take(self) -> tuple[Chore, int | None]:
        """The next chore and its target. It counts as under way until `release`."""

    def release(self, chore: Chore, target: int | None) -> None: ...


class InOrder:
    """First come, first served."""

    def __init__(self, parallel: int) -> None:
        self._parallel, self.active = parallel, 0
        self._targets: OrderedDict[Chore, int | None] = OrderedDict()

    def __len__(self) -> int:
        return len(self._targets)

    def __contains__(self, chore: Chore) -> bool:
        return chore in self._targets

    def add(self, chore: Chore, target: int | None) -> None:
        self._targets[chore] = target

    def discard(self, chore: Chore) -> None:
        self._targets.pop(chore, None)

    def reconsider(self) -> None:
        pass

    def has_next(self) -> bool:
        return bool(self._targets) and self.active < self._parallel

    def take(self) -> tuple[Chore, int | None]:
        self.active += 1
        return self._targets.popitem(last=False)

    def release(self, chore: Chore, target: int | None) -> None:
        self.active -= 1


class ByNeed:
    """The objects with the least redundancy left come first, and the targets take turns."""

    def __init__(
        self, parallel: int, per_node: int | None, redundancy: Callable[[Chore], int]
    ) -> None:
        self._parallel, self._per_node, self._redundancy = parallel, per_node, redundancy
        #: An entry counts only while `_entries` holds that very entry.
        self._heaps: defaultdict[int | None, list[tuple[int, int, Chore]]] = defaultdict(list)
        self._entries: dict[Chore, tuple[tuple[int, int, Chore], int | None]] = {}
        self.active, self._active_for = 0, Counter[int | None]()
        #: The targets that may have a chore and are not at their limit. The dict serves as an
        #: ordered set.
        self._open: dict[int | None, None] = {}
        self._last_turn: dict[int | None, int] = {}
        self._ticks = itertools.count(1)

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, chore: Chore) -> bool:
        return chore in self._entries

    def add(self, chore: Chore, target: int | None) -> None:
        entry = self._redundancy(chore), next(self._ticks), chore
        self._entries[chore] = entry, target
        heapq.heappush(self._heaps[target], entry)
        if self._active_for[target] != self._per_node:
            self._open[target] = None

    def discard(self, chore: Chore) -> None:
        self._entries.pop(chore, None)

    def reconsider(self) -> None:
        entries, self._entries = self._entries, {}
        self._heaps.clear()
        for chore, (_, target) in entries.items():
            self.add(chore, target)

    def has_next(self) -> bool:
        return next(self._ready(), None) is not None

    def take(self) -> tuple[Chore, int | None]:
        while True:
            *_, chore, target = min(self._ready(), key=lambda ready: ready[:2])
            entry = heapq.heappop(self._heaps[target])
            if self._redundancy(chore) <= entry[0]:
                break
            self.add(chore, target)  # another of its blocks has been rebuilt meanwhile
        del self._entries[chore]
        self._last_turn[target] = next(self._ticks)
        self.active += 1
        self._active_for[target] += 1
        if self._active_for[target] == self._per_node:
            del self._open[target]
        return chore, target

    def release(self, chore: Chore, target: int | None) -> None:
        self.active -= 1
        self._active_for[target] -= 1
        self._open[target] = None

    def _ready(self) -> Iterator[tuple[int, int, Chore, int | None]]:
        """The first chore of each target that may start one."""
        if self._per_node is None and self.active >= self._parallel:
            return
        for target in list(self._open):
            heap = self._heaps[target]
            while heap and self._entries.get(heap[0][2], [None])[0] is not heap[0]:
                heapq.heappop(heap)
            if heap:
                yield heap[0][0], self._last_turn.get(target, 0), heap[0][2], target
            else:
                del self._open[target]
