"""What the base class of the policies keeps: the state of each node, and the decisions made."""

from operator import attrgetter
from typing import Any, Final

from mypy_extensions import i64

from schedulers.line import Line
from schedulers.request import Layout, Request

# The kinds of decision.
STARTS: Final = 0
CANCELS: Final = 1
SETS_TIMER: Final = 2


class Seat(Line):
    """One node, and the line that a built-in policy keeps for it. As one object they cost a large
    cluster fewer cache misses."""

    def __init__(self, node: i64) -> None:
        super().__init__()
        self.node = node
        self.is_up = True
        #: The number of its workers that have no job, which is 0 while it is down. The node is
        #: *idle* if it has any.
        self.free: i64 = 1
        #: This orders the idle nodes. The one that has been idle longest has the lowest value.
        self.idle_since = node
        #: What it is serving. With several workers, this is the job that the next event is about.
        self.request: Any = None
        #: The node's bit in the layout that was last asked about, which is often the next too.
        self.bit = 0
        self.layout_key: i64 = 0
        self._layout: Layout | None = None  # so that its key cannot pass to another
        #: The policies with a queue at each node use these. They are the line's length without the
        #: entries that are to be skipped, and a number to sort the nodes by.
        self.queued_jobs: i64 = 0
        self.rank = 0.0
        #: Whether it is on `MkMn`'s list of nodes to wake when the buffer overflows.
        self.is_stalled = False
        #: The jobs of its other workers, and whether `point_at` has said which job is meant.
        self.others: list[Request] = []
        self.is_pointed = False

    def __reduce__(self) -> tuple[Any, ...]:
        self.layout_key = 0  # a copy of the layout has another
        return Seat, (self.node,), self.__getstate__()

    def point_at(self, request: Request) -> bool:
        """Make this the node's `request`, if it is serving it."""
        if self.request is not request:
            if self.request is None or request not in self.others:
                return False
            self.others[self.others.index(request)] = self.request
            self.request = request
        self.is_pointed = True
        return True

    def bit_in(self, layout: Layout) -> int:
        """The node's bit in a mask over the layout, or 0 if the node is not in the layout."""
        if layout.key != self.layout_key:
            self._layout = layout
            self.layout_key = layout.key
            self.bit = layout.bit_of(self.node)
        return self.bit

    def take_servable(self) -> Any:
        """Remove and return the first request that the node may start, if any, and drop those
        before it."""
        if self._latecomers is not None:
            self._merge(self._latecomers)
        while self._head < self._tail:
            request: Request = self._requests[self._head]
            self._requests[self._head] = None
            self._head += 1
            if request.shortfall:
                bit = (
                    self.bit
                    if self.layout_key == request._layout.key
                    else self.bit_in(request._layout)
                )
                if request._eligible_mask & bit and not request._asked_mask & bit:
                    if self._head == self._tail:
                        self._head = self._tail = 0
                    return request
        self._head = self._tail = 0
        return None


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

    def decide(self, kind: i64, node: i64, request: Request) -> None:
        if self.decided == len(self.decisions):
            self.decisions.append(Decision())
        decision = self.decisions[self.decided]
        decision.kind = kind
        decision.node = node
        decision.request = request
        self.decided += 1


class Books(Decisions):
    def __init__(self, nodes: i64) -> None:
        super().__init__()
        self.seats = [Seat(node) for node in range(nodes)]
        self.count = nodes
        self.workers: i64 = 1
        self.idle_count = nodes
        self.ticks = nodes
        #: These back `Policy.idle` and `Policy.running`. They are kept up to date only once a
        #: plug-in has asked for them.
        self.has_views = False
        self.is_running_read = False
        self.idle_view: dict[int, None] = {}
        self.running_view: list[Request | None] = []

        #: A cluster with a `Port` reads the decisions. Any other reads `Policy.effects`, at the
        #: cost of a tuple for each.
        self.is_read_by_engine = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Books, (0,), self.__getstate__()

    def set_workers(self, workers: i64) -> None:
        self.workers = workers
        for seat in self.seats:
            seat.free = workers

    def end_job(self, seat: Seat) -> None:
        seat.request = None
        if self.workers > 1:
            seat.is_pointed = False
            if seat.others:
                seat.request = seat.others.pop()
        if not seat.free:
            self.idle_count += 1
            seat.idle_since = self.ticks = self.ticks + 1
        seat.free += 1
        if self.has_views:
            self.show(seat)

    def set_free(self, seat: Seat, free: i64) -> None:
        """Set the number of free workers. If the node is still idle, it goes to the end of the idle
        ones."""
        self.idle_count += (1 if free else 0) - (1 if seat.free else 0)
        seat.idle_since = self.ticks = self.ticks + 1
        seat.free = free
        if self.has_views:
            self.idle_view.pop(seat.node, None)
            self.show(seat)

    def make_views(self) -> None:
        if not self.has_views:
            self.has_views = True
            self.running_view = [None] * len(self.seats)
            for seat in sorted(self.seats, key=attrgetter("idle_since")):
                self.show(seat)

    def show(self, seat: Seat) -> None:
        self.running_view[seat.node] = seat.request
        if seat.free:
            self.idle_view[seat.node] = None
        else:
            self.idle_view.pop(seat.node, None)

    def idle_among(self, request: Request, mask: int) -> list[Seat]:
        """The request's idle nodes that are in the mask, the longest idle first."""
        found: list[Seat] = []
        seats, layout = self.seats, request._layout
        takes_all = mask == layout.everywhere
        for node in layout.nodes:
            seat = seats[node]
            if seat.free and (takes_all or mask & seat.bit_in(layout)):
                insert_by_idle_time(found, seat)
        return found


def insert_by_idle_time(seats: list[Seat], seat: Seat) -> None:
    place: i64 = len(seats)
    seats.append(seat)
    while place and seats[place - 1].idle_since > seat.idle_since:
        seats[place] = seats[place - 1]
        place -= 1
    seats[place] = seat
