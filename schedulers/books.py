"""The decisions that a cluster reads from a port."""

from typing import Any, Final

from mypy_extensions import i64

from schedulers.request import Ticket

# The kinds of decision.
STARTS: Final = 0
CANCELS: Final = 1
SETS_TIMER: Final = 2


class Decision:
    def __init__(self) -> None:
        self.kind: i64 = STARTS
        self.node: i64 = 0
        self.seconds = 0.0
        #: The request is of whichever subclass the engine gave to the policy.
        self.request: Any = None


class Decisions:
    """A cluster carries out the first `decided` of the `decisions`, and then sets `decided` to 0.
    The objects are used again."""

    def __init__(self) -> None:
        self.decisions: list[Decision] = []
        self.decided: i64 = 0

    def decide(self, kind: i64, node: i64, request: Ticket) -> None:
        if self.decided == len(self.decisions):
            self.decisions.append(Decision())
        decision = self.decisions[self.decided]
        decision.kind = kind
        decision.node = node
        decision.request = request
        self.decided += 1
