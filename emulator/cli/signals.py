"""Ctrl-C and SIGTERM, brought onto the event loop, and work that they can end early."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from emulator.experiments.run import Job

_REDRAW_SECONDS = 0.5

T = TypeVar("T")


@contextlib.contextmanager
def on_signal(action: Callable[[], object]) -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM call `action` on the running loop."""
    loop = asyncio.get_running_loop()
    before = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


async def watched(work: "Job[T]", what: str) -> T:
    """Run the work under a progress bar. Ctrl-C ends it early, and it returns what it has so
    far."""
    from emulator.report import terminal

    task = asyncio.ensure_future(work.run())
    with on_signal(work.interrupt), terminal.progress_bar(what) as show:
        while not (await asyncio.wait([task], timeout=_REDRAW_SECONDS))[0]:
            show(work.progress)
    return task.result()
