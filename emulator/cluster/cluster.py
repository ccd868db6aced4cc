"""A cluster, put together from a config: its engine, its objects, its healer and its faults."""

import asyncio
import itertools
import random
import time

from codes import Code
from emulator.cluster import service
from emulator.cluster.blocks import INLINE_BYTES, MemoryTransport, RoundTrips, Transport
from emulator.cluster.catalog import Catalog
from emulator.cluster.clock import Clock
from emulator.cluster.faults import Faults
from emulator.cluster.healing import Healer
from emulator.cluster.payload import Payload, encode
from emulator.cluster.planner import Planner
from emulator.cluster.streams import Use, stream
from emulator.config.schema import Config
from emulator.engine.dispatcher import Dispatcher
from emulator.engine.plans import StoredObject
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


class Cluster:
    """With node processes, it has no transport until `http.remote.connect` gives it one."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.clock, self.code = config, clock, config.code.build()
        planner = Planner(config)
        self.catalog = Catalog(self.code.n, config.node_count, planner.usual)
        self.nodes = service.nodes(config)
        policy_seed = int(stream(config.seed, Use.POLICY).integers(2**63))
        self.dispatcher = Dispatcher(
            clock.agenda,
            self.nodes,
            config.scheduler.build(config.node_count, random.Random(policy_seed)),
            planner.choose,
            config.scheduler.queue_limit,
            config.workload.timeout,
            avoids_busy=config.degraded.when == "busy",
        )
        self.healer = Healer(self)
        self.faults = Faults(self)
        #: With none, the cluster keeps time only, and moves no bytes.
        self.transport: Transport | None = None
        if config.run.payload and config.nodes.transport == "memory":
            self.connect(MemoryTransport(self.code, config.node_count, config.nodes.checksums))
        self._content = stream(config.seed, Use.CONTENT)
        if clock.real and config.run.payload:
            _warm_up_decoder(self.code)

    def connect(self, transport: Transport) -> None:
        self.transport = transport
        self.dispatcher.courier = Payload(
            self.code, self.clock, self.dispatcher, transport, self.healer.found_bad
        )

    @property
    def round_trips(self) -> RoundTrips | None:
        return self.transport.round_trips if self.transport else None

    async def run_clock(self) -> None:
        """Until it is stopped. On the real clock, a stranded request would otherwise hang it."""

        def watch(now: float, _: None) -> None:
            self.dispatcher.check_progress()
            self.clock.at(now + _WATCH_SECONDS, watch)

        if self.clock.real:
            watch(self.clock.now(), None)
        await self.clock.run()

    async def generate(self, name: str, size: int) -> tuple[StoredObject, bytes]:
        """Store an object of random bytes, or of none if the run has no payload."""
        if self.transport:
            data = self._content.bytes(size)
            stored = await self.store(name, data)
            for node in stored.layout.nodes:
                if self.nodes[node].is_up and not stored.is_good_on(node):
                    raise InputError(
                        f"node {node} did not take its block; raise its --memory-limit, "
                        "or lower objects.count"
                    )
            return stored, data
        stored = self.catalog.place(name, size)
        self.catalog.objects[stored.number] = stored
        return stored, b""

    async def store(self, name: str, data: bytes) -> StoredObject:
        """Write to the nodes that are up, outside the scheduler. The healer sees to the others."""
        stored = self.catalog.place(name, len(data))
        if len(data) > INLINE_BYTES:
            blocks, stored.digests = await asyncio.to_thread(encode, self.code, data)
        else:
            blocks, stored.digests = encode(self.code, data)
        generations = {node: self.healer.generations[node] for node in stored.layout.nodes}
        targets = {
            node: block
            for node, block in zip(stored.layout.nodes, blocks, strict=True)
            if self.nodes[node].is_up
        }
        assert self.transport is not None
        written = await self.transport.write_all(stored.number, targets)
        self.catalog.objects[stored.number] = stored
        for node, generation in generations.items():
            if node not in written or self.healer.generations[node] != generation:
                self.healer.restore(self.clock.now(), stored, node)
                self.clock.inject(lambda now, _: None)  # wakes the clock for the healer
        return stored

    def delete(self, stored: StoredObject) -> None:
        del self.catalog.objects[stored.number]
        self.healer.forget(self.clock.now(), stored)
        if self.transport:
            for node in stored.layout.nodes:
                self.transport.delete(node, stored.number)
