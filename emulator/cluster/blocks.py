"""The bytes: a node's store, the transport that reaches it, and putting answers back together."""

import functools
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from codes import BytesLike, Code, RegeneratingCode
from emulator.cluster.node import Node
from emulator.cluster.objects import StoredObject, digest
from emulator.cluster.reads import Method, Part, Purpose, Read

#: A read of replication that has one whole replica files it under this number.
WHOLE_REPLICA = -1

#: On the real clock, work on more bytes than this goes to a thread and leaves the timers alone.
INLINE_BYTES = 2**20

#: None stands for a missing or damaged block.
Answer = bytes | Callable[[], bytes] | None
Fetched = Callable[[float, Node, Answer], None]

_WHOLE_BLOCKS = [Part(block) for block in range(255)]
_OBJECT = Method.OBJECT


def _part_of(block: bytes, part: Part, code: Code) -> bytes:
    if part.lost is not None and isinstance(code, RegeneratingCode):
        return bytes(code.repair_share(part.block, block, part.lost))
    return block if part.piece is None else code.cut_piece(block, part.piece)


class BlockStore:
    """One node's blocks, each with the checksum taken when it was written."""

    def __init__(self) -> None:
        self.blocks: dict[int, tuple[bytes, int]] = {}

    def write(self, number: int, block: bytes) -> None:
        self.blocks[number] = block, digest(block)

    def read(self, number: int, part: Part, code: Code, verify: bool) -> bytes | None:
        """None if the block is missing or fails its checksum."""
        block, checksum = self.blocks.get(number) or (None, 0)
        if block is None or (verify and digest(block) != checksum):
            return None
        return block if part.piece is None and part.lost is None else _part_of(block, part, code)

    def corrupt(self, numbers: Sequence[int], seed: int) -> None:
        """Flip bits in a few bytes of each block, and leave its checksum as it was."""
        rng = random.Random(seed)
        for number in numbers:
            if number in self.blocks:
                block, checksum = self.blocks[number]
                damaged = bytearray(block)
                for place in rng.sample(range(len(block)), min(len(block), 4)):
                    damaged[place] ^= rng.randrange(1, 256)
                self.blocks[number] = bytes(damaged), checksum


class RoundTrips(NamedTuple):
    """Fetches so far, and what they have added to the nodes' service."""

    fetches: int = 0
    seconds: float = 0.0

    def mean_seconds(self, since: "RoundTrips | None" = None) -> float:
        fetches, seconds = since or (0, 0.0)
        return (self.seconds - seconds) / max(self.fetches - fetches, 1)


class Transport(Protocol):
    """Callbacks get the time, and run as events of the cluster's clock."""

    @property
    def round_trips(self) -> RoundTrips | None:
        """None if a fetch takes no time."""

    async def write_all(self, stored: StoredObject, blocks: Mapping[int, bytes]) -> set[int]:
        """Write a new object's blocks, by node. Returns the nodes that took theirs."""

    def fetch(
        self, now: float, node: Node, read: Read, part: Part, later: Fetched
    ) -> Answer | Literal[False]:
        """The part; or False if it will go to `later`, unless the job is abandoned by then."""

    def abandon(self, node: int) -> None:
        """The node's job has been cancelled or lost."""

    def write(
        self, now: float, node: int, number: int, block: bytes, done: Callable[[float, bool], None]
    ) -> None: ...

    def delete(self, node: int, number: int) -> None: ...

    def corrupt(self, node: int, numbers: Sequence[int], seed: int) -> None: ...

    def wipe(self, node: int) -> None: ...


class MemoryTransport:
    def __init__(self, code: Code, node_count: int, checksums: bool) -> None:
        self.stores = [BlockStore() for _ in range(node_count)]
        self._code, self._checksums = code, checksums

    @property
    def round_trips(self) -> None:
        return None

    async def write_all(self, stored: StoredObject, blocks: Mapping[int, bytes]) -> set[int]:
        for node, checksum in zip(stored.nodes, stored.block_digests, strict=True):
            if node in blocks:
                self.stores[node].blocks[stored.number] = blocks[node], checksum
        return set(blocks)

    def fetch(self, now: float, node: Node, read: Read, part: Part, later: Fetched) -> Answer:
        store, stored = self.stores[node.number], read.stored
        if part.lost is None or stored.size <= INLINE_BYTES:
            return store.read(stored.number, part, self._code, self._checksums)
        # The share of a large block is computed when the read is assembled, which is off the loop.
        block = store.read(stored.number, Part(part.block), self._code, self._checksums)
        return block and functools.partial(_part_of, block, part, self._code)

    def abandon(self, node: int) -> None:
        pass

    def write(
        self, now: float, node: int, number: int, block: bytes, done: Callable[[float, bool], None]
    ) -> None:
        self.stores[node].write(number, block)
        done(now, True)

    def delete(self, node: int, number: int) -> None:
        self.stores[node].blocks.pop(number, None)

    def corrupt(self, node: int, numbers: Sequence[int], seed: int) -> None:
        self.stores[node].corrupt(numbers, seed)

    def wipe(self, node: int) -> None:
        self.stores[node].blocks.clear()


def next_part(read: Read, node: int) -> Part:
    """What this node should send for this read."""
    block, method = read.nodes.index(node), read.plan.method
    if method is _OBJECT:
        return _WHOLE_BLOCKS[block]
    if method is Method.REPAIR:
        return Part(block, read.block)
    if method is Method.PIECES:
        if read.unfetched is None:
            read.unfetched = list(range(read.plan.jobs)) if read.block is None else [read.block]
        # With every piece on its way from other nodes, a redundant job must stand in for any.
        return Part(block, None, read.unfetched.pop()) if read.unfetched else Part(WHOLE_REPLICA)
    return Part(WHOLE_REPLICA if method is Method.COPY else block)


def assemble(code: Code, read: Read) -> tuple[BytesLike, bool]:
    """The bytes that were asked for, and whether they are the ones that were stored."""
    stored, answers, block, method = read.stored, read.answers, read.block, read.plan.method
    data: BytesLike
    if method is _OBJECT:
        data = code.decode(answers, stored.size)
    elif read.purpose is Purpose.SCRUB:
        return b"", True
    elif WHOLE_REPLICA in answers:
        data = answers[WHOLE_REPLICA]
        if read.purpose is Purpose.CLIENT:
            data = data[: stored.size] if block is None else code.cut_piece(data, block)
    elif block is None:
        data = b"".join([answers[i] for i in range(code.k)])[: stored.size]
    elif method is Method.RECONSTRUCT:
        data = code.reconstruct(block, answers, stored.size)
    elif method is Method.REPAIR:
        assert isinstance(code, RegeneratingCode)
        data = code.repair(block, {i: a() if callable(a) else a for i, a in answers.items()})
    else:
        data = answers[block]
    if block is None:
        return data, digest(data) == stored.digest
    digests = stored.piece_digests if read.purpose is Purpose.CLIENT else stored.block_digests
    return data, digest(data) == digests[block]
