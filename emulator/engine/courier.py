"""How the engine has bytes fetched and stored."""

from enum import Enum
from typing import Any, Final

from mypy_extensions import i64, mypyc_attr

from emulator.engine.nodes import Worker
from emulator.engine.plans import Method
from emulator.engine.reads import Read

_OBJECT: Final = Method.OBJECT


class Moved(Enum):
    DONE = "done"
    BAD = "bad"  # the block is missing or damaged, or the node would not take it
    PENDING = "pending"  # the courier will call `on_moved`, unless the job is abandoned first


@mypyc_attr(allow_interpreted_subclasses=True)
class Courier:
    """Moves the bytes. An engine with none keeps time only."""

    def __init__(self, shelves: list[dict[int, bytes]]) -> None:
        #: If the nodes are in this process, this holds each node's undamaged blocks by their
        #: object's number.
        self.shelves: Final = shelves

    def fetch(self, now: float, worker: Worker, read: Read) -> Moved:
        """The worker's service time is over: add its answer to `read.cargo`."""
        raise NotImplementedError

    def store(self, now: float, worker: Worker, number: int, block: bytes) -> Moved:
        raise NotImplementedError

    def abandon(self, worker: Worker) -> None:
        """What is pending for this worker is not wanted any more."""
        raise NotImplementedError

    def on_bad_block(self, now: float, node: i64, read: Read) -> None:
        raise NotImplementedError

    def deliver(self, now: float, read: Read) -> None:
        """The read has all its answers: put them together, and tell its client."""
        raise NotImplementedError


def fetch_from_shelf(courier: Courier, node: i64, read: Read) -> bool:
    """Do the usual fetch, of a whole block that is in this process, without calling interpreted
    code. Returns whether it could."""
    if read.plan.method is not _OBJECT or not courier.shelves:
        return False
    block = courier.shelves[node].get(read.stored.number)
    if block is None:
        return False
    if read.cargo is None:
        read.cargo = {}
    cargo: dict[int, Any] = read.cargo
    cargo[read.layout().place_of(node)] = block
    return True
