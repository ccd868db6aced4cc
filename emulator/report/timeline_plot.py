"""The plot of a run's course: its latency, its rates and the nodes that are up, against time."""

from collections.abc import Iterator, Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emulator.measure.result import Measurement
from emulator.report.names import faults_text, nodes_per_host
from emulator.report.style import colour, plain, scaled, unit_for


def timelines(runs: Mapping[str, Measurement]) -> Iterator[tuple[str, Figure]]:
    """A plot for each run, all on the same scales."""
    figures = {
        f"timeline-{number}" if len(runs) > 1 else "timeline": _timeline(
            result, name * (len(runs) > 1), unit_for([r.latency_seconds.p50 for r in runs.values()])
        )
        for number, (name, result) in enumerate(runs.items(), 1)
        if result.series
    }
    for row in 0, 1:
        top = max((figure.axes[row].get_ylim()[1] for figure in figures.values()), default=1)
        for figure in figures.values():
            figure.axes[row].set_ylim(0, top)
    yield from figures.items()


def _timeline(result: Measurement, name: str, scale: tuple[str, float]) -> Figure:
    series, (unit, length) = result.series, scale
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    latency, rate, nodes = figure.subplots(3, sharex=True, height_ratios=[3, 1.5, 1])
    times = [point.start_seconds + point.seconds / 2 for point in series]
    latency.plot(
        times, scaled([point.p99 for point in series], length), color=colour(1), label="p99"
    )
    latency.plot(
        times, scaled([point.p50 for point in series], length), color=colour(0), label="p50"
    )
    title = "Timeline" + (f": {plain(name)}" if name else "")
    latency.set(
        title=title, ylabel=f"latency by arrival ({unit})", ylim=(0, 1.25 * latency.get_ylim()[1])
    )
    rate.plot(times, [p.rate + p.failed_rate for p in series], color=colour(7), label="arrived")
    rate.plot(times, scaled([p.served_rate for p in series]), color=colour(2), label="served")
    rate.plot(
        times,
        [point.failed_rate for point in series],
        color=colour(6),
        linestyle="--",
        linewidth=1,
        label="failed",
    )
    rate.set(ylabel="requests/s")
    nodes.step(times, scaled([point.nodes_up for point in series]), where="mid", color=colour(6))
    fewest = min((point.nodes_up or 0 for point in series), default=0)
    nodes.set(
        ylabel="nodes up",
        xlabel="time (s)",
        xlim=(0, None),
        ylim=(fewest - 0.5, max(point.nodes_up or 0 for point in series) + 0.5),
    )
    nodes.yaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    for axes in latency, rate:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    faulted = [phase for phase in getattr(result, "phases", ()) if phase.faults]
    for phase in faulted:
        for axes in latency, rate, nodes:
            axes.axvline(phase.start_seconds, color="#555555", linewidth=0.8, linestyle=":")
        if len(faulted) <= 12:
            place = latency.get_xaxis_transform()
            latency.text(
                phase.start_seconds,
                0.98,
                plain(faults_text(phase.faults, nodes_per_host(getattr(result, "config", {})))),
                transform=place,
                rotation=90,
                ha="right",
                va="top",
                fontsize=8,
                clip_on=True,
                in_layout=False,
            )
    return figure
