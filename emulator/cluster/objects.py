"""What the front end knows of each object: where its blocks are, and what they should hash to."""

import itertools
from collections.abc import Sequence

from xxhash import xxh3_64_intdigest as digest

from codes import Code

#: Objects hash to one of this many groups of nodes, as in Ceph.
PLACEMENT_GROUPS = 4096

__all__ = ["Catalog", "StoredObject", "digest", "encode"]


class StoredObject:
    __slots__ = ("block_digests", "digest", "good", "nodes", "number", "piece_digests", "size")

    def __init__(
        self, number: int, size: int, nodes: tuple[int, ...], good: frozenset[int]
    ) -> None:
        #: Names its blocks on the nodes. Never reused, so an old version cannot be served.
        self.number = number
        self.size = size
        #: Block i is on `nodes[i]`.
        self.nodes = nodes
        #: The nodes whose block is not known to be missing or damaged.
        self.good = good
        self.digest = 0
        self.block_digests: Sequence[int] = ()
        #: What a block read must return: the data blocks, or a replica's pieces.
        self.piece_digests: Sequence[int] = ()


def encode(code: Code, stored: StoredObject, data: bytes) -> list[bytes]:
    """The object's blocks. Notes their digests, against which every read is verified."""
    blocks = [bytes(block) for block in code.encode(data)]
    stored.digest = digest(data)
    stored.piece_digests = stored.block_digests = [digest(block) for block in blocks]
    if code.blocks_are_copies():
        stored.piece_digests = [digest(code.cut_piece(blocks[0], i)) for i in range(code.k)]
    return blocks


class Catalog:
    def __init__(self, n: int, node_count: int) -> None:
        self.objects: dict[int, StoredObject] = {}
        self._n, self._node_count = n, node_count
        self._groups: dict[int, tuple[tuple[int, ...], frozenset[int]]] = {}
        self._numbers = itertools.count()

    def place(self, name: str, size: int) -> StoredObject:
        """A new object. It is not listed in `objects` until the caller puts it there."""
        spread = self._node_count > self._n
        group = digest(name.encode("utf-8", "replace")) % PLACEMENT_GROUPS if spread else 0
        if group not in self._groups:
            nodes = list(range(self._node_count))
            if spread:
                # Rendezvous hashing: adding a node moves few blocks.
                nodes.sort(key=lambda node: digest(b"%d/%d" % (group, node)))
            self._groups[group] = tuple(nodes[: self._n]), frozenset(nodes[: self._n])
        return StoredObject(next(self._numbers), size, *self._groups[group])

    def on_node(self, node: int) -> list[StoredObject]:
        return [stored for stored in self.objects.values() if node in stored.nodes]
