"""The plots of one run, or of a few on the same axes."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emulator.measure.result import Band, Curve, Measurement, QueueModel, Result
from emulator.report.style import (
    add_legend,
    colour,
    draw_band,
    marks,
    new_plot,
    plain,
    scaled,
    unit_for,
)
from emulator.theory.bounds import mean_curve

Runs = Mapping[str, Measurement]


def figures(runs: Runs) -> Iterator[tuple[str, Figure]]:
    measured = {
        name: result for name, result in runs.items() if result.latency_seconds.mean is not None
    }
    if measured:
        yield "latency", _latency_against_load(measured)
        yield from distributions(measured)
    for number, (name, result) in enumerate(runs.items(), 1):
        if result.series:
            several = len(runs) > 1
            yield (
                f"timeline-{number}" if several else "timeline",
                _timeline(result, name if several else None),
            )


def distributions(runs: Runs) -> Iterator[tuple[str, Figure]]:
    unit, length = unit_for([result.latency_seconds.mean for result in runs.values()])
    yield (
        "tail",
        _survival(
            runs, "tail", new_plot("Latency tail", f"latency x ({unit})", "P(latency > x)"), length
        ),
    )
    emulated = {name: result for name, result in runs.items() if isinstance(result, Result)}
    if not emulated:
        return
    yield (
        "occupancy",
        _survival(
            emulated,
            "occupancy",
            new_plot(
                "Occupancy, as arrivals find it", "jobs in the system, m", "P(more than m jobs)"
            ),
            1,
        ),
    )
    yield "utilisation", _utilisation(emulated)


def _labels(runs: Runs, name: str) -> tuple[str, str | None]:
    """For the measured points, and for the analytic lines."""
    if len(runs) > 1:
        return plain(name), None
    return "measured", "the paper's prediction (no bound here)" if runs[
        name
    ].bounds.prediction else "analytic bounds"


def _latency_against_load(runs: Runs) -> Figure:
    means = [result.latency_seconds.mean or 0.0 for result in runs.values()]
    unit, length = unit_for(means)
    figure, axes = new_plot(
        "Mean latency against load, with its 95% interval",
        "requests a second",
        f"mean latency ({unit})",
    )
    top = 1.5 * max(means)
    drawn: list[QueueModel] = []
    for series, ((name, result), mean) in enumerate(zip(runs.items(), means, strict=True)):
        measured, analytic = _labels(runs, name)
        # Beside other runs, a prediction's line could be taken for a bound.
        queue = (
            result.bounds.prediction if analytic and result.bounds.prediction else result.bounds
        ).queue
        if queue and (shape := queue.model_copy(update={"rate": 0})) not in drawn:
            drawn.append(shape)
            rates, bounds = mean_curve(queue)
            draw_band(
                axes,
                rates,
                bounds,
                length,
                series + (len(runs) == 1),
                analytic or f"bounds for {measured}",
            )
            top = max(top, 3 * (bounds[0].lower or 0))
        error = (result.latency_seconds.mean_ci95 or (0, mean))[1] - mean
        rate = result.offered_rate or result.throughput
        axes.errorbar(
            [rate],
            [mean / length],
            [max(error, 0) / length],
            linestyle="",
            label=measured,
            **marks(series),
        )
    axes.set_xlim(0, None if drawn else 1.3 * axes.get_xlim()[1])
    axes.set_ylim(0, top / length or 1)
    add_legend(axes)
    return figure


def _survival(runs: Runs, field: str, plot: tuple[Figure, Axes], length: float) -> Figure:
    figure, axes = plot
    right, bottom = 0.0, 0.1
    for series, (name, result) in enumerate(runs.items()):
        measured, analytic = _labels(runs, name)
        curve: Curve = getattr(result, field)
        band: Band = getattr(
            result.bounds.prediction if analytic and result.bounds.prediction else result.bounds,
            field,
        )
        for side, label in (band.lower, analytic), (band.upper, None):
            if side.x:
                axes.plot(
                    scaled(side.x, length),
                    side.y,
                    color=colour(series + (len(runs) == 1)),
                    linewidth=1,
                    label=label,
                )
        axes.plot(
            scaled(curve.x, length),
            curve.y,
            linestyle="",
            markersize=3.5,
            label=measured,
            **marks(series),
        )
        right = max([right, *curve.x])
        bottom = min([bottom, *(y for y in curve.y if y > 0)])
    axes.set(ylim=(bottom / 3, 1.3), xlim=(0, 1.15 * right / length or 1), yscale="log")
    if field == "occupancy":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(runs) > 1 and any(getattr(result.bounds, field).lower.x for result in runs.values()):
        axes.plot([], [], color="#555555", linewidth=1, label="bounds, in each run's colour")
    add_legend(axes)
    return figure


def _utilisation(runs: Mapping[str, Result]) -> Figure:
    figure, axes = new_plot("Node utilisation", "node", "time busy (%)")
    width = 0.8 / len(runs)
    for series, (name, result) in enumerate(runs.items()):
        places = np.arange(len(result.nodes)) + (series - (len(runs) - 1) / 2) * width
        heights = [100 * node.utilisation for node in result.nodes]
        axes.bar(
            places,
            heights,
            width,
            color=colour(series),
            label=plain(name) if len(runs) > 1 else None,
        )
    most = max(len(result.nodes) for result in runs.values())
    axes.set(ylim=(0, 100), xlim=(-0.6, most - 0.4))
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    axes.grid(axis="x", visible=False)
    add_legend(axes)
    return figure


def _timeline(result: Measurement, name: str | None) -> Figure:
    series = result.series
    unit, length = unit_for([result.latency_seconds.p50])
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
                plain(", ".join(phase.faults)),
                transform=place,
                rotation=90,
                ha="right",
                va="top",
                fontsize=8,
            )
    return figure
