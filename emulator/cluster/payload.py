"""The bytes of a job: what each node is asked to send or to store, and waiting for it."""

import functools
from collections.abc import Callable
from typing import Any, Final, NamedTuple

from emulator.cluster.blocks import WHOLE_REPLICA, Answer, Part, Transport
from emulator.engine.courier import Courier, Moved, Waiter
from emulator.engine.fetches import Fetch
from emulator.engine.objects import Extent
from emulator.engine.plans import Method

_DONE = Moved.DONE
_PENDING: Final = Moved.PENDING


class _Pieces(dict[int, Any]):
    """The bytes that a read of replicas has been sent. Any other read keeps its own in a plain
    dict, by block number."""

    def __init__(self, fetch: Fetch) -> None:
        block = fetch.operation.block
        #: The pieces that no node has been asked to send.
        self.unfetched = list(range(fetch.plan.jobs)) if block is None else [block]


class _Errand(NamedTuple):
    """A fetch from a node process. If it has no task, it is a write to one."""

    waiter: Waiter
    fetch: Fetch | None
    part: Part | None


class Payload(Courier):
    def __init__(
        self, transport: Transport, found_bad: Callable[[float, Extent, int], None]
    ) -> None:
        super().__init__(transport.shelves)
        self._transport, self._found_bad = transport, found_bad
        #: The reply that each waiter waits for. Any other reply is for a job that was abandoned.
        #: Such a request is ignored and not cancelled, since cancelling it would cost the
        #: connection.
        self._pending: dict[Waiter, _Errand] = {}

    def fetch(self, now: float, node: int, fetch: Fetch, waiter: Waiter) -> Moved:
        if fetch.cargo is None:
            fetch.cargo = _Pieces(fetch) if fetch.plan.method is Method.PIECES else {}
        part = _next_part(fetch, fetch.layout().nodes.index(node))
        errand = _Errand(waiter, fetch, part)
        later = functools.partial(self._on_bytes, errand)
        data = self._transport.fetch(now, node, fetch.block_number(), part, later)
        if data is _PENDING:
            self._pending[waiter] = errand
            return _PENDING
        return _file(fetch.cargo, part, data)

    def store(self, now: float, node: int, number: int, block: bytes, waiter: Waiter) -> Moved:
        errand = _Errand(waiter, None, None)
        later = functools.partial(self._on_reply, errand)
        if self._transport.write(now, node, number, block, later):
            return _DONE
        self._pending[waiter] = errand
        return _PENDING

    def _on_bytes(self, errand: _Errand, now: float, data: Answer) -> None:
        waiter, fetch, part = errand
        if self._pending.get(waiter) is errand and fetch and part:
            is_done = not fetch.is_open or _file(fetch.cargo, part, data) is _DONE
            self._on_reply(errand, now, is_done)

    def _on_reply(self, errand: _Errand, now: float, is_done: bool) -> None:
        if self._pending.get(errand.waiter) is errand:
            del self._pending[errand.waiter]
            errand.waiter.on_moved(now, is_done)

    def abandon(self, waiter: Waiter) -> None:
        _, fetch, part = self._pending.pop(waiter)
        if fetch and part:
            _file(fetch.cargo, part, None)

    def on_bad_block(self, now: float, node: int, fetch: Fetch) -> None:
        block = fetch.layout().nodes.index(node)
        if fetch.extent.layout.nodes[block] == node:  # or else a recovery has moved it since
            self._found_bad(now, fetch.extent, block)


def _next_part(fetch: Fetch, block: int) -> Part:
    """What the node that holds this block should send."""
    method = fetch.plan.method
    if method is Method.REPAIR:
        return Part(block, fetch.operation.block)
    if method is Method.PIECES:
        # If every piece is already on its way from another node, a redundant job must be able to
        # stand in for any of them, so it fetches the whole replica.
        unfetched = fetch.cargo.unfetched
        return Part(block, None, unfetched.pop()) if unfetched else Part(WHOLE_REPLICA)
    return Part(WHOLE_REPLICA if method is Method.COPY else block)


def _file(cargo: Any, part: Part, data: Answer) -> Moved:
    if data is not None:
        cargo[part.block if part.piece is None else part.piece] = data
        return _DONE
    if part.piece is not None and cargo is not None:
        cargo.unfetched.append(part.piece)
    return Moved.BAD
