"""A read, and whom to tell of its end."""

from collections.abc import Callable
from typing import Any, Final

from mypy_extensions import i64

from emulator.engine.links import Host
from emulator.engine.plans import Plan, Purpose, StoredObject
from emulator.engine.tasks import FAILED, Outcome, Owner, Task


class Client:
    """Whoever submits reads. It is told once of the end of each."""

    def on_end(self, now: float, read: "Read", outcome: Outcome, data: Any) -> None:
        raise NotImplementedError


class Callback(Client):
    """A client that is written in interpreted code."""

    def __init__(self, function: Callable[[float, "Read", Outcome, Any], object]) -> None:
        self._function = function

    def on_end(self, now: float, read: "Read", outcome: Outcome, data: Any) -> None:
        self._function(now, read, outcome, data)


class Read(Task):
    """One attempt at a request. A change of plan replaces it with another of the same `id`."""

    #: The number of answers that it still needed when it was withdrawn.
    unanswered: i64 = 0
    #: The bytes that were read and sent for the attempts before this one.
    bytes_before: tuple[int, int] | None = None
    successor: "Read | None" = None
    #: The courier keeps the bytes that have come so far in here.
    cargo: Any = None
    #: Answers that have left their nodes and are on the network.
    in_flight: i64 = 0
    #: Where a rebuild gathers its answers, and the bytes of those that came from other racks.
    destination: Host | None = None
    bytes_across_racks: int = 0
    #: These describe the job whose answer completed the read: its node, and when its service began
    #: and ended.
    last_node: i64 = 0
    last_started: float = 0.0
    last_served: float = 0.0

    def __init__(
        self,
        id: i64,
        owner: Owner,
        arrival: float,
        stored: StoredObject,
        block: int | None,
        plan: Plan,
        client: Client,
        purpose: Purpose,
    ) -> None:
        super().__init__(id, owner, plan, stored.layout, plan.places & stored.good)
        self.arrival: Final = arrival
        #: When the model had it end. Its client hears later if the host takes time to decode it.
        self.end = arrival
        self.stored: Final = stored
        self.block: Final = block
        self.client: Final = client
        self.purpose: Final = purpose
        #: Whether it counts in the results, and if so its place among those that do.
        self.is_measured = False
        self.number: i64 = 0
        self.waited = False
        self.jobs_seen: i64 = 0
        self.older: Read | None = None
        self.newer: Read | None = None

    def bytes_moved(self) -> tuple[int, int]:
        """The bytes that were read and sent for its answers. Call this once it has ended."""
        read, sent = self.bytes_before or (0, 0)
        answers = int(self.plan.jobs - self.unanswered)
        return read + answers * self.plan.read_bytes, sent + answers * self.plan.sent_bytes

    def refuse(self) -> None:
        """End the read without its ever having been open."""
        self.state = FAILED
        self.unanswered = self.need

    def replanned(self, stored: StoredObject, plan: Plan) -> "Read":
        new = Read(
            self.id, self.owner, self.arrival, stored, self.block, plan, self.client, self.purpose
        )
        new.gives_way = self.gives_way
        new.destination = self.destination
        new.bytes_across_racks = self.bytes_across_racks
        new.is_measured = self.is_measured
        new.number = self.number
        new.waited = self.waited
        new.jobs_seen = self.jobs_seen
        new.bytes_before = self.bytes_moved()
        self.successor = new
        return new


class OpenReads:
    """The open reads, linked from the oldest to the newest."""

    def __init__(self, on_unused: Callable[[StoredObject], object]) -> None:
        """`on_unused` is told when the last read of a retired version has ended."""
        self._on_unused = on_unused
        self.oldest: Read | None = None
        self.newest: Read | None = None
        self.count: i64 = 0

    def add(self, read: Read, older: Read | None) -> None:
        """Put the read after `older`, or first if that is None."""
        if older is None:
            newer, self.oldest = self.oldest, read
        else:
            newer, older.newer = older.newer, read
        if newer is None:
            self.newest = read
        else:
            newer.older = read
        read.older = older
        read.newer = newer
        self.count += 1
        read.stored.readers += 1

    def close(self, now: float, read: Read, state: i64) -> None:
        older, newer = read.older, read.newer
        if older is None:
            self.oldest = newer
        else:
            older.newer = newer
        if newer is None:
            self.newest = older
        else:
            newer.older = older
        read.older = read.newer = None
        self.count -= 1
        read.state = state
        read.end = now
        read.stored.readers -= 1
        if read.stored.is_retired and not read.stored.readers:
            self._on_unused(read.stored)

    def listed(self) -> list[Read]:
        reads, read = [], self.oldest
        while read is not None:
            reads.append(read)
            read = read.newer
        return reads
