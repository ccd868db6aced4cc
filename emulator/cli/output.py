"""Exit statuses, and the lines that go to stderr."""

import logging
import sys
from enum import IntEnum

from emulator.errors import printable


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_MET = 3
    INTERRUPTED = 130


def tell(message: str) -> None:
    """Progress and warnings go to stderr, which leaves stdout to the result."""
    print(printable(message), file=sys.stderr, flush=True)


def complain(level: str, message: str) -> None:
    tell(f"{level}: {message}")


class WarningHandler(logging.Handler):
    """Says a thing once, however many points of a sweep give cause for it in a row."""

    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            print(self.format(record), file=sys.stderr)
        elif record.getMessage() != self._last:
            self._last = record.getMessage()
            complain("warning", self._last)
