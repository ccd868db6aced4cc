"""A sweep's folder: a result for each point, an index of the grid, and the tidy CSV.

A point's folder is named by a hash of all that decides its result, so a sweep resumes by
skipping the folders that are there, and can never pick up a result of other settings.
"""

import csv
import functools
import hashlib
import io
import json
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from emulator.config.loading import Table, path_holders
from emulator.errors import InputError
from emulator.experiments.grid import Point
from emulator.experiments.workers import Finished
from emulator.files import csv_cell, make_folder, read_text, write_file
from emulator.limits import MAX_RESULT_BYTES
from emulator.measure.result import (
    FORMAT,
    QUANTILES,
    Record,
    Result,
    load_result,
    longest_recovery_seconds,
    p99_in_recovery,
)

INDEX = "sweep.json"


class Row(Record):
    variant: str | None
    values: dict[str, Any]
    name: str | None = Field(pattern=r"^\w+$")
    error: str | None
    result: Result | None = Field(default=None, exclude=True)

    @property
    def label(self) -> str:
        return Point(self.variant, self.values).label


class _Index(Record):
    format: int = Field(default=FORMAT, le=FORMAT)
    points: list[Row] = Field(min_length=1)


def _result_file(folder: Path, name: str) -> Path:
    return folder / "points" / name / "result.json"


class Sweep:
    def __init__(self, grid: list[Point], folder: Path, force: bool) -> None:
        if (folder / "result.json").exists():
            raise InputError(f"{folder} holds a run's result; choose another folder for --out")
        make_folder(folder)
        self._folder = folder
        self._file_digest = functools.cache(_file_digest)
        self._version = version("mdsq")
        self.rows: list[Row] = []
        #: The configs still to run, by name.
        self.tasks: dict[str, Table] = {}
        for point in grid:
            table = point.config.to_dict() if point.config else None
            values = json.loads(json.dumps(point.values, default=str), parse_constant=str)
            row = Row(
                variant=point.variant,
                values=values,
                name=self._name(table) if table else None,
                error=point.error,
            )
            self.rows.append(row)
            if row.name and table:
                try:
                    row.result = load_result(_result_file(folder, row.name))
                except InputError:
                    self.tasks[row.name] = table
        if not force and (folder / INDEX).exists():
            earlier = {row.name for row in _read_index(folder) if not row.error}
            if not earlier <= {row.name for row in self.rows}:
                raise InputError(
                    f"{folder} holds another sweep; choose another --out, "
                    "or pass --force to replace its table and report"
                )

    def _name(self, table: Table) -> str:
        contents = [self._file_digest(holder[key]) for holder, key in path_holders(table)]
        return hashlib.sha256(
            json.dumps([self._version, table, contents], sort_keys=True).encode()
        ).hexdigest()[:16]

    def run(self, execute: Callable[[Mapping[str, Table]], Iterator[Finished]]) -> Iterator[str]:
        """Yields each point's name once it is safe on disk."""
        by_name: dict[str | None, list[Row]] = {}
        for row in self.rows:
            by_name.setdefault(row.name, []).append(row)
        for name, text, error in execute(self.tasks) if self.tasks else ():
            if text:
                make_folder(_result_file(self._folder, name).parent)
                write_file(_result_file(self._folder, name), text)
            for row in by_name[name]:
                row.result, row.error = Result.model_validate_json(text) if text else None, error
            yield name

    def save(self) -> None:
        write_file(self._folder / INDEX, _Index(points=self.rows).to_json())
        write_file(self._folder / "results.csv", _as_csv(self.rows))


def _file_digest(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"  # the point's run will say so


def _read_index(folder: Path) -> list[Row]:
    try:
        return _Index.model_validate_json(read_text(folder / INDEX, MAX_RESULT_BYTES)).points
    except ValidationError:
        raise InputError(
            f"{folder / INDEX}: damaged, or from a newer mdsq; sweep again with --force"
        ) from None


def load_sweep(folder: Path) -> list[Row]:
    rows = _read_index(folder)
    for row in rows:
        if row.name and not row.error:
            row.result = load_result(_result_file(folder, row.name))
    return rows


def _figures(result: Result) -> dict[str, Any]:
    latency, bounds, writes = result.latency_seconds, result.bounds, result.writes
    low, high = latency.mean_ci95 or (None, None)
    return {
        "offered_rate": result.offered_rate,
        "throughput": result.throughput,
        **result.requests.to_dict(),
        "mean_seconds": latency.mean,
        "mean_ci95_low_seconds": low,
        "mean_ci95_high_seconds": high,
        **{f"{name}_seconds": getattr(latency, name) for name in (*QUANTILES, "max")},
        **{f"mean_{side}_bound_seconds": value for side, value in bounds.mean_latency_seconds},
        **{f"p99_{side}_bound_seconds": value for side, value in bounds.p99_latency_seconds},
        "waiting_probability": result.waiting_probability,
        "mean_jobs": result.mean_jobs,
        "read_bytes": result.bytes.read,
        "sent_bytes": result.bytes.sent,
        "wasted_share": result.wasted.share,
        "overloaded": result.overloaded,
        "verdict": result.verdict.status,
        "storage_overhead": result.storage_overhead,
        "repair_sent_bytes": result.healing.bytes.sent,
        "repair_cross_rack_bytes": result.healing.bytes_across_racks,
        "recovery_seconds": longest_recovery_seconds(result),
        "recovery_p99_seconds": p99_in_recovery(result),
        "writes_measured": writes.requests.measured if writes else 0,
        "writes_failed": writes.requests.failed if writes else 0,
        "write_mean_seconds": writes.latency_seconds.mean if writes else None,
        "write_p99_seconds": writes.latency_seconds.p99 if writes else None,
    }


def _as_csv(rows: list[Row]) -> str:
    records = [
        {
            **({} if row.variant is None else {"variant": row.variant}),
            **{
                key: json.dumps(v) if isinstance(v, list | dict | bool) else v
                for key, v in row.values.items()
            },
            **(_figures(row.result) if row.result else {}),
            "error": row.error,
            "folder": f"points/{row.name}" if row.result else None,
        }
        for row in rows
    ]
    fullest = max(records, key=len)
    text, columns = io.StringIO(), list(fullest)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, columns))
    writer.writerows([csv_cell(record.get(column)) for column in columns] for record in records)
    return text.getvalue()
