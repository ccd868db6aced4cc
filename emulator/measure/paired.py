"""One statistic, kept both of the latency and of the time to the first byte."""

from copy import deepcopy
from typing import Generic, TypeVar

T = TypeVar("T")
V = TypeVar("V")


class Paired(Generic[T]):
    """The two are one object for as long as they are fed the same values, so a run without stripes
    keeps its statistics only once."""

    def __init__(self, empty: T) -> None:
        self.latency = self.first_byte = empty

    @property
    def is_shared(self) -> bool:
        return self.first_byte is self.latency

    def fed(self, latency: V, first_byte: V) -> list[tuple[T, V]]:
        """Each statistic, with what the caller must now add to it. Give the same object twice for
        values that are the same."""
        if self.is_shared:
            if first_byte is latency:
                return [(self.latency, latency)]
            self.first_byte = deepcopy(self.latency)
        return [(self.latency, latency), (self.first_byte, first_byte)]
