"""The HTML report. It holds its plots, and also leaves them beside it as SVG and PNG files."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import tomli_w
from matplotlib.figure import Figure

from emulator.experiments.rows import Row
from emulator.files import make_folder, write_file
from emulator.measure.result import Measurement, Result
from emulator.report import run_plots, style, sweep_plots, tables

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("emulator.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_runs(runs: Mapping[str, Measurement], page: Path, plots: Path) -> None:
    overview = tables.side_by_side(["run"], [([name], result) for name, result in runs.items()])
    details = [_details(name, result) for name, result in runs.items()]
    _write(
        page,
        plots,
        run_plots.figures(runs),
        overview=overview if len(runs) > 1 else None,
        runs=details,
        errors=[],
    )


def write_sweep(rows: Sequence[Row], page: Path, plots: Path) -> None:
    first = next((row for row in rows if row.result), None)
    details = (
        [_details(f"The first point: {first.label}", first.result)]
        if first and first.result
        else []
    )
    errors = [f"{row.label}: {row.error}" for row in rows if row.error]
    _write(
        page,
        plots,
        sweep_plots.figures(rows),
        overview=tables.sweep(rows),
        runs=details,
        errors=errors,
    )


def _details(name: str, result: Measurement) -> dict[str, Any]:
    is_run = isinstance(result, Result)
    return {
        "name": name,
        "result": result,
        "headline": tables.title(result),
        "comparison": tables.comparison(result.bounds, result),
        "phases": tables.phases(result) if isinstance(result, Result) else None,
        "notes": list(tables.notes(result)),
        "config": tomli_w.dumps(getattr(result, "config" if is_run else "workload")),
    }


def _write(page: Path, folder: Path, figures: Iterator[tuple[str, Figure]], **content: Any) -> None:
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
        plots=plots, version=version("mdsq"), **content
    )
    write_file(page, html.encode(errors="replace"))
