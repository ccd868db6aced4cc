"""The transport to node processes."""

import asyncio
import json
import logging
import os
import secrets
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict
from typing import Literal

import aiohttp

from emulator.cluster.blocks import Answer, Part, RoundTrips
from emulator.cluster.clock import Clock
from emulator.cluster.cluster import Cluster
from emulator.config.schema import Config
from emulator.engine.courier import Moved
from emulator.errors import InputError, RunError
from emulator.http.guard import TOKEN_VARIABLE, authorization, token_from_environment
from emulator.http.node_connection import NodeConnection

_log = logging.getLogger("mdsq")

_REGISTER_SECONDS = 10

_Call = asyncio.Task[tuple[int, bytes]]


class HttpTransport:
    def __init__(self, connections: list[NodeConnection], clock: Clock) -> None:
        self._connections, self._clock = connections, clock
        self.round_trips = RoundTrips()
        self.shelves: list[dict[int, bytes]] = []

    def fetch(
        self,
        now: float,
        node: int,
        number: int,
        part: Part,
        later: Callable[[float, Answer], None],
    ) -> Literal[Moved.PENDING]:
        query = "&".join(f"{k}={v}" for k, v in asdict(part).items() if v is not None)
        call = self._connections[node].call("GET", f"/{number}?{query}")

        def answered(then: float, _: None) -> None:
            if not call.cancelled():
                fetches, seconds = self.round_trips
                self.round_trips = RoundTrips(fetches + 1, seconds + then - now)
                status, data = call.result()
                later(then, data if status == 200 else None)

        call.add_done_callback(lambda _: self._clock.inject(answered))
        return Moved.PENDING

    def write(
        self, now: float, node: int, number: int, block: bytes, done: Callable[[float, bool], None]
    ) -> bool:
        call = self._connections[node].call("PUT", f"/{number}", block)
        call.add_done_callback(lambda _: self._clock.inject(done, self._written(node, call)))
        return False

    async def write_all(self, number: int, blocks: Mapping[int, bytes]) -> set[int]:
        calls = {
            node: self._connections[node].call("PUT", f"/{number}", block)
            for node, block in blocks.items()
        }
        await asyncio.gather(*calls.values(), return_exceptions=True)
        return {node for node, call in calls.items() if self._written(node, call)}

    @staticmethod
    def _written(node: int, call: _Call) -> bool:
        if not call.cancelled() and call.result()[0] == 507:
            _log.warning(
                "node %d refused a block: %s",
                node,
                call.result()[1].decode(errors="replace").strip(),
            )
        return not call.cancelled() and call.result()[0] == 204

    def delete(self, node: int, number: int) -> None:
        self._connections[node].garbage.append(number)
        self._connections[node].collect_garbage()

    def corrupt(self, node: int, numbers: Sequence[int], seed: int) -> None:
        self._connections[node].call(
            "POST", body=json.dumps({"numbers": numbers, "seed": seed}).encode()
        )

    def wipe(self, node: int) -> None:
        self._connections[node].wipe()


@asynccontextmanager
async def connect(cluster: Cluster) -> AsyncIterator[list[NodeConnection]]:
    """Start a process for each node, or reach those in `nodes.urls`, and watch their health."""
    config, clock, faults = cluster.config, cluster.clock, cluster.faults
    token = token_from_environment() if config.nodes.urls else secrets.token_hex(16)
    async with aiohttp.ClientSession(
        # This is shorter than the nodes' idle limit, so that the front end is the one to close a
        # connection.
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=15),
        timeout=aiohttp.ClientTimeout(total=None),
        headers=authorization(token),
        cookie_jar=aiohttp.DummyCookieJar(),
    ) as session:
        connections = [
            NodeConnection(i, secrets.token_hex(8), config, session, clock, faults)
            for i in range(config.node_count)
        ]
        tasks: set[asyncio.Task[None]] = set()
        starting = asyncio.Semaphore(2 * (os.cpu_count() or 1))
        reviving: set[int] = set()

        async def start(connection: NodeConnection) -> None:
            if not config.nodes.urls:
                async with starting:
                    await connection.start_process(token or "")
            await _first_contact(connection, config)

        async def restart(connection: NodeConnection) -> None:
            try:
                await connection.start_process(token or "")
            except RunError as error:
                _log.warning("%s", error)
            reviving.remove(connection.number)

        def revive(node: int) -> None:
            process = connections[node].process
            if (
                process
                and node not in reviving
                and not (connections[node].reachable and process.returncode is None)
            ):
                reviving.add(node)
                tasks.add(task := asyncio.create_task(restart(connections[node])))
                task.add_done_callback(tasks.discard)

        try:
            tasks.update(asyncio.create_task(start(connection)) for connection in connections)
            await asyncio.gather(*tasks)
            tasks.update(asyncio.create_task(connection.watch()) for connection in connections)
            faults.on_revive = revive
            cluster.connect(HttpTransport(connections, clock))
            yield connections
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.gather(*(connection.close() for connection in connections))


async def _first_contact(connection: NodeConnection, config: Config) -> None:
    try:
        status, text = await asyncio.wait_for(connection.register(), _REGISTER_SECONDS)
    except (aiohttp.ClientError, OSError, ValueError):
        if connection.number in config.nodes.failed:
            return
        raise InputError(
            f"nodes.urls: nothing answers at {connection.url}; start `mdsq node` there, "
            f"or put {connection.number} in nodes.failed"
        ) from None
    if status == 401:
        raise InputError(
            f"nodes.urls: {connection.url} wants a token; set {TOKEN_VARIABLE} to the node's"
        )
    if status != 204:
        reason = text[:200].decode(errors="replace").strip()
        raise InputError(
            f"nodes.urls: {connection.url} answered {status} {reason!r}; is it an `mdsq node`?"
        )
