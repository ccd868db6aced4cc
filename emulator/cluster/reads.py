"""A read, and the choice of how to serve it: from which nodes, and how many bytes from each."""

import functools
from collections.abc import Callable, Set
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from codes import BytesLike, RegeneratingCode
from emulator.cluster.objects import StoredObject
from emulator.config.schema import Config
from schedulers import Request


class Method(IntEnum):
    OBJECT = 0  # any k blocks, decoded
    BLOCK = 1  # one block, from its node
    RECONSTRUCT = 2  # one block, from any k others
    REPAIR = 3  # one block, from any d shares
    PIECES = 4  # replication: each piece from any replica
    COPY = 5  # replication: one whole replica
    SCRUB = 6  # every block that is up, to be compared


class Purpose(IntEnum):
    CLIENT = 0
    REBUILD = 1
    SCRUB = 2


class Outcome(IntEnum):
    OK = 0
    CORRUPT = 1  # completed, with the wrong bytes
    UNAVAILABLE = 2  # too few good blocks on nodes that are up
    TIMEOUT = 3
    REJECTED = 4  # the queue was full
    CANCELLED = 5  # the client left


@dataclass(frozen=True, slots=True)
class Plan:
    """Sizes are for one job."""

    method: Method
    jobs: int
    sent_bytes: int
    read_bytes: int
    #: What the service time follows, in whole blocks and in bytes.
    cost_blocks: float
    cost_bytes: int

    def plus(self, moved: tuple[int, int], answers: int) -> tuple[int, int]:
        """Bytes (read, sent), after this many more answers."""
        return moved[0] + answers * self.read_bytes, moved[1] + answers * self.sent_bytes


@dataclass(frozen=True, slots=True)
class Part:
    """What to send of a block: its share for `lost`, one `piece`, or else all of it."""

    block: int
    lost: int | None = None
    piece: int | None = None


Done = Callable[[float, "Read", Outcome, BytesLike | None], None]


class Read(Request):
    """One attempt at a request. A change of plan replaces it with another of the same `id`."""

    __slots__ = (
        "answers",
        "arrival",
        "block",
        "done",
        "earlier_bytes",
        "index",
        "jobs_seen",
        "plan",
        "purpose",
        "stored",
        "unfetched",
        "waited",
    )

    def __init__(
        self,
        id: int,
        arrival: float,
        stored: StoredObject,
        block: int | None,
        plan: Plan,
        eligible: frozenset[int],
        index: int,
        done: Done,
        purpose: Purpose,
    ) -> None:
        Request.__init__(self, id, plan.jobs, stored.nodes, eligible)
        self.arrival = arrival
        self.stored = stored
        self.block = block
        self.plan = plan
        #: Its place among the measured requests, or -1.
        self.index = index
        self.done = done
        self.purpose = purpose
        #: By block number, or by a replica's piece. A large share is a function that gives it.
        self.answers: dict[int, Any] = {}
        #: Replication: the pieces that no node has been asked to send.
        self.unfetched: list[int] | None = None
        #: (read, sent) by the attempts before this one.
        self.earlier_bytes = (0, 0)
        self.waited = False
        self.jobs_seen = 0


class Planner:
    def __init__(self, config: Config) -> None:
        self._code = code = config.code.build()
        self._replicated = code.blocks_are_copies()
        self._cost_is_read = config.nodes.cost == "read"
        repairs = isinstance(code, RegeneratingCode) and config.degraded.method != "reconstruct"
        self._degraded = [Method.REPAIR] * repairs + [Method.RECONSTRUCT]
        self._whole = [Method.PIECES, Method.COPY] if self._replicated else [Method.OBJECT]
        self.plan = functools.lru_cache(maxsize=1024)(self._plan)
        #: The plan for a whole object of this size on a healthy cluster.
        self.usual = functools.lru_cache(maxsize=1024)(
            lambda size: self._plan(self._whole[0], size)
        )

    def choose(
        self,
        stored: StoredObject,
        block: int | None,
        up: Set[int],
        purpose: Purpose,
        busy: bool = False,
    ) -> tuple[Plan, frozenset[int]] | None:
        """The best plan that enough nodes are up for. `busy` puts the block's own node last."""
        for method in self._methods(block, purpose, busy):
            eligible = self.eligible(method, stored, block)
            available = len(eligible & up)
            jobs = 1 if method is Method.PIECES and block is not None else None
            plan = self.plan(
                method, stored.size, max(available, 1) if method is Method.SCRUB else jobs
            )
            if available >= plan.jobs:
                return plan, eligible
        return None

    def _methods(self, block: int | None, purpose: Purpose, busy: bool) -> list[Method]:
        if purpose is Purpose.SCRUB:
            return [Method.SCRUB if block is None else Method.BLOCK]
        if self._replicated and purpose is Purpose.REBUILD:
            return [Method.COPY]
        if self._replicated or block is None:
            return self._whole
        return [*self._degraded, Method.BLOCK] if busy else [Method.BLOCK, *self._degraded]

    @staticmethod
    def eligible(method: Method, stored: StoredObject, block: int | None) -> frozenset[int]:
        if block is None or method in (Method.PIECES, Method.COPY):
            return stored.good
        owner = {stored.nodes[block]}
        return stored.good & owner if method is Method.BLOCK else stored.good - owner

    def _plan(self, method: Method, size: int, jobs: int | None = None) -> Plan:
        code = self._code
        sent = read = code.block_size(size)
        # Under replication the unit of service is one of a replica's k pieces.
        sent_blocks = read_blocks = float(code.k if self._replicated else 1)
        need = 1 if method in (Method.BLOCK, Method.COPY) else code.k
        if method is Method.PIECES:
            sent = read = sent // code.k
            sent_blocks = read_blocks = 1.0
        elif method is Method.REPAIR:
            assert isinstance(code, RegeneratingCode)
            need, sent, sent_blocks = code.d, sent // code.alpha, 1 / code.alpha
        cost = (read_blocks, read) if self._cost_is_read else (sent_blocks, sent)
        return Plan(method, jobs or need, sent, read, *cost)
