"""A cluster with all that it needs: its transport, its healer, its faults and its objects."""

import asyncio
import itertools
import time

from codes import Code
from emulator.cluster.blocks import INLINE_BYTES, MemoryTransport, RoundTrips
from emulator.cluster.clock import Clock
from emulator.cluster.cluster import Cluster
from emulator.cluster.faults import Faults
from emulator.cluster.healing import Healer
from emulator.cluster.objects import StoredObject, encode
from emulator.cluster.streams import Use, stream
from emulator.config.schema import Config
from emulator.errors import InputError

_WATCH_SECONDS = 0.5
_WARM_UP_SECONDS = 0.5


def _warm_up_decoder(code: Code) -> None:
    """The first decode from each set of blocks inverts a matrix, which would count as lag."""
    blocks, deadline = code.encode(b"\0"), time.monotonic() + _WARM_UP_SECONDS
    for numbers in itertools.combinations(range(code.n), code.k):
        code.decode({number: blocks[number] for number in numbers}, 1)
        if time.monotonic() > deadline:
            break


class Site:
    """With node processes, it has no transport until `http.remote.connect` gives it one."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.clock = config, clock
        self.cluster = Cluster(config, clock)
        if config.run.payload and config.nodes.transport == "memory":
            self.cluster.transport = MemoryTransport(
                self.cluster.code, config.node_count, config.nodes.checksums
            )
        self.healer = Healer(self.cluster)
        self.faults = Faults(self.cluster, self.healer)
        self._content = stream(config.seed, Use.CONTENT)
        if clock.real and config.run.payload:
            _warm_up_decoder(self.cluster.code)

    @property
    def round_trips(self) -> RoundTrips | None:
        return self.cluster.transport.round_trips if self.cluster.transport else None

    async def run_clock(self) -> None:
        """Until it is stopped. On the real clock, a stranded request would otherwise hang it."""

        def watch(now: float, _: None) -> None:
            self.cluster.check_progress()
            self.clock.at(now + _WATCH_SECONDS, watch)

        if self.clock.real:
            watch(self.clock.now(), None)
        await self.clock.run()

    async def generate(self, name: str, size: int) -> tuple[StoredObject, bytes]:
        """Store an object of random bytes, or of none if the run has no payload."""
        if self.cluster.transport:
            data = self._content.bytes(size)
            stored = await self.store(name, data)
            if full := [
                n for n in stored.nodes if n not in stored.good and self.cluster.nodes[n].up
            ]:
                raise InputError(
                    f"node {full[0]} did not take its block; raise its --memory-limit, "
                    "or lower objects.count"
                )
            return stored, data
        stored = self.cluster.catalog.place(name, size)
        self.cluster.catalog.objects[stored.number] = stored
        return stored, b""

    async def store(self, name: str, data: bytes) -> StoredObject:
        """Write to the nodes that are up, outside the scheduler. The healer sees to the others."""
        cluster = self.cluster
        stored = cluster.catalog.place(name, len(data))
        if len(data) > INLINE_BYTES:
            blocks = await asyncio.to_thread(encode, cluster.code, stored, data)
        else:
            blocks = encode(cluster.code, stored, data)
        generations = {node: cluster.nodes[node].generation for node in stored.nodes}
        targets = {
            node: block
            for node, block in zip(stored.nodes, blocks, strict=True)
            if cluster.nodes[node].up
        }
        assert cluster.transport is not None
        written = await cluster.transport.write_all(stored, targets)
        cluster.catalog.objects[stored.number] = stored
        for node, generation in generations.items():
            if node not in written or cluster.nodes[node].generation != generation:
                self.healer.restore(self.clock.now(), stored, node)
                self.clock.inject(lambda now, _: None)  # wakes the clock for the healer
        return stored

    def delete(self, stored: StoredObject) -> None:
        del self.cluster.catalog.objects[stored.number]
        self.healer.forget(self.clock.now(), stored)
        if self.cluster.transport:
            for node in stored.nodes:
                self.cluster.transport.delete(node, stored.number)
