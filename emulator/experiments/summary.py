"""Gathers what a run observed into its result."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from codes import kernel_name
from emulator.cluster.cluster import Cluster
from emulator.cluster.demands import typical_job_seconds
from emulator.engine.driver import Driver
from emulator.engine.plans import Method
from emulator.experiments.healing_summary import healing
from emulator.measure import result
from emulator.measure.records import Sink
from emulator.measure.statistics import Phases, Series, Summary, Totals
from emulator.theory.bounds import solve, with_round_trip
from emulator.theory.model import match
from emulator.theory.verdict import MAX_LAG, judge
from emulator.workload.source import Source
from schedulers.compiled import engine_name

#: A phase's bounds are a side note, and there may be many.
_PHASE_BUDGET = 1.0
#: A node or a link that is busy for this share of a run this long has no room left.
_SATURATED, _LEAST_REQUESTS = 0.99, 1000


@dataclass(frozen=True)
class _Counters:
    """The cluster's running totals at one moment."""

    job_seconds: float
    #: For each node, its busy seconds and the bytes that it has read, sent and written.
    nodes: list[tuple[float, int, int, int]]
    links: list[float]

    @classmethod
    def of(cls, cluster: Cluster, now: float) -> "_Counters":
        return cls(
            cluster.reader.job_seconds(now),
            [(node.busy_until(now), *node.bytes_moved()) for node in cluster.nodes],
            [link.busy_until(now) for link in cluster.links],
        )


