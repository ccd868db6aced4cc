"""The plots of a sweep: one varied key along the x axis, and a line for each mix of the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from emulator.config.loading import flatten
from emulator.experiments.rows import Row
from emulator.measure.result import Result
from emulator.report import run_plots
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

_AXIS_LABELS = {"workload.load": "load (share of capacity)", "workload.rate": "requests a second"}
_MOST_RUNS_OVERLAID = 7
#: Latencies that differ by more than this factor get a logarithmic axis.
_LINEAR_RANGE = 12


def figures(rows: Sequence[Row]) -> Iterator[tuple[str, Figure]]:
    done = [
        (row, row.result)
        for row in rows
        if row.result and row.result.latency_seconds.mean is not None
    ]
    if done:
        yield (
            "latency",
            _against_key(done, "mean", "Mean latency, with its 95% interval"),
        )
        yield "p99", _against_key(done, "p99", "p99 latency")
    if 0 < len(done) <= _MOST_RUNS_OVERLAID:
        yield from run_plots.distributions({row.label: result for row, result in done})


def _against_key(done: Sequence[tuple[Row, Result]], figure_name: str, title: str) -> Figure:
    keys = list(done[0][0].values)
    # The result's config has the value in seconds or bytes, however it was written.
    values = [
        {key: flatten(result.config).get(key, row.values[key]) for key in keys}
        for row, result in done
    ]
    numeric = [key for key in keys if all(type(each[key]) in (int, float) for each in values)]
    along = next((key for key in numeric if key in _AXIS_LABELS), numeric[-1] if numeric else None)
    lines: defaultdict[str, list[tuple[float, Result]]] = defaultdict(list)
    for place, ((row, result), each) in enumerate(zip(done, values, strict=True)):
        others = [
            f"{key.split('.')[-1]}={value}" for key, value in row.values.items() if key != along
        ]
        name = ", ".join([row.variant, *others] if row.variant else others) or "measured"
        lines[name].append((each[along] if along else place, result))

    # An overloaded run's latency would set the scale, and it measures only the run's length.
    hides = not all(result.overloaded for _, result in done)
    shown = [result for _, result in done if not (hides and result.overloaded)]
    heights = [getattr(result.latency_seconds, figure_name) for result in shown]
    if any(getattr(result.bounds, f"{figure_name}_latency_seconds").lower for result in shown):
        title += "; solid lines are analytic"
    unit, length = unit_for(heights)
    figure, axes = new_plot(
        title, _AXIS_LABELS.get(along or "", plain(along or "")), f"{figure_name} latency ({unit})"
    )
    for series, (name, line) in enumerate(lines.items()):
        x, results = zip(*sorted(line, key=lambda point: point[0]), strict=True)
        y = scaled(
            [
                None if hides and r.overloaded else getattr(r.latency_seconds, figure_name)
                for r in results
            ],
            length,
        )
        if over := [
            place for place, result in zip(x, results, strict=True) if hides and result.overloaded
        ]:
            top = [0.98 - 0.025 * (series % 8)] * len(over)
            axes.plot(
                over,
                top,
                linestyle="",
                marker="x",
                color=colour(series),
                transform=axes.get_xaxis_transform(),
            )
        bounds = [getattr(result.bounds, f"{figure_name}_latency_seconds") for result in results]
        intervals = [result.latency_seconds.mean_ci95 or (0, 0) for result in results]
        errors = (
            [(high - low) / 2 / length for low, high in intervals]
            if figure_name == "mean"
            else None
        )
        if len(x) > 1:
            draw_band(axes, x, bounds, length, series, None)
        elif bounds[0].lower:
            draw_band(
                axes,
                [x[0] - 0.3, x[0] + 0.3] if not along else [0.97 * x[0], 1.03 * x[0]],
                bounds * 2,
                length,
                series,
                None,
            )
        # Dotted where there is no analytic line to follow.
        style = "" if all(bound.lower for bound in bounds) else ":"
        axes.errorbar(
            x, y, errors, linestyle=style, linewidth=1, label=plain(name), **marks(series)
        )
    if max(heights) > _LINEAR_RANGE * min(heights) > 0:
        axes.set(yscale="log", ylim=(min(heights) / 1.3 / length, 2.2 * max(heights) / length))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(0, 1.3 * max(heights) / length or 1)
    if not along:
        axes.set_xticks([])
    if len(shown) < len(done):
        axes.plot([], [], linestyle="", marker="x", color="#555555", label="overloaded")
    add_legend(axes)
    return figure
