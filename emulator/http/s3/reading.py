"""An object's bytes, by a read of the cluster. Every GET and every copy comes through here."""

import asyncio
import math
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from typing import NamedTuple

from codes import BytesLike
from emulator.cluster.cluster import Cluster
from emulator.cluster.demands import typical_job_seconds
from emulator.engine.operations import Operation, Outcome
from emulator.http.bodies import IDLE_SECONDS, PIECE_BYTES
from emulator.http.s3.namespace import Entry, Namespace
from emulator.http.s3.responses import S3Error
from emulator.http.s3.streaming import Stream, Whole, failure
from emulator.measure.metrics import Metrics

#: The large bodies that are being decoded or sent may take at least this much memory together.
_LEAST_BUDGET_BYTES = 2**30
_MOST_WINDOWS_IN_OVERHEAD = 30


class Download(NamedTuple):
    """The bytes of a read. The first of them are ready, and any others follow."""

    first: memoryview
    #: These are None for a read of several stripes, and for a read of one, in that order.
    modelled_seconds: float | None
    rest: AsyncIterator[memoryview] | None


class Reader:
    def __init__(
        self,
        cluster: Cluster,
        namespace: Namespace,
        metrics: Metrics,
        on_arrival: Callable[[float], None],
        on_end: Callable[[float, Operation], None],
    ) -> None:
        self._cluster, self._namespace, self._metrics = cluster, namespace, metrics
        self._on_arrival, self._on_end = on_arrival, on_end
        config = cluster.config
        self._budget = max(_LEAST_BUDGET_BYTES, 4 * config.objects.max_size)
        self._budget_freed = asyncio.Event()
        # One window is being read while another is being sent. More are on their way in between if
        # the front end's overhead holds each stripe back.
        delayed = math.ceil(config.frontend.overhead / (typical_job_seconds(config) or math.inf))
        self._window = config.reads.window
        self._ahead = self._window * (2 + min(delayed, _MOST_WINDOWS_IN_OVERHEAD))

    @asynccontextmanager
    async def span(self, entry: Entry, span: tuple[int, int] | None) -> AsyncIterator[Download]:
        """Read a range, or all of the object. What is held of it at a time counts against the
        budget for large bodies until the `with` block ends."""
        start, stop = span or (0, entry.stored.size)
        length = entry.stored.recipe.usual.size or 1
        stripes = range(start // length, max(-(-stop // length), 1))
        if len(stripes) > 1:
            async with (
                self._holding(entry, min(len(stripes), self._ahead) * length),
                aclosing(self._stream(entry, stripes, start, stop)) as pieces,
            ):
                yield Download(await anext(pieces), None, pieces)
            return
        size, before = entry.stored.recipe.plan_for(stripes[0]).size, stripes[0] * length
        start, stop = start - before, stop - before
        block, offset, held = self._locate(size, start, stop) if span else (None, 0, size)
        async with self._holding(entry, held):
            data, seconds = await self.read(entry, stripes[0], block, stop - start)
            yield Download(memoryview(data)[start - offset : stop - offset], seconds, None)

    @asynccontextmanager
    async def _holding(self, entry: Entry, size: int) -> AsyncIterator[None]:
        size *= size > PIECE_BYTES  # small bodies are bounded by the limit on connections
        entry.holders += 1
        try:
            await self._reserve(size)
            try:
                yield
            finally:
                self._budget += size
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
        """Return the data block that holds a whole range of a stripe, where that block starts, and
        its length. If the whole stripe is to be read, return None and its extent."""
        length = self._cluster.code.piece_size(size)
        is_in_one = length and start // length == (stop - 1) // length
        if length and is_in_one and self._cluster.config.reads.ranges == "block":
            return start // length, start // length * length, length
        return None, 0, size

    async def read(
        self, entry: Entry, stripe: int, block: int | None, wanted_bytes: int
    ) -> tuple[BytesLike, float]:
        """Read a stripe or one of its blocks, and return the bytes and their modelled latency."""
        whole = Whole(self._on_end)
        self._submit(entry, range(stripe, stripe + 1), block, wanted_bytes, whole)
        entry.holders += 1
        try:
            outcome, data, seconds = await whole.future
        except asyncio.CancelledError:
            self._cluster.clock.inject(whole.cancel)
            raise
        finally:
            self._namespace.release(entry)
        if outcome or data is None:
            raise failure(outcome)
        return data, seconds

    async def _stream(
        self, entry: Entry, stripes: range, start: int, stop: int
    ) -> AsyncGenerator[memoryview, None]:
        clock, length = self._cluster.clock, entry.stored.recipe.usual.size
        stream = Stream(self._on_end, clock, stripes[0], self._window, self._ahead)
        self._submit(entry, stripes, None, stop - start, stream)
        try:
            for stripe in stripes:
                before = stripe * length
                yield memoryview(await stream.take(stripe))[max(start - before, 0) : stop - before]
        except BaseException:
            clock.inject(stream.cancel)
            raise

    def _submit(
        self, entry: Entry, stripes: range, block: int | None, size: int, client: Whole | Stream
    ) -> None:
        def arrive(now: float, _: None) -> None:
            self._on_arrival(now)
            read = self._cluster.new_read(now, entry.stored, block, client)
            read.select(stripes.start, stripes.stop)
            read.is_measured, read.client_bytes = True, size
            client.begin(now, read)

        self._cluster.clock.inject(arrive)