class Observations:
    def __init__(self, cluster: Cluster, source: Source) -> None:
        self._cluster, self._source, self._config = cluster, source, cluster.config
        self._totals, self._series, self._write_totals = Totals(), Series(), Totals()
        times = [fault.at for fault in self._config.faults]
        self._phases, self._write_phases = Phases(times), Phases(times)
        self.sinks: list[Sink] = [self._totals, self._series]
        self.write_sinks: list[Sink] = [self._write_totals]
        if times or (self._config.nodes.failed and self._config.rebuild.onto == "others"):
            self.sinks.append(self._phases)
            self.write_sinks.append(self._write_phases)
            cluster.faults.on_new_phase = self._split_phase
        else:
            self._phases.summaries = [self._totals]
            self._write_phases.summaries = [self._write_totals]
        self._before = _Counters.of(cluster, 0.0)

    def begin(self, now: float) -> None:
        """The warm-up is over."""
        self._before = _Counters.of(self._cluster, now)

    def _split_phase(self, now: float) -> None:
        self._phases.split(now)
        self._write_phases.split(now)

    def conclude(self, driver: Driver, bounds: result.Bounds, now: float) -> result.Result:
        totals, cluster, config = self._totals, self._cluster, self._config
        seconds = max(now if driver.end is None else driver.end, 0.0)
        per_second = 1 / seconds if seconds else 0.0
        before, after = self._before, _Counters.of(cluster, seconds)
        nodes = [
            result.NodeUse(
                utilisation=min((end[0] - start[0]) * per_second, 1),
                bytes=result.Traffic(read=end[1] - start[1], sent=end[2] - start[2]),
                written_bytes=end[3] - start[3],
            )
            for start, end in zip(before.nodes, after.nodes, strict=True)
        ]
        links = [
            result.LinkUse(link=link.name, utilisation=min(max(end - start, 0) * per_second, 1))
            for link, start, end in zip(cluster.links, before.links, after.links, strict=True)
        ]
        busy_seconds = seconds * sum(node.utilisation for node in nodes) * config.nodes.workers
        waste = cluster.reader.waste
        round_trip = self._round_trip(bounds)
        nodes_up = [
            (change.time, len(nodes) - len(change.down)) for change in self._cluster.faults.history
        ]
        steady = self._source.rate is not None and not self._config.faults
        grew = (
            steady
            and bounds.stable is None
            and (
                self._source.exceeds_capacity
                or any(each.batches.grows_steadily() for each in (totals, self._write_totals))
            )
        )
        # Without a warm-up, nothing is served in a short window; then the whole run counts.
        window = driver.window_seconds if self._source.warmup_seconds else 0.0
        verdict = judge(totals, bounds, round_trip)
        if grew:
            verdict.reason += "; and the cluster is overloaded, so lower the rate"
        if driver.end is None:
            verdict.reason = f"interrupted; {verdict.reason}"
        return result.Result(
            overloaded=grew or bounds.stable is False,
            partial=driver.end is None,
            config=self._config.to_dict(),
            kernel=kernel_name(),
            engine=engine_name(),
            requests=self._requests(totals),
            failures=totals.failures(),
            degraded_reads={
                m.name.lower(): totals.methods[m] for m in (Method.RECONSTRUCT, Method.REPAIR)
            },
            latency_seconds=totals.latency_seconds(),
            lag_seconds=totals.lag_seconds(),
            offered_rate=self._source.rate,
            throughput=int(driver.served) / window if window else totals.latency.count * per_second,
            seconds=seconds,
            waiting_probability=totals.waiting_probability,
            mean_jobs=max(after.job_seconds - before.job_seconds, 0) * per_second,
            bytes=result.Traffic(
                read=totals.read_bytes + waste.read_bytes, sent=totals.sent_bytes + waste.sent_bytes
            ),
            wasted=result.Waste(
                jobs=waste.jobs,
                seconds=waste.seconds,
                share=waste.seconds / busy_seconds if busy_seconds else 0,
            ),
            bounds=bounds,
            verdict=verdict,
            round_trip=round_trip,
            nodes=nodes,
            links=links,
            storage_overhead=self._storage_overhead(),
            writes=self._writes(driver, window, per_second),
            phases=list(self._phase_results(seconds)),
            series=list(self._series.points(driver.last_arrival, nodes_up)),
            healing=healing(cluster, seconds),
            trace=self._source.trace,
            tail=totals.tail(),
            occupancy=totals.occupancy(),
            warnings=list(self._warnings(driver, grew, bounds, nodes, links)),
        )

    def _requests(self, summary: Summary) -> result.Requests:
        return summary.requests(verified=summary.latency.count if self._config.run.payload else 0)

    def _writes(
        self, driver: Driver, window: float, per_second: float
    ) -> result.WriteTotals | None:
        if driver.writing is None:
            return None
        totals = self._write_totals
        throughput = (
            int(driver.writing.served) / window if window else totals.latency.count * per_second
        )
        return result.WriteTotals(
            **dict(_written(totals)), lag_seconds=totals.lag_seconds(), throughput=throughput
        )

    def _storage_overhead(self) -> float:
        """For an object that needs no padding."""
        code, size = self._cluster.code, math.lcm(*range(1, 24)) * 2**20
        return round(code.n * code.block_size(size) / size, 9)

    def _round_trip(self, bounds: result.Bounds) -> result.RoundTrip | None:
        if (trips := self._cluster.round_trips) is None:
            return None
        seconds = trips.mean_seconds()
        return with_round_trip(
            bounds, seconds, typical_job_seconds(self._config), self._config.analysis
        )

    def _phase_results(self, seconds: float) -> Iterator[result.Phase]:
        config, starts = self._config, self._phases.starts
        steady = config.model_copy(update={"faults": ()})
        analysis = config.analysis.model_copy(
            update={"budget": min(config.analysis.budget, _PHASE_BUDGET)}
        )
        history = list(self._cluster.faults.history)
        for start, end, summary, written in zip(
            starts,
            [*starts[1:], seconds],
            self._phases.summaries,
            self._write_phases.summaries,
            strict=True,
        ):
            if start > seconds:
                return
            past = [change for change in history if change.time <= start] or history[:1]
            faults = [change.what for change in past if change.time == start and change.what]
            down = past[-1].down
            phase = result.Phase(
                start_seconds=start,
                end_seconds=min(end, seconds),
                faults=faults,
                nodes_up=config.node_count - len(down),
                requests=self._requests(summary),
                latency_seconds=summary.latency_seconds(),
                writes=_written(written) if config.workload.has_writes else None,
            )
            if config.faults and summary.measured and not past[-1].is_disturbed:
                queue, broken = match(steady, down, self._source.rate)
                if queue and not broken:
                    phase.bound_mean_latency_seconds = solve(queue, analysis).mean_latency_seconds
            yield phase

    def _warnings(
        self,
        driver: Driver,
        grew: bool,
        bounds: result.Bounds,
        nodes: list[result.NodeUse],
        links: list[result.LinkUse],
    ) -> Iterator[str]:
        totals = self._totals
        if grew:
            yield "the cluster is overloaded, so these latencies depend on the run's length"
        if driver.end is not None and (
            late := [f for f in self._config.faults if f.at > driver.end]
        ):
            yield (
                f"the run ended before {len(late)} of its faults; lengthen it, or move them earlier"
            )
        if totals.failures().get("unavailable"):
            yield "some reads failed at once: too few good blocks were on nodes that were up"
        if totals.failures().get("rejected"):
            yield "some reads were rejected: the queue had reached scheduler.queue_limit"
        if failed := self._write_totals.failures():
            yield "some writes failed: " + ", ".join(f"{n:,} {why}" for why, n in failed.items())
        uses = {f"node {number}": node.utilisation for number, node in enumerate(nodes)}
        uses |= {f"the link of {link.link}": link.utilisation for link in links}
        busiest = max(uses, key=uses.__getitem__)
        # A closed loop cannot overload anything, and within the model the analysis says so.
        if (
            uses[busiest] >= _SATURATED
            and bounds.stable is None
            and not self._source.is_closed_loop
            and driver.ended >= _LEAST_REQUESTS
        ):
            yield f"{busiest} was busy all the time, so its queue may have grown throughout the run"
        rebuild, cluster = self._config.rebuild, self._cluster
        if (
            rebuild.after
            and rebuild.onto == "others"
            and cluster.dispatcher.nodes_down
            and not cluster.healer.recoveries.rebuilds
        ):
            yield "the run ended before rebuild.after had passed, so no recovery began; shorten it"
        mean, lag = totals.latency.mean, totals.lag.mean
        if mean and lag and lag > MAX_LAG * (mean - lag) and typical_job_seconds(self._config):
            yield f"{lag / mean:.0%} of the mean latency is the host's lag, and not the model's"


def _written(summary: Summary) -> result.Writes:
    return result.Writes(
        requests=summary.requests(verified=0),
        failures=summary.failures(),
        latency_seconds=summary.latency_seconds(),
    )
