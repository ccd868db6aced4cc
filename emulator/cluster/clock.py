"""The two clocks.

Both run one heap of events in order of time, ties in order of scheduling, and hand each event its
*scheduled* time. The virtual clock runs them back to back. The real clock waits for each, and since
what an event schedules is timed from its deadline and not from the wake-up, lateness never
accumulates: with in-memory nodes both clocks follow exactly the same course.
"""

import asyncio
import gc
import itertools
import math
import time
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any

from emulator.cluster.alarm import Alarm

Action = Callable[[float, Any], None]

#: Waking from sleep is late by about this much, so the real clock yields through the last stretch.
SPIN_SECONDS = 200e-6
#: A clock that is behind lets sockets and signals in this often.
_SLICE_SECONDS = 2e-3
_SLICE_EVENTS = 4000


class _Stopped(Exception):
    pass


def _stop(now: float, _: None) -> None:
    raise _Stopped


class Clock:
    """The virtual clock."""

    real = False

    def __init__(self, start: float = 0.0) -> None:
        self.heap: list[tuple[float, int, Action, Any]] = []
        self.order = itertools.count()
        self._now = start

    def now(self) -> float:
        """For use between events. Within one, its own time is the present."""
        return self._now

    def at(self, when: float, action: Action, argument: Any = None) -> None:
        heappush(self.heap, (when, next(self.order), action, argument))

    def inject(self, action: Action, argument: Any = None) -> None:
        """Bring in an event from outside, such as an HTTP request or a signal, as of now."""
        self.at(self.now(), action, argument)

    def stop_at(self, when: float) -> None:
        self.at(when, _stop)

    def halt(self) -> None:
        """Stop before the next event, however far behind the clock is."""
        self.at(-math.inf, _stop)

    async def run(self) -> None:
        """Until stopped, or out of events."""
        heap, now = self.heap, self._now
        try:
            while heap:
                for _ in range(_SLICE_EVENTS):
                    now, _, action, argument = heappop(heap)
                    action(now, argument)
                    if not heap:
                        break
                self._now = now
                await asyncio.sleep(0)
        except _Stopped:
            self._now = max(self._now, now)


class RealClock(Clock):
    """Stands at `start` until `run`, and again afterwards."""

    real = True

    def __init__(self, start: float = 0.0) -> None:
        super().__init__(start)
        self._origin: float | None = None
        self._spinning = False

    def now(self) -> float:
        return self._now if self._origin is None else time.monotonic() - self._origin

    def inject(self, action: Action, argument: Any = None) -> None:
        # Not run at once: what comes in on one turn of the loop is then handled in one batch.
        self.at(self.now(), action, argument)
        self._pump_soon()

    def halt(self) -> None:
        super().halt()
        self._pump_soon()

    async def run(self) -> None:
        """Until stopped."""
        self._loop = asyncio.get_running_loop()
        self._ended = self._loop.create_future()
        self._alarm = Alarm(self._pump)
        # A full collection walks every loaded module, and would stall the timers for tens of ms.
        gc.freeze()
        self._origin = time.monotonic() - self._now
        try:
            self._pump()
            await self._ended
        finally:
            self._now, self._origin = self.now(), None
            self._alarm.close()
            gc.unfreeze()

    def _pump_soon(self) -> None:
        if not self._spinning and self._origin is not None:
            self._spinning = True
            self._loop.call_soon(self._spin)

    def _spin(self) -> None:
        self._spinning = False
        self._pump()

    def _pump(self) -> None:
        origin, heap = self._origin, self.heap
        if origin is None or self._ended.done():
            return
        wall = time.monotonic() - origin
        slice_end = wall + _SLICE_SECONDS
        try:
            while heap and heap[0][0] <= wall < slice_end:
                when, _, action, argument = heappop(heap)
                action(when, argument)
                wall = time.monotonic() - origin
        except _Stopped:
            self._ended.set_result(None)
        except Exception as error:
            self._ended.set_exception(error)
        if not heap or self._spinning:
            return
        if heap[0][0] - wall > SPIN_SECONDS:
            self._alarm.set(origin + heap[0][0] - SPIN_SECONDS)
        else:
            self._pump_soon()
