"""The sinks that turn records into a result's figures."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from emulator.arrays import Integers
from emulator.engine.operations import Outcome
from emulator.engine.plans import Method
from emulator.limits import MAX_FAULTS
from emulator.measure import result
from emulator.measure.estimators import BatchMeans, Bins, Distribution, Sample
from emulator.measure.intervals import Settling, SlicedHistogram, quantile_interval
from emulator.measure.paired import Paired
from emulator.measure.records import Records
from emulator.measure.tally import Tally

_SERIES_BINS, _SERIES_HELD_BACK = 100, 50_000
#: Requests end out of order, so a summary takes the lowest number in this many records for its
#: first. The batches, and so a saved run's interval, depend on it.
_LEAD = 2048
#: Only this many phases get intervals, since each takes about a megabyte for them.
_PHASES_WITH_INTERVALS = 64


class _Times:
    """One time for each request, such as its latency, with what its intervals need."""

    def __init__(self, has_intervals: bool) -> None:
        self.distribution, self.batches = Distribution(), BatchMeans()
        self._slices = SlicedHistogram() if has_intervals else None

    def add(self, places: Integers, sample: Sample) -> None:
        self.distribution.add(sample)
        self.batches.add(places, sample.values)
        if self._slices:
            self._slices.add(places, sample)

    def figures(self, settling: Settling | None) -> result.Latency:
        figures = point_estimates(self.distribution)
        figures.mean_ci95 = self.batches.interval(0.95)
        if self._slices and settling:
            for name, q in result.MEASURED_QUANTILES.items():
                found = quantile_interval(self.distribution, self._slices, q, settling)
                if isinstance(found, int):
                    figures.requests_needed[name] = found
                else:
                    setattr(figures, f"{name}_ci95", found)
        return figures


class Summary:
    """The statistics of some requests. Only those that completed have a latency."""

    def __init__(self, has_intervals: bool = True) -> None:
        self._times = Paired(_Times(has_intervals))
        self.latency, self.batches = self._times.latency.distribution, self._times.latency.batches
        #: How long the load says that the run must be. It is None if there is no steady state to
        #: measure.
        self.settling: Settling | None = Settling()
        self.outcomes, self.methods = np.zeros(len(Outcome), int), np.zeros(len(Method), int)
        self._first: int | None = None

    def __call__(self, records: Records) -> None:
        done = records.completed
        self.outcomes += records.outcomes
        self.methods += done.methods
        if self._first is None:
            self._first = int(records.request[:_LEAD].min())
        places = np.maximum(done.request - self._first, 0)
        for times, sample in self._times.fed(done.latency, done.to_first_byte):
            times.add(places, sample)

    @property
    def first_byte(self) -> Distribution:
        """This is `latency` itself while every first byte has come with the last."""
        return self._times.first_byte.distribution

    @property
    def measured(self) -> int:
        return int(self.outcomes.sum())

    def requests(self, verified: int) -> result.Requests:
        return result.Requests(
            measured=self.measured,
            completed=self.latency.count,
            failed=self.measured - self.latency.count,
            verified=verified,
            corrupt=self.outcomes[Outcome.CORRUPT],
            degraded=self.methods[Method.RECONSTRUCT] + self.methods[Method.REPAIR],
        )

    def failures(self) -> dict[str, int]:
        return {
            o.name.lower(): int(self.outcomes[o])
            for o in Outcome
            if o > Outcome.CORRUPT and self.outcomes[o]
        }

    def latency_seconds(self) -> result.Latency:
        return self._times.latency.figures(self.settling)

    def first_byte_seconds(self, latency: result.Latency) -> result.Latency:
        """`latency` is what `latency_seconds` gave, which saves working out the same again."""
        if self._times.is_shared:
            return latency.model_copy(deep=True)
        return self._times.first_byte.figures(self.settling)


def point_estimates(latency: Distribution) -> result.Latency:
    return result.Latency.model_validate(
        {"mean": latency.mean, "mean_ci95": None, "max": latency.max if latency.count else None}
        | {name: latency.quantile(q) for name, q in result.MEASURED_QUANTILES.items()}
    )


def lag_figures(lag: Distribution) -> result.Lag:
    return result.Lag(mean=lag.mean or 0.0, p99=lag.quantile(0.99) or 0.0)


def tail(latency: Distribution) -> result.Curve:
    """P(latency > x), down to where ten requests are left."""
    if latency.count < 20:
        return result.Curve()
    shares = np.geomspace(0.98, 10 / latency.count, 48).tolist()
    return result.Curve(x=[latency.quantile(1 - share) or 0.0 for share in shares], y=shares)


def first_byte_tail(first_byte: Distribution, latency: Distribution) -> result.Curve:
    return result.Curve() if first_byte is latency else tail(first_byte)


class Totals(Summary):
    """The summary of the whole run."""

    def __init__(self) -> None:
        super().__init__()
        self.lag, self._occupancy = Distribution(), Bins(1024)
        self._waited = self.read_bytes = self.sent_bytes = 0
        #: The bytes that the completed requests read or wrote for their clients.
        self.client_bytes = 0.0

    def __call__(self, records: Records) -> None:
        super().__call__(records)
        self.lag.add(records.completed.lag)
        self._occupancy.add(records.jobs_seen)
        self.client_bytes += records.completed.client_total
        self._waited += int(records.waited.sum())
        self.read_bytes += int(records.read_bytes.sum(dtype=float))
        self.sent_bytes += int(records.sent_bytes.sum(dtype=float))

    @property
    def waiting_probability(self) -> float | None:
        return self._waited / self.measured if self.measured else None

    def lag_seconds(self) -> result.Lag:
        return lag_figures(self.lag)

    def occupancy(self) -> result.Curve:
        """P(an arrival finds more than x jobs)."""
        counts, width = np.trim_zeros(self._occupancy.counts, "b"), self._occupancy.width
        above = 1 - counts.cumsum() / max(counts.sum(), 1)
        places = np.arange(len(counts) - 1)[:: math.ceil(len(counts) / 128) or 1]
        return result.Curve(x=((places + 1) * width - 1).tolist(), y=above[places].tolist())


class Phases:
    """A summary for each stretch between faults. A request belongs to the one it arrived in."""

    def __init__(self, fault_times: Sequence[float]) -> None:
        self.starts = sorted({0.0, *fault_times})
        self.summaries = [Summary(i < _PHASES_WITH_INTERVALS) for i in range(len(self.starts))]

    def split(self, now: float) -> None:
        """Start another phase at this moment. Call this before any request that arrives later is
        recorded."""
        if now > 0 and now not in self.starts and len(self.starts) <= 3 * MAX_FAULTS:
            place = bisect(self.starts, now)
            self.starts.insert(place, now)
            self.summaries.insert(place, Summary(len(self.starts) <= _PHASES_WITH_INTERVALS))

    def __call__(self, records: Records) -> None:
        numbers = np.searchsorted(self.starts, records.arrival, side="right") - 1
        if numbers.min() == numbers.max() and self.summaries[numbers[0]].measured:
            self.summaries[numbers[0]](records)
            return
        for start in range(0, len(numbers), _LEAD):
            some = numbers[start : start + _LEAD]
            for number in np.unique(some).tolist():
                self.summaries[number](records.rows(start + np.flatnonzero(some == number)))


@dataclass
class _Step:
    latency: Distribution = field(default_factory=Distribution)
    arrived: int = 0


class Series:
    """Requests by time of arrival, in steps that double as the run grows."""

    def __init__(self) -> None:
        self._step = 2.0**-20
        self._bins: defaultdict[int, _Step] = defaultdict(_Step)
        # At first every chunk would span many steps, and filling them would stall a real clock.
        self._held_back: list[Records] | None = []

    def __call__(self, records: Records) -> None:
        if self._held_back is None:
            self._add(records)
            return
        self._held_back.append(records)
        if sum(len(chunk.end) for chunk in self._held_back) > _SERIES_HELD_BACK:
            self._catch_up()

    def _catch_up(self) -> None:
        chunks, self._held_back = self._held_back, None
        if chunks:
            self._add(Records.joined(chunks))

    def _add(self, records: Records) -> None:
        while records.arrival.max() >= _SERIES_BINS * self._step:
            self._step *= 2
            halves, self._bins = self._bins, defaultdict(_Step)
            for number, half in halves.items():
                whole = self._bins.setdefault(number // 2, half)
                if whole is not half:
                    whole.latency.merge(half.latency)
                    whole.arrived += half.arrived
        done = records.completed
        numbers = (records.arrival / self._step).astype(int)
        of_done = numbers if done is records else (done.arrival / self._step).astype(int)
        counts = np.bincount(numbers)
        for number in np.flatnonzero(counts).tolist():
            is_all = counts[number] == len(numbers)
            latency = done.latency if is_all else Sample(done.latency.values[of_done == number])
            self._bins[number].latency.add(latency)
            self._bins[number].arrived += int(counts[number])

    def points(
        self, last_arrival: float, history: Sequence[tuple[float, int]], tally: Tally
    ) -> Iterator[result.SeriesPoint]:
        """The steps of the timeline. `history` has the time and the number of nodes up after each
        change."""
        self._catch_up()
        steps = max(self._bins, default=-1) + 1
        served = tally.served_by([number * self._step for number in range(steps + 1)], last_arrival)
        for number in range(steps):
            latency, arrived = self._bins[number].latency, self._bins[number].arrived
            start = number * self._step
            seconds = min(self._step, last_arrival - start)
            if seconds < self._step / 4:
                continue  # the end of the run, too short to give a rate
            nodes_up = [up for time, up in history if time <= start + seconds / 2]
            yield result.SeriesPoint(
                start_seconds=start,
                seconds=seconds,
                rate=latency.count / seconds,
                failed_rate=(arrived - latency.count) / seconds,
                p50=latency.quantile(0.5),
                p99=latency.quantile(0.99),
                nodes_up=nodes_up[-1] if nodes_up else None,
                served_rate=(served[number + 1] - served[number]) / seconds,
            )
