"""The open-loop load generator. It sends on schedule whatever the server does.

Latency counts from when a request *should* have been sent, so a stall of the server, or of the
generator, shows in full.
"""

import asyncio
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from xxhash import xxh3_64_intdigest as digest

from emulator.client.target import Key, Target
from emulator.cluster.clock import RealClock
from emulator.config.schema import Workload
from emulator.engine.tasks import Outcome
from emulator.limits import MAX_CONNECTIONS
from emulator.measure.estimators import Distribution, Sample
from emulator.measure.records import Feed
from emulator.measure.result import Bounds, Lag, Measurement, RoundTrip
from emulator.measure.statistics import Series, Totals, tail
from emulator.measure.tally import Counts, Tally
from emulator.theory.verdict import MAX_LAG, Evidence, judge
from emulator.traces.reader import TraceReader
from emulator.units import format_seconds
from emulator.workload.arrivals import arrival_times
from emulator.workload.objects import popular_choices, zipf_weights
from emulator.workload.source import WARMUP_SHARE

#: A little under the server's limit, which leaves room for a scraper and the live page.
MAX_IN_FLIGHT = MAX_CONNECTIONS - 96
_LEAST_NOTABLE_LAG_SECONDS = 1e-3


class LoadResult(Measurement):
    url: str
    #: How late the generator was in sending.
    send_lag_seconds: Lag
    kept_up: bool
    round_trip: RoundTrip | None = None


@dataclass(frozen=True)
class Schedule:
    sends: Iterator[tuple[float, Key]]
    warmup_seconds: float
    seconds: float


def synthetic(workload: Workload, seed: int, keys: list[Key]) -> Schedule:
    seconds = workload.duration or 0.0
    warmup = WARMUP_SHARE * seconds if workload.warmup is None else workload.warmup
    times = itertools.takewhile(
        lambda time: time < seconds, arrival_times(workload, workload.rate or 0, seed, -warmup)
    )
    chosen = map(keys.__getitem__, popular_choices(zipf_weights(len(keys), workload.zipf), seed))
    return Schedule(zip(times, chosen, strict=False), warmup, seconds)


def replayed(workload: Workload, reader: TraceReader, seconds: float, keys: list[Key]) -> Schedule:
    """A trace's object is read if it was uploaded; otherwise its name picks one of the bucket's."""
    by_name, warmup = {key.name: key for key in keys}, workload.warmup or 0.0
    seconds = min(seconds - warmup, workload.duration or seconds)

    def sends() -> Iterator[tuple[float, Key]]:
        for time, name, size in reader.reads():
            if time - warmup > seconds:
                return
            key = by_name.get(uploaded_name(name, size)) or by_name.get(name)
            yield time - warmup, key or keys[digest(name.encode()) % len(keys)]

    return Schedule(sends(), warmup, seconds)


def uploaded_name(name: str, size: int) -> str:
    return f"trace/{digest(name.encode()):016x}-{size}"


