"""Targets such as `p99<50ms`, which decide the exit status."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass

from emulator.errors import InputError, quote
from emulator.measure.result import QUANTILES, Check, Measurement, Result
from emulator.units import format_number, format_seconds, parse_seconds

_LATENCIES = ("mean", *QUANTILES, "max")
_FIGURES = (*_LATENCIES, "failed", "throughput")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Threshold:
    text: str
    figure: str
    holds: Callable[[float, float], bool]
    limit: float
    is_share: bool

    def check(self, result: Measurement) -> Check:
        value: float | None = result.throughput
        if self.figure in _LATENCIES:
            value = getattr(result.latency_seconds, self.figure)
        elif self.figure == "failed":
            writes = result.writes if isinstance(result, Result) else None
            counts = [result.requests, *([writes.requests] if writes else [])]
            measured = max(sum(each.measured for each in counts), 1)
            value = sum(each.failed for each in counts) / (measured if self.is_share else 1)
        shown = (
            format_seconds(value)
            if self.figure in _LATENCIES
            else f"{value:.2%}"
            if self.is_share
            else format_number(value or 0)
        )
        return Check(
            shown=shown,
            threshold=self.text,
            value=value,
            met=value is not None and self.holds(value, self.limit),
        )


def parse_threshold(text: str) -> Threshold:
    prefix = f"--threshold {quote(text)}"
    match = re.fullmatch(r"([\w.]+)(<=|>=|<|>)(.+)", "".join(text.lower().split()))
    if not match:
        raise InputError(
            f"{prefix}: write it like 'p99<50ms', 'failed<1%' or 'throughput>250', in quotes"
        )
    figure, comparison, limit = match[1].replace("p99.9", "p999"), _COMPARISONS[match[2]], match[3]
    if figure not in _FIGURES:
        raise InputError(
            f"{prefix}: unknown figure; choose from {', '.join(_FIGURES)}".replace("p999", "p99.9")
        )
    if figure in _LATENCIES:
        try:
            return Threshold(text, figure, comparison, parse_seconds(limit), False)
        except ValueError as error:
            raise InputError(f"{prefix}: {error}") from None
    number = re.fullmatch(r"(\d{1,15}(?:\.\d+)?)(%?)", limit, re.ASCII)
    if not number or (number[2] and figure != "failed"):
        raise InputError(f"{prefix}: give a plain number, or for failed also a share such as 1%")
    return Threshold(
        text, figure, comparison, float(number[1]) / (100 if number[2] else 1), bool(number[2])
    )
