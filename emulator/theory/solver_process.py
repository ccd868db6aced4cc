"""Bounds from a process of their own. A thread would hold the GIL against the timers."""

import asyncio
import json
import os
import sys

from emulator import children
from emulator.config.schema import Analysis
from emulator.measure.result import Bounds, QueueModel


class SolverProcess:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def solve(self, queue: QueueModel, analysis: Analysis) -> Bounds:
        if self._process is None:
            self._process = await children.spawn("-m", __name__)
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._process.stdin.write(
            json.dumps([queue.to_dict(), analysis.model_dump()]).encode() + b"\n"
        )
        if line := await self._process.stdout.readline():
            return Bounds.model_validate_json(line)
        await self.close()
        return Bounds(broken_assumption="the solver's process ended, and is being restarted")

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            await children.end(process)


def _answer() -> None:
    children.follow_parent()
    if hasattr(os, "nice"):
        os.nice(19)
    from emulator.theory.bounds import solve

    for line in sys.stdin:
        queue, analysis = json.loads(line)
        bounds = solve(QueueModel(**queue), Analysis(**analysis))
        print(bounds.model_dump_json(exclude={"tail", "occupancy"}), flush=True)


if __name__ == "__main__":
    _answer()
