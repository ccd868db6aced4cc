"""Targets such as `p99<50ms`, which decide the exit status."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass

from emulator.errors import InputError, quote
from emulator.measure.result import (
    MEASURED_QUANTILES,
    Check,
    Measurement,
    ends_overloaded,
    failed_requests,
    measured_requests,
)
from emulator.units import format_number, format_seconds, parse_seconds

_LATENCIES = ("mean", *MEASURED_QUANTILES, "max")
_FIGURES = (*_LATENCIES, "failed", "throughput")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Threshold:
    text: str
    figure: str
    holds: Callable[[float, float], bool]
    limit: float
    is_share: bool

    def check(self, result: Measurement, allows_failures: bool) -> Check:
        measured, failed = measured_requests(result), failed_requests(result)
        value: float | None = result.throughput
        shown, objection = format_number(result.throughput), None
        if self.figure in _LATENCIES:
            value = getattr(result.latency_seconds, self.figure)
            shown = format_seconds(value)
            if failed and not allows_failures:
                objection = (
                    f"{failed:,} of {measured:,} requests failed, and have no latency; "
                    "say how many may, as in --threshold 'failed<1%'"
                )
            elif ends_overloaded(result) and not failed:
                objection = "the cluster is overloaded, so a longer run would give more"
        elif self.figure == "failed":
            value = failed / max(measured, 1) if self.is_share else failed
            shown = f"{value:.2%}" if self.is_share else f"{failed:,}"
        if not measured:
            value, shown, objection = None, "-", "no request was measured"
        holds = value is not None and self.holds(value, self.limit)
        met, remark = holds and not objection, objection or self._doubt(result)
        return Check(threshold=self.text, value=value, shown=shown, met=met, remark=remark)

    def _doubt(self, result: Measurement) -> str | None:
        latency = result.latency_seconds
        if self.figure in latency.requests_needed:
            return f"it takes about {latency.requests_needed[self.figure]:,} requests to be sure"
        interval = latency.interval(self.figure)
        if interval and interval[0] < self.limit < interval[1]:
            span = " to ".join(map(format_seconds, interval))
            return f"its 95% interval, {span}, includes the limit"
        return None


def check_all(thresholds: list[Threshold], result: Measurement) -> list[Check]:
    """Check each threshold. A latency covers only the reads that completed, so its threshold is met
    only if no request failed, or if another threshold limits the failures."""
    allows_failures = any(
        each.figure == "failed" and each.holds in (operator.lt, operator.le) for each in thresholds
    )
    return [threshold.check(result, allows_failures) for threshold in thresholds]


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
            f"{prefix}: unknown figure; choose from " + ", ".join(_FIGURES).replace("p999", "p99.9")
        )
    if figure in _LATENCIES:
        try:
            return Threshold(text, figure, comparison, parse_seconds(limit), False)
        except ValueError as error:
            raise InputError(f"{prefix}: {error}") from None
    number = re.fullmatch(r"(\d{1,15}(?:\.\d+)?)(%?)", limit, re.ASCII)
    if not number or (number[2] and figure != "failed"):
        raise InputError(f"{prefix}: give a plain number, or for failed a percentage such as 1%")
    return Threshold(
        text, figure, comparison, float(number[1]) / (100 if number[2] else 1), bool(number[2])
    )
