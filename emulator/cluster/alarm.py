"""A wake-up that is precise on any asyncio loop.

epoll rounds a timeout up to a whole millisecond, but it reports a readable timerfd at once. Other
systems have no timerfd and get the loop's own timer, which under kqueue is precise already.
"""

import asyncio
import contextlib
import ctypes
import os
import sys
import time
from collections.abc import Callable

#: On Linux this is the clock of `time.perf_counter`.
_CLOCK_MONOTONIC = 1
_TFD_TIMER_ABSTIME = 1

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


class Alarm:
    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring, self._loop = ring, asyncio.get_running_loop()
        self._due: float | None = None
        self._handle: asyncio.TimerHandle | None = None
        self._setting = (ctypes.c_long * 4)()  # struct itimerspec: no interval, then the time
        self._fd = (
            _libc.timerfd_create(_CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC) if _libc else -1
        )
        if self._fd >= 0:
            self._loop.add_reader(self._fd, self._fire)

    def set(self, due: float) -> None:
        """Ring once, when `time.perf_counter()` reaches `due`, and not at any time set before."""
        if due == self._due:
            return
        self._due = due
        if _libc and self._fd >= 0:
            self._setting[2], self._setting[3] = divmod(int(min(due, 1e15) * 1e9) + 1, 10**9)
            _libc.timerfd_settime(self._fd, _TFD_TIMER_ABSTIME, self._setting, None)
            return
        if self._handle:
            self._handle.cancel()
        self._handle = self._loop.call_later(due - time.perf_counter(), self._fire)

    def close(self) -> None:
        if self._handle:
            self._handle.cancel()
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            os.close(self._fd)

    def _fire(self) -> None:
        if self._fd >= 0:
            with contextlib.suppress(BlockingIOError):  # it was set again after it became readable
                os.read(self._fd, 8)
        self._due = None
        self._ring()
