"""Gathers what a run observed into its result."""

from collections.abc import Iterator

from codes import kernel_name
from emulator.cluster.capacity import typical_job_seconds
from emulator.cluster.cluster import Cluster
from emulator.config.schema import Fault
from emulator.engine.driver import Driver
from emulator.engine.plans import Method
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


def describe(fault: Fault) -> str:
    node = "" if fault.node is None else f" node {fault.node}"
    return fault.action + node + (f" x{fault.factor:g}" if fault.factor else "")


class Observations:
    def __init__(self, cluster: Cluster, source: Source) -> None:
        self._cluster, self._source, self._config = cluster, source, cluster.config
        self._totals, self._series = Totals(), Series()
        self._phases = Phases([fault.at for fault in self._config.faults])
        self.sinks: list[Sink] = [self._totals, self._series]
        if self._config.faults:
            self.sinks.append(self._phases)
        else:
            self._phases.summaries = [self._totals]

    def conclude(self, driver: Driver, bounds: result.Bounds, now: float) -> result.Result:
        totals, dispatcher = self._totals, self._cluster.dispatcher
        seconds = max(now if driver.end is None else driver.end, 0.0)
        per_second = 1 / seconds if seconds else 0.0
        nodes = [
            result.NodeUse(
                utilisation=min((node.busy_until(seconds) - busy) * per_second, 1),
                bytes=result.Traffic(read=node.read_bytes - read, sent=node.sent_bytes - sent),
            )
            for node, (busy, read, sent) in zip(dispatcher.nodes, driver.nodes_before, strict=True)
        ]
        busy_seconds, waste = seconds * sum(node.utilisation for node in nodes), dispatcher.waste
        round_trip = self._round_trip(bounds)
        nodes_up = [
            (change.time, len(nodes) - len(change.down)) for change in self._cluster.faults.history
        ]
        steady = self._source.rate is not None and not self._config.faults
        grew = (
            steady
            and bounds.stable is None
            and (self._source.exceeds_capacity or totals.batches.grows_steadily())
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
            mean_jobs=max(dispatcher.job_seconds(seconds) - driver.job_seconds_before, 0)
            * per_second,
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
            phases=list(self._phase_results(seconds)),
            series=list(self._series.points(driver.last_arrival, nodes_up)),
            healing=self._healing(),
            trace=self._source.trace,
            tail=totals.tail(),
            occupancy=totals.occupancy(),
            warnings=list(self._warnings(driver, grew)),
        )

    def _requests(self, summary: Summary) -> result.Requests:
        return summary.requests(verified=summary.latency.count if self._config.run.payload else 0)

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
        for start, end, summary in zip(
            starts, [*starts[1:], seconds], self._phases.summaries, strict=True
        ):
            if start > seconds:
                return
            past = [change for change in history if change.time <= start] or history[:1]
            faults = [change.fault for change in past if change.time == start and change.fault]
            down = past[-1].down
            phase = result.Phase(
                start_seconds=start,
                end_seconds=min(end, seconds),
                faults=[describe(fault) for fault in faults],
                nodes_up=config.node_count - len(down),
                requests=self._requests(summary),
                latency_seconds=summary.latency_seconds(),
            )
            if config.faults and summary.measured and not past[-1].is_disturbed:
                queue, broken = match(steady, down, self._source.rate)
                if queue and not broken:
                    phase.bound_mean_latency_seconds = solve(queue, analysis).mean_latency_seconds
            yield phase

    def _healing(self) -> result.Healing:
        healer = self._cluster.healer
        return result.Healing(
            blocks_found_bad=healer.blocks_found_bad,
            blocks_written=healer.blocks_written,
            blocks_pending=healer.backlog,
            blocks_stuck=healer.stuck,
            bytes=result.Traffic(read=healer.read_bytes, sent=healer.sent_bytes),
            rebuilds=[
                result.Rebuild(
                    node=rebuild.node,
                    start_seconds=rebuild.started,
                    seconds=None if rebuild.ended is None else rebuild.ended - rebuild.started,
                    blocks=rebuild.blocks,
                    blocks_done=rebuild.blocks - len(rebuild.remaining),
                    bytes=result.Traffic(read=rebuild.read_bytes, sent=rebuild.sent_bytes),
                )
                for rebuild in healer.past_rebuilds
            ],
        )

    def _warnings(self, driver: Driver, grew: bool) -> Iterator[str]:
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
        mean, lag = totals.latency.mean, totals.lag.mean
        if mean and lag and lag > MAX_LAG * (mean - lag) and typical_job_seconds(self._config):
            yield f"{lag / mean:.0%} of the mean latency is the host's lag, and not the model's"
