"""The life of an object's versions: written, present, retired, and deleted.

A write makes a new version beside the present one, and takes its place when it is acknowledged. Of
two that overlap, the one that began later wins. A retired version's blocks stay on the nodes until
its last read has ended.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from emulator.cluster.payload import encode
from emulator.cluster.streams import Use, stream
from emulator.engine.plans import Purpose, StoredObject
from emulator.engine.tasks import Outcome
from emulator.engine.writer import Write

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster

Done = Callable[[float, Write, Outcome], object]

_CLIENT = Purpose.CLIENT


class Versions:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster, self._objects = cluster, cluster.catalog.objects
        self._memory_limit = cluster.config.objects.memory_limit
        self._content = stream(cluster.config.seed, Use.CONTENT, 1)
        #: The memory taken by the blocks of writes that have not settled.
        self._unsettled_bytes = 0
        #: The retired versions that are still being read, by their number.
        self._retired: dict[int, StoredObject] = {}

    def overwrite(self, now: float, stored: StoredObject, done: Done, number: int | None) -> None:
        """Start one of the workload's writes, with random bytes. It has a number if it is
        measured."""
        cluster, blocks = self._cluster, None
        version = cluster.catalog.next_version(stored)
        if cluster.transport:
            blocks, version.digests = encode(cluster.code, self._content.bytes(stored.size))
        self.write(now, version, blocks, done, number)

    def write(
        self,
        now: float,
        version: StoredObject,
        blocks: list[bytes] | None,
        done: Done,
        number: int | None,
    ) -> None:
        cluster = self._cluster
        write = Write(now, version, cluster.planner.write(version.size), blocks, done, _CLIENT)
        if number is not None:
            write.is_measured, write.number = True, number
        size = cluster.footprint.of(version.size) if blocks else 0
        cluster.writer.submit(now, write, self._unsettled_bytes + size <= self._memory_limit)
        if not version.is_settled:
            self._unsettled_bytes += size

    def commit(self, now: float, version: StoredObject) -> None:
        old = self._objects.get(version.key)
        if old is None:
            if version.number == version.key:  # and not a version of an object that is not listed
                self._objects[version.key] = version
        elif old.number < version.number:
            if old.layout is not version.layout:
                self._follow_moves(old, version)
            self._objects[version.key] = version
            self.retire(old)

    def _follow_moves(self, old: StoredObject, version: StoredObject) -> None:
        """Give the version the old one's layout if a recovery has moved blocks since the write
        began, so that they need not be moved again."""
        pairs = list(zip(old.layout.nodes, version.layout.nodes, strict=True))
        if not any(
            version.is_good(block) or self._cluster.nodes[was].is_up
            for block, (holder, was) in enumerate(pairs)
            if holder != was
        ):
            version.layout = old.layout

    def settle(self, now: float, version: StoredObject) -> None:
        if version.digests:
            self._unsettled_bytes -= self._cluster.footprint.of(version.size)
        if self._objects.get(version.key) is version:
            self._cluster.healer.reconcile(now, version)
        else:
            self.retire(version)

    def retire(self, version: StoredObject) -> None:
        """Delete a version that is not the present one, as soon as nothing reads or writes it."""
        if not version.is_settled:
            return  # it comes here again when it settles
        if version.readers:
            version.is_retired, self._retired[version.number] = True, version
        elif self._cluster.transport:
            self.delete(version)

    def delete(self, version: StoredObject) -> None:
        self._retired.pop(version.number, None)
        if transport := self._cluster.transport:
            for node in version.layout.nodes:
                transport.delete(node, version.number)

    def forget_blocks(self, now: float, node: int) -> None:
        """Mark the node's blocks of unsettled and retired versions as lost. The healer sees to
        those of the present versions."""
        writer = self._cluster.writer
        writer.forget_blocks(now, node)
        unsettled = [write.stored for write in writer.unsettled if write.purpose is _CLIENT]
        for version in [*unsettled, *self._retired.values()]:
            if node in version.layout.nodes and not self._cluster.catalog.is_present(version):
                version.set_good(version.layout.nodes.index(node), False)
