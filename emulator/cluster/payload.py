"""The bytes of a read: what each node sends, putting the answers together, and checking them."""

import asyncio
import functools
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple

from xxhash import xxh3_64_intdigest as digest

from codes import BytesLike, Code, RegeneratingCode
from emulator.cluster.blocks import INLINE_BYTES, Answer, Part, Transport
from emulator.cluster.clock import Clock
from emulator.engine.courier import Courier, Moved
from emulator.engine.nodes import Worker
from emulator.engine.plans import Method, Purpose, StoredObject
from emulator.engine.reads import Read
from emulator.engine.tasks import Outcome

#: When a read of replicas is sent one whole replica, it keeps that in its cargo under this number.
_WHOLE_REPLICA = -1
_OBJECT, _DONE, _OK = Method.OBJECT, Moved.DONE, Outcome.OK
_PENDING: Final = Moved.PENDING


class Digests(NamedTuple):
    """The hashes of an object. Every read is verified against one of them."""

    whole: int
    blocks: Sequence[int]
    #: The hashes of what a block read must return, which is a data block or a piece of a replica.
    pieces: Sequence[int]


def encode(code: Code, data: bytes) -> tuple[list[bytes], Digests]:
    blocks = [bytes(block) for block in code.encode(data)]
    of_pieces = of_blocks = [digest(block) for block in blocks]
    if code.blocks_are_copies():
        of_pieces = [digest(code.cut_piece(blocks[0], i)) for i in range(code.k)]
    return blocks, Digests(digest(data), of_blocks, of_pieces)


class _Pieces(dict[int, Any]):
    """The bytes that a read of replicas has been sent. Any other read keeps its own in a plain
    dict, by block number."""

    def __init__(self, read: Read) -> None:
        #: The pieces that no node has been asked to send.
        self.unfetched = list(range(read.plan.jobs)) if read.block is None else [read.block]


class _Errand(NamedTuple):
    """A fetch from a node process. If it has no read, it is a write to one."""

    worker: Worker
    read: Read | None
    part: Part | None


class Payload(Courier):
    def __init__(
        self,
        code: Code,
        clock: Clock,
        transport: Transport,
        found_bad: Callable[[float, StoredObject, int], None],
    ) -> None:
        super().__init__(transport.shelves)
        self._code, self._clock = code, clock
        self._transport, self._found_bad = transport, found_bad
        #: The reply that each worker waits for. Any other reply is for a job that was abandoned.
        #: Such a request is ignored and not cancelled, since cancelling it would cost the
        #: connection.
        self._pending: dict[Worker, _Errand] = {}

    def fetch(self, now: float, worker: Worker, read: Read) -> Moved:
        if read.cargo is None:
            read.cargo = _Pieces(read) if read.plan.method is Method.PIECES else {}
        part = _next_part(read, read.nodes.index(worker.number))
        errand = _Errand(worker, read, part)
        later = functools.partial(self._on_bytes, errand)
        data = self._transport.fetch(now, worker.number, read.stored, part, later)
        if data is _PENDING:
            self._pending[worker] = errand
            return _PENDING
        return _file(read.cargo, part, data)

    def store(self, now: float, worker: Worker, number: int, block: bytes) -> Moved:
        errand = _Errand(worker, None, None)
        later = functools.partial(self._on_reply, errand)
        if self._transport.write(now, worker.number, number, block, later):
            return _DONE
        self._pending[worker] = errand
        return _PENDING

    def _on_bytes(self, errand: _Errand, now: float, data: Answer) -> None:
        worker, read, part = errand
        if self._pending.get(worker) is errand and read and part:
            self._on_reply(errand, now, not read.need or _file(read.cargo, part, data) is _DONE)

    def _on_reply(self, errand: _Errand, now: float, is_done: bool) -> None:
        worker = errand.worker
        if self._pending.get(worker) is errand and worker.task:
            del self._pending[worker]
            worker.task.owner.on_moved(now, worker, is_done)

    def abandon(self, worker: Worker) -> None:
        _, read, part = self._pending.pop(worker)
        if read and part:
            _file(read.cargo, part, None)

    def on_bad_block(self, now: float, node: int, read: Read) -> None:
        block = read.nodes.index(node)
        if read.stored.layout.nodes[block] == node:  # or else a recovery has moved it since
            self._found_bad(now, read.stored, block)

    def deliver(self, now: float, read: Read) -> None:
        if not self._clock.real or read.stored.size <= INLINE_BYTES:
            _hand_over(now, read, _assemble(self._code, read))
            return
        work = asyncio.get_running_loop().run_in_executor(None, _assemble, self._code, read)
        work.add_done_callback(
            lambda _: self._clock.inject(lambda now, _: _hand_over(now, read, work.result()))
        )


def _next_part(read: Read, block: int) -> Part:
    """What the node that holds this block should send."""
    method = read.plan.method
    if method is Method.REPAIR:
        return Part(block, read.block)
    if method is Method.PIECES:
        # If every piece is already on its way from another node, a redundant job must be able to
        # stand in for any of them, so it fetches the whole replica.
        unfetched = read.cargo.unfetched
        return Part(block, None, unfetched.pop()) if unfetched else Part(_WHOLE_REPLICA)
    return Part(_WHOLE_REPLICA if method is Method.COPY else block)


def _file(cargo: Any, part: Part, data: Answer) -> Moved:
    if data is not None:
        cargo[part.block if part.piece is None else part.piece] = data
        return _DONE
    if part.piece is not None and cargo is not None:
        cargo.unfetched.append(part.piece)
    return Moved.BAD


def _hand_over(now: float, read: Read, assembled: tuple[BytesLike, Outcome]) -> None:
    read.client.on_end(now, read, assembled[1], assembled[0])
    read.cargo = None  # a policy's queue may hold on to the read for a while


def _assemble(code: Code, read: Read) -> tuple[BytesLike, Outcome]:
    """The bytes that were asked for, and whether they are the ones that were stored."""
    stored = read.stored
    if read.plan.method is _OBJECT:
        data, expected = code.decode(read.cargo, stored.size), stored.digests.whole
    elif read.purpose is Purpose.SCRUB:
        return b"", _OK
    else:
        data, digests = _put_together(code, read), stored.digests
        of_parts = digests.pieces if read.purpose is Purpose.CLIENT else digests.blocks
        expected = digests.whole if read.block is None else of_parts[read.block]
    return data, _OK if digest(data) == expected else Outcome.CORRUPT


def _put_together(code: Code, read: Read) -> BytesLike:
    """Assemble one block, or an object from the pieces of its replicas."""
    answers: dict[int, Any] = read.cargo
    size, block, method = read.stored.size, read.block, read.plan.method
    if _WHOLE_REPLICA in answers:
        replica: bytes = answers[_WHOLE_REPLICA]
        if read.purpose is not Purpose.CLIENT:
            return replica
        return replica[:size] if block is None else code.cut_piece(replica, block)
    if block is None:
        return b"".join([answers[i] for i in range(code.k)])[:size]
    if method is Method.RECONSTRUCT:
        return code.reconstruct(block, answers, size)
    if method is Method.REPAIR:
        assert isinstance(code, RegeneratingCode)
        return code.repair(block, {i: a() if callable(a) else a for i, a in answers.items()})
    data: bytes = answers[block]
    return data
