"""A request, as a policy sees it.

A set of a request's nodes is kept as a *mask*: bit i stands for the node in place i of the
request's layout. An object has n places however large its cluster is, so masks stay small. The
built-in policies read the masks. The sets that a plug-in reads are made when it first asks for
them, and are kept up to date from then on.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Final

from mypy_extensions import i64, mypyc_attr


class Layout:
    """The nodes that hold an object, in order. Objects that are placed alike share one."""

    def __init__(self, nodes: Iterable[int]) -> None:
        self.nodes: Final[tuple[int, ...]] = tuple(nodes)
        #: Compiled code compares two numbers far more cheaply than it does two references.
        self.key: Final[i64] = id(self)
        self.everywhere: Final[int] = (1 << len(self.nodes)) - 1

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.nodes,)

    def place_of(self, node: i64) -> i64:
        """The node's place in the layout, or the number of places if it has none. A dict would cost
        more in cache misses than this search does."""
        if 0 <= node < len(self.nodes) and self.nodes[node] == node:
            return node
        place: i64 = 0
        for each in self.nodes:
            if each == node:
                break
            place += 1
        return place

    def bit_of(self, node: i64) -> int:
        """The node's bit in a mask over the layout, or 0 if the node is not in the layout."""
        return 1 << int(self.place_of(node)) & self.everywhere

    def mask_of(self, nodes: Iterable[int]) -> int:
        return sum(self.bit_of(node) for node in nodes)

    def nodes_in(self, mask: int) -> list[int]:
        found = []
        for node in self.nodes:
            if not mask:
                break
            if mask & 1:
                found.append(node)
            mask >>= 1
        return found


@mypyc_attr(allow_interpreted_subclasses=True)
class Request:
    """A read as a policy sees it. A policy writes to `note` and only reads the rest."""

    note: Any = None
    _eligible_set: frozenset[int] | None = None

    def __init__(self, id: i64, need: i64, nodes: Sequence[int], eligible: Iterable[int]) -> None:
        self._begin(id, need, Layout(map(int, dict.fromkeys(nodes))), 0)
        #: The nodes that hold the object, data blocks first.
        self.nodes: Sequence[int] = nodes
        self.eligible = frozenset(eligible)

    def _begin(self, id: i64, need: i64, layout: Layout, eligible_mask: int) -> None:
        #: A request that arrives later has a higher id.
        self.id: i64 = id
        #: The number of answers that are still missing. It is 0 once the request has ended.
        self.need: i64 = need
        #: The number of jobs that have yet to start for `need` to be met.
        self.shortfall: i64 = need
        self.nodes = layout.nodes

        self._layout: Layout = layout
        self._eligible_mask: int = eligible_mask
        self._asked_mask: int = 0
        self._asked_set: set[int] | None = None
        # The built-in policies keep their state in these, and leave `note` to their subclasses.
        self._queued_mask: int = 0
        #: The nodes in whose line it is known to be, so that a retry need not look for it there.
        self._lined_mask: int = 0
        self._rounds: i64 = 0
        self._is_waiting: bool = False

    @property
    def eligible(self) -> frozenset[int]:
        """Those of `nodes` that can serve this request when they are up."""
        nodes = self._eligible_set
        if nodes is None:
            nodes = self._eligible_set = frozenset(self._layout.nodes_in(self._eligible_mask))
        return nodes

    @eligible.setter
    def eligible(self, nodes: Iterable[int]) -> None:
        numbers = frozenset(map(int, nodes))
        if strangers := sorted(numbers.difference(self._layout.nodes)):
            self._layout = Layout([*self._layout.nodes, *strangers])
        self._set_eligible(self._layout.mask_of(numbers))

    @property
    def asked(self) -> set[int]:
        """The nodes that have answered, or are working on it."""
        nodes = self._asked_set
        if nodes is None:
            nodes = self._asked_set = set(self._layout.nodes_in(self._asked_mask))
        return nodes

    @asked.setter
    def asked(self, nodes: set[int]) -> None:
        self._asked_mask = self._layout.mask_of(nodes)
        self._asked_set = nodes

    def _set_eligible(self, mask: int) -> None:
        self._eligible_mask = mask
        self._eligible_set = None
        self._lined_mask &= mask
