"""What the engine is told of an object, and of how to read it."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, Final

from mypy_extensions import i64

from schedulers.request import Layout


class Method(IntEnum):
    OBJECT = 0  # any k blocks, decoded
    BLOCK = 1  # one block, from its node
    RECONSTRUCT = 2  # one block, from any k others
    REPAIR = 3  # one block, from any d shares
    PIECES = 4  # replication: each piece from any replica
    COPY = 5  # replication: one whole replica
    SCRUB = 6  # every block that is up, to be compared


class Purpose(IntEnum):
    CLIENT = 0
    REBUILD = 1
    SCRUB = 2


class Plan:
    """One way to serve a read: `jobs` answers from the nodes in `places`. Sizes are for one job."""

    def __init__(
        self,
        method: Method,
        object_bytes: int,
        jobs: i64,
        places: int,
        read_bytes: int,
        sent_bytes: int,
        cost_blocks: float,
        cost_bytes: float,
    ) -> None:
        #: Stands for the plan in comparisons, as a layout's does.
        self.key: Final[i64] = id(self)
        self.method: Final = method
        self.object_bytes: Final = object_bytes
        self.jobs: Final = jobs
        #: A mask over the object's layout.
        self.places: Final = places
        self.read_bytes: Final = read_bytes
        self.sent_bytes: Final = sent_bytes
        #: What the service time follows, in whole blocks and in bytes.
        self.cost_blocks: Final = cost_blocks
        self.cost_bytes: Final = cost_bytes


#: (size, block or None, mask of the good blocks that are up, purpose, whether to avoid the block's
#: own node) -> the best plan that they suffice for
Choose = Callable[[int, int | None, int, Purpose, bool], Plan | None]


class StoredObject:
    def __init__(self, number: int, size: int, layout: Layout, usual: Plan) -> None:
        #: Names its blocks on the nodes. Never reused, so an old version cannot be served.
        self.number: Final = number
        self.size: Final = size
        #: Block i is on `layout.nodes[i]`.
        self.layout: Final = layout
        #: The plan for reading all of it from a healthy cluster.
        self.usual: Final = usual
        #: A mask of the blocks that are not known to be missing or damaged.
        self.good = layout.everywhere
        #: What its bytes should hash to, if it has any.
        self.digests: Any = None

    def is_good_on(self, node: int) -> bool:
        return bool(self.good & self.layout.bit_of(node))

    def set_good_on(self, node: int, good: bool) -> None:
        bit = self.layout.bit_of(node)
        self.good = self.good | bit if good else self.good & ~bit
