"""The threads of a node's process, which whatever reaches the node must wait for.

A placement group belongs to one of the node's *op queues*, and each queue has its own threads. Most
work takes a thread for no time at all, but it still waits its turn behind the reads that hold one.
"""

from collections import deque
from typing import Final

from mypy_extensions import i64

from emulator.engine.events import Agenda, Event


class Caller:
    """Something that waits for a thread."""

    def on_thread(self, now: float) -> bool:
        """It has a thread. Returns whether it keeps that, until it calls `OpQueue.release`."""
        raise NotImplementedError

    def on_node_down(self, now: float) -> None:
        """The node has gone down, and will never get to it."""
        raise NotImplementedError


class OpQueue(Event):
    """As an event, it hands out the threads that have come free."""

    def __init__(self, agenda: Agenda, threads: i64) -> None:
        self._agenda: Final = agenda
        self._free: i64 = threads
        self._waiting: Final[deque[Caller]] = deque()
        self._is_frozen = False

    def enter(self, now: float, caller: Caller) -> None:
        if self._waiting or self._is_frozen or not self._free:
            self._waiting.append(caller)
        elif caller.on_thread(now):
            self._free -= 1

    def release(self, now: float) -> None:
        self._free += 1
        self._wake(now)

    def set_frozen(self, now: float, is_frozen: bool) -> None:
        self._is_frozen = is_frozen
        self._wake(now)

    def _wake(self, now: float) -> None:
        # This is an event of its own, since a thread may come free while a policy is deciding.
        if self._waiting and not self._is_frozen:
            self._agenda.add(now, self)

    def fire(self, now: float) -> None:
        while self._waiting and self._free and not self._is_frozen:
            if self._waiting.popleft().on_thread(now):
                self._free -= 1

    def take_waiting(self) -> list[Caller]:
        waiting = list(self._waiting)
        self._waiting.clear()
        return waiting
