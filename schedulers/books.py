"""What the base class of the policies keeps: the state of each node, and the decisions made."""

from typing import Final

from mypy_extensions import i64

from schedulers.request import Request

START: Final = "start"
CANCEL: Final = "cancel"
TIMER: Final = "timer"


class Seat:
    """One node."""

    def __init__(self, node: i64) -> None:
        self.node = node
        self.is_up = True
        self.is_idle = True
        #: Orders the idle nodes: the longest idle has the lowest.
        self.idle_since = node
        #: For `MkMn`: whether it is on the list of nodes to wake when the buffer overflows.
        self.is_stalled = False


class Decision:
    def __init__(self) -> None:
        self.kind: str = START
        self.node: i64 = 0
        self.seconds = 0.0
        self.request: Request | None = None


class Books:
    def __init__(self, nodes: i64) -> None:
        self.seats = [Seat(node) for node in range(nodes)]
        self.idle_count = nodes
        self.ticks = nodes
        #: What `Policy.idle` gives. It is kept up to date only once a plug-in has asked for it.
        self.idle_view: dict[int, None] | None = None

        #: The engine reads the first `decided` of `decisions`, which are used again and again.
        #: Any other cluster reads `Policy.effects`, at the cost of a tuple for each.
        self.is_read_by_engine = False
        self.decisions: list[Decision] = []
        self.decided: i64 = 0

    def decide(self, kind: str, node: i64, seconds: float, request: Request) -> None:
        count = self.decided
        if count == len(self.decisions):
            self.decisions.append(Decision())
        decision = self.decisions[count]
        decision.kind = kind
        decision.node = node
        decision.seconds = seconds
        decision.request = request
        self.decided = count + 1

    def set_idle(self, seat: Seat) -> None:
        seat.is_idle = True
        seat.idle_since = self.ticks = self.ticks + 1
        self.idle_count += 1
        if self.idle_view is not None:
            self.idle_view[seat.node] = None

    def set_busy(self, seat: Seat) -> None:
        seat.is_idle = False
        self.idle_count -= 1
        if self.idle_view is not None:
            self.idle_view.pop(seat.node, None)

    def idle_among(self, request: Request, mask: int) -> list[Seat]:
        """The request's idle nodes that are in the mask, the longest idle first."""
        found: list[Seat] = []
        seats, layout = self.seats, request._layout
        takes_all = mask == layout.everywhere
        for node in layout.nodes:
            seat = seats[node]
            if seat.is_idle and (takes_all or mask & layout.bits[node]):
                insert_by_idle_time(found, seat)
        return found


def insert_by_idle_time(seats: list[Seat], seat: Seat) -> None:
    place: i64 = len(seats)
    seats.append(seat)
    while place and seats[place - 1].idle_since > seat.idle_since:
        seats[place] = seats[place - 1]
        place -= 1
    seats[place] = seat
