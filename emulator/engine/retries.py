"""Clients that try again after a timeout or a failure."""

from collections.abc import Callable, Iterator
from typing import Final

from mypy_extensions import i64

from emulator.engine.events import Agenda, Call
from emulator.engine.operations import Client, Operation, Outcome

#: This sends a request again, given the time, its last attempt, and whom to tell.
Resend = Callable[[float, Operation, Client], object]


class Retries:
    def __init__(self, most: i64, backoff: float, draws: Iterator[float]) -> None:
        """`draws` are uniform, from 0 to 1."""
        self.most: Final = most
        self._backoff: Final = backoff
        self._draws: Final = draws
        #: The number of measured requests that were sent again, and how often in all.
        self.retried: i64 = 0
        self.extra_attempts: i64 = 0

    def pause(self, attempts: i64) -> float:
        """The wait after this many attempts, with full jitter."""
        return next(self._draws) * self._backoff * float(1 << attempts - 1)


class Retrier(Client):
    """The client of one request's attempts. It passes the last of them on as the whole request."""

    def __init__(self, retries: Retries, agenda: Agenda, resend: Resend, client: Client) -> None:
        self._retries: Final = retries
        self._agenda: Final = agenda
        self._resend = resend
        self._client: Final = client
        self._attempts: i64 = 0
        self._arrival = 0.0
        self._read_bytes: i64 = 0
        self._sent_bytes: i64 = 0

    def on_end(self, now: float, operation: Operation) -> None:
        retries = self._retries
        self._attempts += 1
        if self._attempts == 1:
            self._arrival = operation.arrival
        if operation.outcome <= Outcome.CORRUPT or self._attempts > retries.most:
            operation.arrival = self._arrival
            operation.read_bytes += self._read_bytes
            operation.sent_bytes += self._sent_bytes
            self._client.on_end(now, operation)
            return
        self._read_bytes += operation.read_bytes
        self._sent_bytes += operation.sent_bytes
        if operation.is_measured:
            retries.extra_attempts += 1
            retries.retried += 1 if self._attempts == 1 else 0
        self._agenda.add(now + retries.pause(self._attempts), Call(self._try_again, operation))

    def _try_again(self, now: float, last: Operation) -> None:
        self._resend(now, last, self)
