"""GET and HEAD of an object. Every GET is a read of the cluster."""

import asyncio
from collections.abc import Callable

from aiohttp import web

from codes import BytesLike
from emulator.cluster.cluster import Cluster
from emulator.engine.plans import Purpose
from emulator.engine.reads import Callback, Read
from emulator.engine.tasks import Outcome
from emulator.http.bodies import (
    IDLE_SECONDS,
    PIECE_BYTES,
    ReadyResponse,
    response_head,
    write_in_pieces,
)
from emulator.http.s3.namespace import Entry
from emulator.http.s3.ranges import parse_range
from emulator.http.s3.responses import MODELLED_HEADER, S3Error

#: For large bodies that are being decoded or sent.
_LEAST_BUDGET_BYTES = 2**30
_MODIFIERS = (
    "Range",
    "If-Match",
    "If-None-Match",
    "If-Modified-Since",
    "If-Unmodified-Since",
    "x-amz-checksum-mode",
)
_MODELLED_LINE = MODELLED_HEADER.encode() + b": %.9f\r\n"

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


def matches(header: str, etag: str) -> bool:
    return any(
        tag.strip().removeprefix("W/").strip('"') in ("*", etag.strip('"'))
        for tag in header.split(",")
    )


def _is_unchanged(request: web.BaseRequest, entry: Entry) -> bool:
    headers, etag = request.headers, entry.headers["ETag"]
    if "If-Match" in headers:
        holds = matches(headers["If-Match"], etag)
    else:
        holds = (
            not request.if_unmodified_since
            or entry.modified <= request.if_unmodified_since.timestamp()
        )
    if not holds:
        raise S3Error(412, "PreconditionFailed", "the object has changed")
    if "If-None-Match" in headers:
        return matches(headers["If-None-Match"], etag)
    return bool(
        request.if_modified_since and entry.modified <= request.if_modified_since.timestamp()
    )


class Reader:
    def __init__(
        self,
        cluster: Cluster,
        on_arrival: Callable[[float], None],
        on_end: Callable[[float, Read, Outcome], None],
    ) -> None:
        self._cluster, self._on_arrival, self._on_end = cluster, on_arrival, on_end
        self._budget = max(_LEAST_BUDGET_BYTES, 4 * cluster.config.objects.max_size)
        self._budget_freed = asyncio.Event()

    async def respond(self, request: web.BaseRequest, entry: Entry) -> web.StreamResponse:
        is_plain = request.method == "GET" and not any(
            map(request.headers.__contains__, _MODIFIERS)
        )
        if not is_plain or entry.stored.size > PIECE_BYTES:
            return await self._respond_in_full(request, entry)
        data, seconds = await self._read(entry, None)
        return ReadyResponse(entry.head + _MODELLED_LINE % seconds, data)

    async def _respond_in_full(self, request: web.BaseRequest, entry: Entry) -> web.StreamResponse:
        asked, size, headers = request.headers, entry.stored.size, dict(entry.headers)
        if _is_unchanged(request, entry):
            return web.Response(status=304, headers={"ETag": headers["ETag"]})
        span = None
        if "Range" in asked and asked.get("If-Range", headers["ETag"]) in (
            headers["ETag"],
            headers["Last-Modified"],
        ):
            span = parse_range(asked["Range"], size)
        start, stop = span or (0, size)
        if span:
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        elif entry.checksums and asked.get("x-amz-checksum-mode") == "ENABLED":
            headers |= entry.checksums
        status = 206 if span else 200
        if request.method == "HEAD":
            return web.Response(
                status=status, headers=headers | {"Content-Length": str(stop - start)}
            )

        block, offset, held = self._locate(size, start, stop) if span else (None, 0, size)
        held *= held > PIECE_BYTES  # small bodies are bounded by the limit on connections
        await self._reserve(held)
        try:
            data, seconds = await self._read(entry, block)
            headers[MODELLED_HEADER] = f"{seconds:.9f}"
            body = memoryview(data)[start - offset : stop - offset]
            if len(body) <= PIECE_BYTES:
                return ReadyResponse(response_head(status, headers), body)
            return await _stream(request, web.StreamResponse(status=status, headers=headers), body)
        finally:
            self._budget += held
            self._budget_freed.set()

    async def _reserve(self, size: int) -> None:
        try:
            async with asyncio.timeout(IDLE_SECONDS):
                while size > self._budget:
                    self._budget_freed.clear()
                    await self._budget_freed.wait()
        except TimeoutError:
            raise S3Error(503, "SlowDown", "too many large reads are in progress") from None
        self._budget -= size

    def _locate(self, size: int, start: int, stop: int) -> tuple[int | None, int, int]:
        """The data block that holds the range, or None; where that starts; and its length."""
        length = self._cluster.code.piece_size(size)
        if length and start // length == (stop - 1) // length:
            return start // length, start // length * length, length
        return None, 0, size

    async def _read(self, entry: Entry, block: int | None) -> tuple[BytesLike, float]:
        """The bytes, and their modelled latency."""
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
        try:
            outcome, data, seconds = await future
        except asyncio.CancelledError:
            clock.inject(lambda now, _: reader.abort(now, read, Outcome.CANCELLED))
            raise
        if outcome:
            raise S3Error(*_FAILURES[outcome])
        assert data is not None
        return data, seconds


async def _stream(
    request: web.BaseRequest, response: web.StreamResponse, body: memoryview
) -> web.StreamResponse:
    response.content_length = len(body)
    try:
        await response.prepare(request)
        await write_in_pieces(response.write, body)
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response
