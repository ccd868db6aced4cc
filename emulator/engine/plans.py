"""What the engine is told of an object, and of how to read or write it."""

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
    WRITE = 7  # a block to each node


class Purpose(IntEnum):
    CLIENT = 0
    REBUILD = 1
    SCRUB = 2


class Plan:
    """One way to serve a request: `jobs` answers from nodes in `places`. Sizes are per job."""

    def __init__(
        self,
        method: Method,
        object_bytes: int,
        jobs: i64,
        places: int,
        read_bytes: int,
        sent_bytes: int,
        written_bytes: int,
        cost_blocks: float,
        cost_bytes: float,
    ) -> None:
        #: This stands for the plan in comparisons, which is faster than comparing references.
        self.key: Final[i64] = id(self)
        self.method: Final = method
        self.object_bytes: Final = object_bytes
        self.jobs: Final = jobs
        #: The nodes that may answer, as a mask over the object's layout.
        self.places: Final = places
        self.read_bytes: Final = read_bytes
        self.sent_bytes: Final = sent_bytes
        self.written_bytes: Final = written_bytes
        #: The amount that the service time is proportional to, in whole blocks and in bytes.
        self.cost_blocks: Final = cost_blocks
        self.cost_bytes: Final = cost_bytes


#: This returns the best plan that some blocks are enough for. It is given the object's size, the
#: block or None, a mask of the good blocks that are up, the purpose, and whether to avoid the
#: block's own node.
Choose = Callable[[int, int | None, int, Purpose, bool], Plan | None]


class StoredObject:
    """One version of an object. A write makes another, so a read can never mix two."""

    def __init__(self, key: int, number: int, size: int, layout: Layout, usual: Plan) -> None:
        #: The key is the same for all of the object's versions.
        self.key: Final = key
        #: Names this version's blocks on the nodes. A later version has a higher one.
        self.number: Final = number
        self.size: Final = size
        #: Block i is on `layout.nodes[i]`. A recovery that moves a block replaces the layout.
        self.layout = layout
        #: The plan for reading all of it from a healthy cluster.
        self.usual: Final = usual
        #: A mask of the blocks that are not known to be missing or damaged.
        self.good = layout.everywhere
        #: False while its write still has a block on the way.
        self.is_settled = True
        #: The number of open reads of it, and whether its blocks are to be deleted when the last of
        #: those ends.
        self.readers: i64 = 0
        self.is_retired = False
        #: What its bytes should hash to, if it has any.
        self.digests: Any = None

    def is_good(self, block: int) -> bool:
        return bool(self.good >> block & 1)

    def set_good(self, block: int, good: bool) -> None:
        self.good = self.good | 1 << block if good else self.good & ~(1 << block)
