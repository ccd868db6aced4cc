"""An object's bytes, by a read of the cluster. Every GET and every copy comes through here."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from codes import BytesLike
from emulator.cluster.cluster import Cluster
from emulator.engine.plans import Purpose
from emulator.engine.reads import Callback, Read
from emulator.engine.tasks import Outcome
from emulator.http.bodies import IDLE_SECONDS, PIECE_BYTES
from emulator.http.s3.namespace import Entry, Namespace
from emulator.http.s3.responses import S3Error
from emulator.measure.metrics import Metrics

#: The large bodies that are being decoded or sent may take at least this much memory together.
_LEAST_BUDGET_BYTES = 2**30

_FAILURES = {
    Outcome.CORRUPT: (500, "InternalError", "the stored bytes are damaged, and checksums are off"),
    Outcome.UNAVAILABLE: (
        503,
        "ServiceUnavailable",
        "too few good blocks are on nodes that are up",
    ),
    Outcome.TIMEOUT: (503, "SlowDown", "the read took longer than workload.timeout"),
    Outcome.REJECTED: (503, "SlowDown", "the queue is at scheduler.queue_limit"),
}


class Reader:
    def __init__(
        self,
        cluster: Cluster,
        namespace: Namespace,
        metrics: Metrics,
        on_arrival: Callable[[float], None],
        on_end: Callable[[float, Read, Outcome], None],
    ) -> None:
        self._cluster, self._namespace, self._metrics = cluster, namespace, metrics
        self._on_arrival, self._on_end = on_arrival, on_end
        self._budget = max(_LEAST_BUDGET_BYTES, 4 * cluster.config.objects.max_size)
        self._budget_freed = asyncio.Event()

    @asynccontextmanager
    async def span(
        self, entry: Entry, span: tuple[int, int] | None
    ) -> AsyncIterator[tuple[memoryview, float]]:
        """Read a range, or all of the object, and yield the bytes and their modelled latency. They
        count against the budget for large bodies until the `with` block ends."""
        size = entry.stored.size
        start, stop = span or (0, size)
        block, offset, held = self._locate(size, start, stop) if span else (None, 0, size)
        held *= held > PIECE_BYTES  # small bodies are bounded by the limit on connections
        entry.holders += 1
        try:
            await self._reserve(held)
            try:
                data, seconds = await self.read(entry, block)
                yield memoryview(data)[start - offset : stop - offset], seconds
            finally:
                self._budget += held
                self._budget_freed.set()
        finally:
            self._namespace.release(entry)

    async def _reserve(self, size: int) -> None:
        try:
            async with asyncio.timeout(IDLE_SECONDS):
                while size > self._budget:
                    self._budget_freed.clear()
                    await self._budget_freed.wait()
        except TimeoutError:
            self._metrics.outcomes[Outcome.REJECTED] += 1
            raise S3Error(503, "SlowDown", "too many large reads are in progress") from None
        self._budget -= size

    def _locate(self, size: int, start: int, stop: int) -> tuple[int | None, int, int]:
        """Return the data block that holds the whole range, where that block starts, and its
        length. If no one block does, return None and the extent of the whole object."""
        length = self._cluster.code.piece_size(size)
        if length and start // length == (stop - 1) // length:
            return start // length, start // length * length, length
        return None, 0, size

    async def read(self, entry: Entry, block: int | None = None) -> tuple[BytesLike, float]:
        """Read the object or one block, and return the bytes and their modelled latency."""
        clock, reader = self._cluster.clock, self._cluster.reader
        read: Read
        future: asyncio.Future[tuple[Outcome, BytesLike | None, float]] | None
        future = asyncio.get_running_loop().create_future()

        def done(now: float, read: Read, outcome: Outcome, data: BytesLike | None) -> None:
            nonlocal future
            self._on_end(now, read, outcome)
            if future and not future.done():
                future.set_result((outcome, data, read.end - read.arrival))
            future = None  # a policy's queue may hold the read, and so this, for a while yet

        def arrive(now: float, _: None) -> None:
            nonlocal read
            self._on_arrival(now)
            read = reader.new_read(now, entry.stored, block, Callback(done), Purpose.CLIENT)
            read.is_measured = True
            reader.submit(now, read)

        clock.inject(arrive)
        entry.holders += 1
        try:
            outcome, data, seconds = await future
        except asyncio.CancelledError:
            clock.inject(lambda now, _: reader.abort(now, read, Outcome.CANCELLED))
            raise
        finally:
            self._namespace.release(entry)
        if outcome:
            raise S3Error(*_FAILURES[outcome])
        assert data is not None
        return data, seconds
