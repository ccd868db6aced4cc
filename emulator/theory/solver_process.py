"""Runs long calculations in a process of their own. A thread would hold the GIL and delay the
timers."""

import asyncio
import base64
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from emulator import children

T = TypeVar("T")


def _line(value: object) -> bytes:
    return base64.b64encode(pickle.dumps(value)) + b"\n"


def _value(line: bytes) -> Any:
    return pickle.loads(base64.b64decode(line))


class SolverProcess:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def call(self, work: Callable[..., T], *arguments: object) -> T | None:
        """Call `work` in the process, and return its answer. Returns None if the process has ended,
        and the next call then starts another."""
        if self._process is None:
            self._process = await children.spawn("-m", __name__)
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._process.stdin.write(_line((work, arguments)))
        if line := await self._process.stdout.readline():
            answer: T = _value(line)
            return answer
        await self.close()
        return None

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            await children.end(process)


def _answer() -> None:
    lines = children.follow_parent()
    if hasattr(os, "nice"):
        os.nice(19)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr  # a plug-in may print
    for work, arguments in map(_value, lines):
        answers.write(_line(work(*arguments)))
        answers.flush()


if __name__ == "__main__":
    _answer()
