"""A cluster, put together from a config: its engine, its objects, its healer and its faults."""

import asyncio
import itertools
import random
import time
from collections.abc import Iterator

from codes import Code
from emulator.cluster import service
from emulator.cluster.blocks import INLINE_BYTES, MemoryTransport, RoundTrips, Transport
from emulator.cluster.catalog import Catalog
from emulator.cluster.clock import Clock
from emulator.cluster.faults import Faults
from emulator.cluster.footprint import Footprint
from emulator.cluster.healing import Healer
from emulator.cluster.payload import Payload, encode
from emulator.cluster.placement import placement_of
from emulator.cluster.planner import Planner
from emulator.cluster.streams import Use, stream
from emulator.cluster.topology import network
from emulator.cluster.versions import Versions
from emulator.config.schema import Config
from emulator.engine.dispatcher import Dispatcher
from emulator.engine.driver import Arrival, ClosedLoop, Driver, Writing
from emulator.engine.plans import Purpose, StoredObject
from emulator.engine.reader import Reader
from emulator.engine.records import Recorder
from emulator.engine.tasks import Rules
from emulator.engine.writer import Quorum, Writer
from emulator.errors import InputError

_WATCH_SECONDS = 0.5
_WARM_UP_SECONDS = 0.5


def _warm_up_decoder(code: Code) -> None:
    """The first decode from each set of blocks inverts a matrix, which would count as lag."""
    blocks, deadline = code.encode(b"\0"), time.monotonic() + _WARM_UP_SECONDS
    count, usual = code.blocks_to_read(range(code.n))
    for numbers in itertools.combinations(usual, count):
        code.decode({number: blocks[number] for number in numbers}, 1)
        if time.monotonic() > deadline:
            break


class Cluster:
    """All the parts of one emulated cluster. With node processes, it has no transport until
    `http.remote.connect` gives it one."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.clock, self.code = config, clock, config.code.build()
        self.planner, self.footprint = Planner(config), Footprint(config)
        self.catalog = Catalog(placement_of(config), self.planner.usual)
        hosts, self.links = network(config)
        self.nodes = service.nodes(config, hosts)
        policy_seed = int(stream(config.seed, Use.POLICY).integers(2**63))
        policy = config.scheduler.build(config.node_count, random.Random(policy_seed))
        self.dispatcher = Dispatcher(
            clock.agenda, self.nodes, policy, has_background=config.rebuild.priority == "low"
        )
        rules = Rules(
            config.scheduler.queue_limit,
            config.workload.timeout,
            config.frontend.overhead,
            config.placement.min_up or 0,
        )
        choose, writes = self.planner.choose, config.writes
        self.versions = Versions(self)
        self.reader = Reader(
            self.dispatcher,
            rules,
            choose,
            self.catalog.objects,
            self.versions.delete,
            config.degraded.when == "busy",
        )
        quorum = Quorum(
            writes.quorum or self.code.k, writes.grace if writes.wait == "quorum" else None
        )
        self.writer = Writer(
            self.dispatcher, rules, quorum, choose, self.versions.commit, self.versions.settle
        )
        self.dispatcher.owners.extend([self.writer, self.reader])
        self.healer = Healer(self)
        self.faults = Faults(self)
        #: If there is no transport, the cluster only keeps time, and moves no bytes.
        self.transport: Transport | None = None
        if config.run.payload and config.nodes.transport == "memory":
            self.connect(MemoryTransport(self.code, config.node_count, config.nodes.checksums))
        self._content = stream(config.seed, Use.CONTENT)
        if clock.real and config.run.payload:
            _warm_up_decoder(self.code)

    def connect(self, transport: Transport) -> None:
        self.transport = transport
        courier = Payload(self.code, self.clock, transport, self.healer.found_bad)
        self.reader.courier = self.writer.courier = courier

    @property
    def round_trips(self) -> RoundTrips | None:
        return self.transport.round_trips if self.transport else None

    @property
    def fewest_up(self) -> int:
        """The fewest of an object's nodes that must be up for it to be read."""
        return self.config.placement.min_up or self.code.fewest_blocks()

    def can_read(self, stored: StoredObject) -> bool:
        usable = self.reader.usable(stored)
        return self.planner.choose(stored.size, None, usable, Purpose.CLIENT, False) is not None

    def new_driver(
        self,
        arrivals: Iterator[Arrival],
        reads: Recorder,
        writes: Recorder | None,
        *,
        requests: int | None = None,
        duration: float | None = None,
        loop: ClosedLoop | None = None,
    ) -> Driver:
        """A driver that submits these arrivals. `writes` is None if they are all reads."""
        writing = Writing(self.versions.overwrite, writes) if writes else None
        return Driver(
            self.clock.agenda,
            self.reader,
            reads,
            writing,
            arrivals,
            requests,
            duration,
            loop,
            self.healer.scrub,
        )

    def check_progress(self) -> None:
        self.dispatcher.check_progress(self.reader.open.oldest or self.writer.oldest_parcel())

    async def run_clock(self) -> None:
        """Run the clock until it is stopped. The real clock also watches for a request that the
        policy has stranded, which would otherwise hang it."""

        def watch(now: float, _: None) -> None:
            self.check_progress()
            self.clock.at(now + _WATCH_SECONDS, watch)

        if self.clock.real:
            watch(self.clock.now(), None)
        await self.clock.run()

    async def generate(self, name: str, size: int) -> tuple[StoredObject, bytes]:
        """Store an object of random bytes, or of none if the run has no payload."""
        if self.transport:
            data = self._content.bytes(size)
            stored = await self.store(name, data)
            for block, node in enumerate(stored.layout.nodes):
                if self.nodes[node].is_up and not stored.is_good(block):
                    raise InputError(
                        f"node {node} did not take its block; raise its --memory-limit, "
                        "or lower objects.count"
                    )
            return stored, data
        stored = self.catalog.place(name, size)
        self.catalog.objects[stored.key] = stored
        return stored, b""

    async def encoded(self, name: str, data: bytes) -> tuple[StoredObject, list[bytes]]:
        """A new object that is not yet stored, and its blocks."""
        stored = self.catalog.place(name, len(data))
        self.healer.steer(stored)
        if len(data) > INLINE_BYTES:
            blocks, stored.digests = await asyncio.to_thread(encode, self.code, data)
        else:
            blocks, stored.digests = encode(self.code, data)
        return stored, blocks

    async def store(self, name: str, data: bytes) -> StoredObject:
        """Write to the nodes that are up, outside the scheduler. The healer sees to the others."""
        stored, blocks = await self.encoded(name, data)
        holders, generations = stored.layout.nodes, self.healer.generations
        before = [generations[node] for node in holders]
        targets = {node: blocks[i] for i, node in enumerate(holders) if self.nodes[node].is_up}
        assert self.transport is not None
        written = await self.transport.write_all(stored.number, targets)
        self.catalog.objects[stored.key] = stored
        for block, node in enumerate(holders):
            if node not in written or generations[node] != before[block]:
                self.healer.restore(self.clock.now(), stored, block)
                self.clock.inject(lambda now, _: None)  # wakes the clock for the healer
        return stored

    def delete(self, stored: StoredObject) -> None:
        del self.catalog.objects[stored.key]
        self.healer.forget(self.clock.now(), stored)
        self.versions.retire(stored)
