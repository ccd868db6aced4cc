"""The look that all plots share."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from emulator.measure.result import Range
from emulator.units import time_unit

#: Okabe and Ito's palette, for colour-blind readers. Markers differ too, for print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c")
_MARKERS = "os^Dv<>PX"

RC: Any = {
    "font.size": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2.5,
    "svg.hashsalt": "mdsq",
}


def colour(series: int) -> str:
    return _COLOURS[series % len(_COLOURS)]


def marks(series: int) -> dict[str, Any]:
    return {"color": colour(series), "marker": _MARKERS[series % len(_MARKERS)]}


def plain(text: str) -> str:
    """A user's text as a label. It is never read as mathtext, never hidden for starting with an
    underscore, and not too long."""
    text = "".join(c if c.isprintable() else " " for c in text)
    text = text if len(text) <= 48 else f"{text[:22]}...{text[-22:]}"
    return (" " * text.startswith("_") + text).replace("$", r"\$")


def new_plot(title: str, x: str, y: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    return figure, figure.add_subplot(title=title, xlabel=x, ylabel=y)


def tail_plot(title: str, unit: str) -> tuple[Figure, Axes]:
    """Axes for the fraction of reads that are slower than each latency."""
    figure, axes = new_plot(title, f"latency ({unit})", "fraction of reads that are slower")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda fraction, _: _with_percentile(fraction))
    axes.yaxis.set_minor_formatter(NullFormatter())
    return figure, axes


def _with_percentile(fraction: float) -> str:
    return f"1 in {1 / fraction:,.0f} (p{100 - 100 * fraction:.10g})" if fraction < 1 else "all"


def unit_for(seconds: Sequence[float | None]) -> tuple[str, float]:
    unit, length = time_unit(min((value for value in seconds if value), default=1.0))
    return unit.replace("u", "\N{MICRO SIGN}"), length


def scaled(values: Sequence[float | None], length: float = 1.0) -> list[float]:
    return [math.nan if value is None else value / length for value in values]


def draw_band(
    axes: Axes,
    x: Sequence[float],
    bounds: Sequence[Range],
    length: float,
    series: int,
    label: str | None,
) -> None:
    lower, upper = (
        scaled([b.lower for b in bounds], length),
        scaled([b.upper for b in bounds], length),
    )
    axes.plot(x, lower, color=colour(series), linewidth=1, label=label)
    axes.plot(x, upper, color=colour(series), linewidth=1)
    axes.fill_between(x, lower, upper, color=colour(series), alpha=0.2, linewidth=0)


def add_legend(axes: Axes) -> None:
    """Put the legend below the plot, where it hides no data and leaves every plot the same
    width."""
    handles, labels = axes.get_legend_handles_labels()
    if handles and isinstance(figure := axes.figure, Figure):
        columns = max(min(80 // (max(map(len, labels)) + 6), 5), 1)
        figure.legend(handles[:24], labels[:24], loc="outside lower left", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(handles[:24]) // columns))


def render(figure: Figure, kind: str) -> bytes:
    """Render the figure as `svg` or `png`. The same figure always gives the same bytes."""
    file = io.BytesIO()
    # A name in a script that the font lacks is drawn as boxes; the page's tables have it right.
    with matplotlib.rc_context(RC), warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(
            file, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None
        )
    return file.getvalue()
