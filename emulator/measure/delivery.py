"""The clients' bytes that were served in a run's window, which is while its requests arrived."""

from collections.abc import Callable

from emulator.measure.records import Records


class Delivery:
    def __init__(self, window_end: Callable[[], float]) -> None:
        """`window_end` gives zero for as long as the window is open."""
        self._window_end = window_end
        self._count = self._late_count = 0
        #: The bytes of the measured requests that completed, and of those that did so too late.
        self.bytes = self._late_bytes = 0.0

    def __call__(self, records: Records) -> None:
        done = records.completed
        self._count += len(done.end)
        self.bytes += done.client_total
        if end := self._window_end():
            late = done.client_bytes[done.modelled_end > end]
            self._late_count += len(late)
            self._late_bytes += float(late.sum(dtype=float))

    def bytes_in_window(self, served: int) -> float | None:
        """The bytes of the `served` requests that ended in the window, or None if nothing is known
        of their sizes.

        Some of them arrived in the warm-up, and left no record. They were open when the window
        began, so they are taken to be like those that were open when it ended. The mean size would
        not do: in an overload, the large requests are the ones that are left waiting.
        """
        if not self._count:
            return None if served else 0.0
        in_time = self._count - self._late_count
        of_warmup = served - in_time
        if of_warmup < 0:  # some ended at the very moment at which the window closed
            return (self.bytes - self._late_bytes) * served / in_time
        if of_warmup < self._late_count:
            return self.bytes - self._late_bytes * (1 - of_warmup / self._late_count)
        return self.bytes * (1 + (of_warmup - self._late_count) / self._count)
