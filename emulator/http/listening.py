"""Binding a port, and keeping the connections on it within bounds."""

import asyncio
import contextlib
import errno
import logging
import socket
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from aiohttp import web
from aiohttp.http import HttpProcessingError

from emulator.errors import InputError, quote
from emulator.http import bodies
from emulator.limits import MAX_CONNECTIONS

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

DRAIN_SECONDS = 10.0

_log = logging.getLogger("mdsq.http")
# A malformed request is answered with a 400, and is not worth a traceback.
_log.addFilter(
    lambda record: (
        not (
            record.exc_info
            and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError)
        )
    )
)


def bind(host: str, port: int, flag: str = "--port") -> socket.socket:
    """Open the listening socket. Call this first, so that a port in use is reported before any work
    is done."""
    if not 0 <= port <= 65535:
        raise InputError(f"{flag}: give 1 to 65535, or 0 for any free port; got {port}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=MAX_CONNECTIONS)
    except (OSError, UnicodeError, TypeError) as error:
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            problem = (
                "is in use"
                if getattr(error, "errno", None) == errno.EADDRINUSE
                else "needs privileges"
            )
            raise InputError(
                f"{flag}: port {port} {problem}; choose another, or 0 for any"
            ) from None
        raise InputError(
            f"cannot listen on {quote(host)}; give an address of this machine"
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def allow_many_sockets() -> int | None:
    """Raises the usual soft limit of 1,024 open files, which would be a hidden cap on connections.
    Returns the limit, if there is one."""
    if sys.platform == "win32":
        return None
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4 * MAX_CONNECTIONS if hard < 0 else min(4 * MAX_CONNECTIONS, hard)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            soft = wanted
    return soft if soft >= 0 else None


class _Server(web.Server):
    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()


@contextlib.asynccontextmanager
async def listening(listener: socket.socket, handler: Handler) -> AsyncIterator[None]:
    """Serve on the socket. On exit, stop accepting and let the requests in progress finish."""
    allow_many_sockets()
    in_progress, draining = 0, False

    async def counted(request: web.BaseRequest) -> web.StreamResponse:
        nonlocal in_progress
        in_progress += 1
        try:
            response = await handler(request)
        finally:
            in_progress -= 1
        if draining:
            response.force_close()
        return response

    server = _Server(
        counted,
        handler_cancellation=True,
        access_log=None,
        logger=_log,
        keepalive_timeout=bodies.IDLE_SECONDS,
        auto_decompress=False,
    )
    runner = web.ServerRunner(server, shutdown_timeout=0.5)
    await runner.setup()
    try:
        site = web.SockSite(runner, listener, backlog=MAX_CONNECTIONS)
        await site.start()
        yield
        # aiohttp's own shutdown stops reading, which would cut off an upload.
        draining = True
        await site.stop()
        deadline = time.monotonic() + DRAIN_SECONDS
        while in_progress and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
    finally:
        await runner.cleanup()
