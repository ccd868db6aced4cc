"""The front end's connection to one node process: calls, health checks, and the process itself.

A refused or broken connection takes the node down at once. A hung node is found by its health
checks: it takes four silent ones in a row, so that a stall of our own, which ends one check early
for every node at once, does not take them all down.
"""

import asyncio
import functools
import json
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

import aiohttp
from yarl import URL

from emulator import children
from emulator.cluster.clock import Clock
from emulator.cluster.faults import Faults
from emulator.config.schema import Config
from emulator.errors import RunError
from emulator.http.bodies import PIECE_BYTES, in_pieces, joined
from emulator.http.guard import TOKEN_VARIABLE

_log = logging.getLogger("mdsq")

_CHECKS = 4
_START_SECONDS = 120

T = TypeVar("T")


class NodeConnection:
    def __init__(
        self,
        number: int,
        space: str,
        config: Config,
        session: aiohttp.ClientSession,
        clock: Clock,
        faults: Faults,
    ) -> None:
        self.number, self._space = number, space
        self._config, self._session, self._clock, self._faults = config, session, clock, faults
        self.url = config.nodes.urls[number].rstrip("/") if config.nodes.urls else ""
        self.process: asyncio.subprocess.Process | None = None
        self.reachable = True
        #: The blocks to delete. A node that is down is told of them when it is back.
        self.garbage: list[int] = []
        self._has_lost_blocks = False
        self._calls: set[asyncio.Task[Any]] = set()
        self._registration: asyncio.Task[None] | None = None

    async def start_process(self, token: str) -> None:
        if self.process:
            await children.end(self.process)
        limit = str(self._config.objects.memory_limit)
        arguments = ("-m", "emulator", "node", "--port", "0", "--memory-limit", limit, "--json")
        self.process = await children.spawn(*arguments, environment={TOKEN_VARIABLE: token})
        assert self.process.stdout is not None
        try:
            self.url = json.loads(
                await asyncio.wait_for(self.process.stdout.readline(), _START_SECONDS)
            )["url"]
        except (TimeoutError, ValueError):
            raise RunError(f"the process of node {self.number} did not start") from None

    async def request(
        self, method: str, path: str = "", body: bytes | None = None
    ) -> tuple[int, bytes]:
        url = URL(f"{self.url}/spaces/{self._space}{path}", encoded=True)
        data = body and in_pieces(body)
        async with self._session.request(method, url, data=data, allow_redirects=False) as response:
            if (response.content_length or 0) <= PIECE_BYTES:
                return response.status, await response.read()
            return response.status, await joined(
                [chunk async for chunk in response.content.iter_any()]
            )

    async def register(self) -> tuple[int, bytes]:
        settings = {"code": self._config.code.spec, "checksums": self._config.nodes.checksums}
        return await self.request("PUT", body=json.dumps(settings).encode())

    def call(
        self, method: str, path: str = "", body: bytes | None = None
    ) -> asyncio.Task[tuple[int, bytes]]:
        """A request that is cancelled if contact with the node is lost."""
        return self._track(self._call(method, path, body))

    def wipe(self) -> None:
        self._registration = self._track(self._register_again(self._registration))
        self._registration.add_done_callback(self._note_registration)

    def lose_contact(self) -> None:
        for call in self._calls:
            call.cancel()
        if self.reachable:
            self.reachable = False
            _log.warning("node %d does not answer; reading around it", self.number)
            self._clock.inject(self._faults.lost_contact, self.number)

    async def watch(self) -> None:
        pause, silent = self._config.nodes.timeout / _CHECKS, 0
        while True:
            try:
                if self._registration:
                    await asyncio.wait([self._registration], timeout=pause)
                registration = self._registration
                settled = registration is None or registration.done()
                async with asyncio.timeout(pause):
                    status, _ = await self.request("GET")
            except TimeoutError:
                if (silent := silent + 1) >= _CHECKS:
                    self.lose_contact()
                continue
            except (aiohttp.ClientError, OSError):
                self.lose_contact()
            else:
                silent = 0
                if settled and registration is self._registration:
                    self._on_check(status)
            await asyncio.sleep(min(pause, 0.25))

    def _on_check(self, status: int) -> None:
        if status not in (204, 410):
            self.lose_contact()
            return
        restarted = status == 410 or self._has_lost_blocks
        if restarted or not self.reachable:
            self.reachable, self._has_lost_blocks = True, False
            _log.warning("node %d is back%s", self.number, ", empty; rebuilding it" * restarted)
            self._clock.inject(
                lambda now, _: self._faults.regained_contact(now, self.number, restarted)
            )
        self.collect_garbage()

    def collect_garbage(self) -> None:
        while self.reachable and self.garbage and len(self._calls) < 64:
            number = self.garbage.pop()
            call = self.call("DELETE", f"/{number}")
            call.add_done_callback(functools.partial(self._note_deletion, number))

    def _note_deletion(self, number: int, call: asyncio.Task[tuple[int, bytes]]) -> None:
        if call.cancelled():
            self.garbage.append(number)
        self.collect_garbage()

    async def close(self) -> None:
        self.reachable = False
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)
        if self.process:
            await children.end(self.process)
        elif self.url:
            await asyncio.gather(
                asyncio.wait_for(self.request("DELETE"), 1), return_exceptions=True
            )

    def _track(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._calls.add(task)
        task.add_done_callback(self._calls.discard)
        return task

    async def _call(self, method: str, path: str, body: bytes | None) -> tuple[int, bytes]:
        try:
            if self._registration and not self._registration.done():
                await asyncio.wait([self._registration])
            if self.reachable:
                status, data = await self.request(method, path, body)
                if status in (200, 204, 404, 507):
                    return status, data
        except (aiohttp.ClientError, OSError):
            pass
        self.lose_contact()
        raise asyncio.CancelledError

    async def _register_again(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await asyncio.wait([earlier])
        try:
            if self.reachable and (await self.register())[0] == 204:
                return
        except (aiohttp.ClientError, OSError):
            pass
        self.lose_contact()
        raise asyncio.CancelledError

    def _note_registration(self, task: asyncio.Task[None]) -> None:
        self._has_lost_blocks = task.cancelled()
