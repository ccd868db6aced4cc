"""The HTML report. It holds its plots, and also leaves them beside it as SVG and PNG files."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jinja2
import matplotlib
import tomli_w
from matplotlib.figure import Figure

from emulator.experiments.sweeping.rows import Row
from emulator.files import make_folder, write_file
from emulator.measure.result import Measurement
from emulator.report import answer, comparing, notes, run_plots, style, sweep_plots, tables
from emulator.report.tables import Table
from emulator.units import format_seconds

_MOST_BEST = 6

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("emulator.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Section:
    name: str
    #: The lines that give the answer, and whether it is good news. `is_good` is None if it is
    #: neither good nor bad.
    lead: Sequence[str] = ()
    is_good: bool | None = None
    subtitle: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    config: str = ""


def write_runs(runs: Mapping[str, Measurement], page: Path, plots: Path) -> None:
    details = [_details(name, result) for name, result in runs.items()]
    if len(runs) > 1:
        overview = comparing.side_by_side(["run"], [([name], each) for name, each in runs.items()])
        shown = list(filter(None, [comparing.differences(runs), overview]))
        details.insert(0, Section("Comparison", list(comparing.changes(runs)), tables=shown))
    write(page, plots, details[0], run_plots.figures(runs), details[1:])


def write_sweep(rows: Sequence[Row], page: Path, plots: Path) -> None:
    overview = Section(
        "Sweep",
        lead=[
            f"Best: {row.label}, with a p99 of {format_seconds(row.result.latency_seconds.p99)}."
            for row in rows
            if row.standing == "best" and row.result
        ][:_MOST_BEST],
        warnings=[f"Failed: {row.label}: {row.error}" for row in rows if row.error],
        tables=[comparing.sweep(rows)],
        notes=list(comparing.sweep_notes(rows)),
    )
    details = [_details(f"The first point: {r.label}", r.result) for r in rows if r.result][:1]
    write(page, plots, overview, sweep_plots.figures(rows), details)


def _details(name: str, result: Measurement) -> Section:
    return Section(
        name,
        lead=list(answer.answer(result)),
        is_good=False if answer.is_bad(result) else None,
        subtitle=answer.title(result),
        warnings=["Partial: the run was interrupted."] * result.partial
        + [f"Warning: {warning}." for warning in result.warnings],
        tables=tables.of_result(result),
        notes=list(notes.notes(result)),
        config=tomli_w.dumps(comparing.settings_of(result)),
    )


def write(
    page: Path,
    folder: Path,
    first: Section,
    figures: Iterator[tuple[str, Figure]],
    others: Sequence[Section] = (),
) -> None:
    """Write the page and its plots. The plots come after the first section."""
    make_folder(folder)
    plots = []
    with matplotlib.rc_context(style.RC):
        for name, figure in figures:
            svg = style.render(figure, "svg")
            write_file(folder / f"{name}.svg", svg)
            write_file(folder / f"{name}.png", style.render(figure, "png"))
            plots.append(
                {"title": figure.axes[0].get_title("left"), "svg": base64.b64encode(svg).decode()}
            )
    html = _TEMPLATES.get_template("report.html").render(
        first=first, plots=plots, others=others, version=version("mdsq")
    )
    write_file(page, html.encode(errors="replace"))
