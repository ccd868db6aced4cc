"""How the engine has bytes fetched and stored."""

from enum import Enum
from typing import TYPE_CHECKING, Any, Final

from mypy_extensions import i64, mypyc_attr

if TYPE_CHECKING:
    from emulator.engine.fetches import Fetch


class Moved(Enum):
    DONE = "done"
    BAD = "bad"  # the block is missing or damaged, or the node would not take it
    PENDING = "pending"  # the courier will tell the waiter, unless that is abandoned first


#: Whatever waits for some bytes, such as a worker. It has a method `on_moved(now, is_done)`.
Waiter = Any


@mypyc_attr(allow_interpreted_subclasses=True)
class Courier:
    """Moves the bytes. An engine with none keeps time only."""

    def __init__(self, shelves: list[dict[int, bytes]]) -> None:
        #: If the nodes are in this process, this holds each node's undamaged blocks by their
        #: stripe's number.
        self.shelves: Final = shelves

    def fetch(self, now: float, node: i64, fetch: "Fetch", waiter: Waiter) -> Moved:
        """Add the node's answer to `fetch.cargo`."""
        raise NotImplementedError

    def store(self, now: float, node: i64, number: int, block: bytes, waiter: Waiter) -> Moved:
        raise NotImplementedError

    def abandon(self, waiter: Waiter) -> None:
        """What is pending for this waiter is not wanted any more."""
        raise NotImplementedError

    def on_bad_block(self, now: float, node: i64, fetch: "Fetch") -> None:
        raise NotImplementedError
