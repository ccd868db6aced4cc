"""Feeds a workload to a cluster, and decides which requests are measured and when the run ends."""

import math
from collections.abc import Iterator

from codes import BytesLike
from emulator.cluster.capacity import typical_job_seconds
from emulator.cluster.reads import Outcome, Read
from emulator.cluster.site import Site
from emulator.cluster.streams import Use, draws, stream
from emulator.measure.records import Recorder
from emulator.workload.source import Arrival, Source

#: Arrivals go on after the last measured one, since they can affect it. An overloaded cluster
#: would take them without end, so they stop at this many, or at as many as were measured.
MIN_COOL_DOWN_REQUESTS = 10_000


class Driver:
    def __init__(
        self, site: Site, source: Source, recorder: Recorder, arrivals: Iterator[Arrival]
    ) -> None:
        self._site, self._recorder, self._arrivals = site, recorder, arrivals
        self._clock, self._cluster = site.clock, site.cluster
        workload = site.config.workload
        self._most_requests = source.requests or math.inf
        self._closed_loop = source.is_closed_loop
        self.arrived = self.ended = self._cooling = 0
        self._measuring, self._is_over = False, False
        self.last_arrival = 0.0
        #: Reads served while measured ones were arriving, and how long that was.
        self.served, self.window_seconds = 0, 0.0
        #: When the last measured request ended; None until then.
        self.end: float | None = None

        #: The cluster's counters at time zero.
        self.job_seconds_before = 0.0
        self.nodes_before = [(0.0, 0, 0)] * len(self._cluster.nodes)

        self._clock.at(0.0, self._begin)
        if workload.duration:
            self._clock.at(workload.duration, self._close)
        if self._closed_loop:
            rng = stream(site.config.seed, Use.ARRIVALS)
            self._think = draws(lambda count: rng.exponential(workload.think, count))
            # A client whose read fails at once would otherwise spin with time standing still.
            self._retry_seconds = typical_job_seconds(site.config) or 1e-3
            for _ in range(workload.clients):
                self._send_next_at(self._clock.now() + next(self._think))
        elif first := next(arrivals, None):
            self._clock.at(first[0], self._arrive, first)
        else:
            self._clock.at(0.0, self._close)

    def _begin(self, now: float, _: None) -> None:
        self._measuring = True
        self.job_seconds_before = self._cluster.job_seconds(now)
        self.nodes_before = [(n.busy_until(now), *n.bytes_moved()) for n in self._cluster.nodes]

    def _arrive(self, now: float, arrival: Arrival) -> None:
        index = -1
        if self._measuring:
            index = self.arrived
            self.arrived += 1
            self.last_arrival = now
            if self.arrived == self._most_requests:
                self._close(now, None)
        elif self._is_over:
            self._cooling += 1
            if self._cooling > max(self.arrived, MIN_COOL_DOWN_REQUESTS):
                return
        self._cluster.submit(now, arrival[1], arrival[2], self._done, index)
        if self._closed_loop:
            return
        if following := next(self._arrivals, None):
            self._clock.at(following[0], self._arrive, following)
        elif not self._site.config.workload.duration:
            self._clock.at(max(now, 0.0), self._close)

    def _send_next_at(self, time: float) -> None:
        self._clock.at(time, self._arrive, next(self._arrivals))

    def _close(self, now: float, _: None) -> None:
        if self._measuring:
            self.window_seconds = now
        self._measuring, self._is_over = False, True
        self._stop_if_done(now)

    def _done(self, now: float, read: Read, outcome: Outcome, data: BytesLike | None) -> None:
        if self._measuring and outcome <= 1:
            self.served += 1
        if read.index >= 0:
            self._recorder.add(now, read, outcome)
            self.ended += 1
            if self._is_over:
                self._stop_if_done(now)
        if outcome and outcome is Outcome.CORRUPT:
            self._site.healer.scrub(now, read.stored)
        if self._closed_loop:
            ready = self._clock.now() if self._clock.real else now
            failed = outcome > Outcome.CORRUPT
            self._send_next_at(ready + next(self._think) + self._retry_seconds * failed)

    def _stop_if_done(self, now: float) -> None:
        if self.ended == self.arrived and self.end is None:
            self.end = now
            self._clock.stop_at(now)