class Generator:
    def __init__(self, target: Target, schedule: Schedule, timeout: float) -> None:
        self._target, self._schedule, self._timeout = target, schedule, timeout
        self._clock = RealClock(-schedule.warmup_seconds)
        self._totals, self._series, self._send_lag = Totals(), Series(), Distribution()
        self._recorder = Feed(self._clock, [self._totals, self._series]).recorder
        self._in_flight: set[asyncio.Task[None]] = set()
        self._send_lags: list[float] = []
        self._failures: Counter[str] = Counter()
        self._sent = self._served = self._verified = 0
        self._tally = Tally(
            self._clock,
            lambda: Counts(self._sent, self._served, len(self._in_flight)),
            schedule.seconds,
        )
        self._interrupted = False

    @property
    def progress(self) -> float:
        return min(max(self._clock.now() / (self._schedule.seconds or 1), 0), 1)

    def interrupt(self) -> None:
        self._interrupted = True
        self._clock.halt()

    async def run(self) -> None:
        self._tally.start(lambda: self._clock.now() > self._schedule.seconds)
        self._schedule_next()
        try:
            await self._clock.run()
        finally:
            for task in self._in_flight:
                task.cancel()
            await asyncio.gather(*self._in_flight, return_exceptions=True)

    def _schedule_next(self) -> None:
        if send := next(self._schedule.sends, None):
            self._clock.at(send[0], self._send, send[1])
        else:
            self._clock.at(self._schedule.seconds, self._stop_when_idle)

    def _stop_when_idle(self, now: float, _: None) -> None:
        if self._in_flight:
            self._clock.at(self._clock.now() + 0.01, self._stop_when_idle)
        else:
            self._clock.stop_at(now)

    def _send(self, intended: float, key: Key) -> None:
        index = self._sent if intended >= 0 else -1
        self._sent += index >= 0
        if len(self._in_flight) >= MAX_IN_FLIGHT:
            self._record(index, intended, intended, intended, Outcome.REJECTED, "not sent")
        else:
            task = asyncio.create_task(self._fetch(index, intended, key))
            self._in_flight.add(task)
            task.add_done_callback(self._landed)
        self._schedule_next()

    def _landed(self, task: asyncio.Task[None]) -> None:
        self._in_flight.discard(task)
        if not task.cancelled() and task.exception():
            self._clock.inject(lambda now, _: task.result())  # or the request would go uncounted

    async def _fetch(self, index: int, intended: float, key: Key) -> None:
        if index >= 0:
            self._send_lags.append(self._clock.now() - intended)
            if len(self._send_lags) >= 256:
                self._flush_send_lags()
        reply = await self._target.get(key, self._timeout)
        end = self._clock.now() - reply.checking_seconds
        modelled = (
            end if reply.modelled_seconds is None else min(intended + reply.modelled_seconds, end)
        )
        outcome = (
            Outcome.UNAVAILABLE
            if reply.failure
            else Outcome.CORRUPT
            if reply.matches is False
            else Outcome.OK
        )
        self._served += not reply.failure and end <= self._schedule.seconds
        self._verified += index >= 0 and reply.matches is not None
        self._record(index, intended, modelled, end, outcome, reply.failure)

    def _record(
        self,
        index: int,
        intended: float,
        modelled: float,
        end: float,
        outcome: Outcome,
        failure: str | None,
    ) -> None:
        if index >= 0:
            self._recorder.add_timing(index, intended, modelled, end, outcome)
            self._failures.update([failure] if failure else [])

    def _flush_send_lags(self) -> None:
        self._send_lag.add(Sample(np.array(self._send_lags)))
        self._send_lags.clear()

    def conclude(
        self, bounds: Bounds, round_trip: RoundTrip | None, rate: float | None
    ) -> LoadResult:
        self._recorder.flush()
        self._flush_send_lags()
        totals, late = self._totals, self._send_lag.mean or 0.0
        seconds = max(self._clock.now(), 0.0)
        warnings = []
        if late > max(_LEAST_NOTABLE_LAG_SECONDS, MAX_LAG * (totals.latency.mean or 0)):
            warnings.append(
                f"the generator could not keep up: it sent {format_seconds(late)} late on average, "
                "which counts as latency; lower --rate, or run several generators"
            )
        if unsent := self._failures["not sent"]:
            warnings.append(
                f"the generator could not keep up: {unsent:,} requests were not sent, with "
                f"{MAX_IN_FLIGHT:,} in flight already; lower --rate"
            )
        return LoadResult(
            url=self._target.url,
            partial=self._interrupted,
            requests=totals.requests(self._verified),
            failures=dict(self._failures),
            latency_seconds=totals.latency_seconds(),
            lag_seconds=totals.lag_seconds(),
            send_lag_seconds=Lag(mean=late, p99=self._send_lag.quantile(0.99) or 0.0),
            kept_up=not warnings,
            offered_rate=rate,
            throughput=totals.latency.count / seconds if seconds else 0.0,
            seconds=seconds,
            bounds=bounds,
            round_trip=round_trip,
            verdict=judge(Evidence.of(totals), bounds, round_trip),
            warnings=warnings,
            tail=tail(totals.latency),
            series=list(self._series.points(min(seconds, self._schedule.seconds), [], self._tally)),
        )
