"""Reading a config file, and applying overrides to it."""

import copy
import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from emulator.config import rules
from emulator.config.messages import explain
from emulator.config.saved import reopened
from emulator.config.schema import Config
from emulator.errors import InputError, quote
from emulator.files import read_text
from emulator.limits import MAX_CONFIG_BYTES, MAX_RESULT_BYTES

Table = dict[str, Any]
Scenario = str | os.PathLike[str] | Mapping[str, Any] | Config | None

#: An override of the key on the left takes the place of the file's keys on the right.
_REPLACES = {
    "workload.rate": ["load"],
    "workload.load": ["rate"],
    "workload.requests": ["duration"],
    "workload.duration": ["requests"],
    "workload.trace": ["rate", "load", "requests", "duration"],
    "workload.arrivals": ["steps"],
    "objects.size": ["sizes"],
    "objects.sizes": ["size"],
    "topology.hosts": ["nodes_per_host"],
    "topology.nodes_per_host": ["hosts"],
    "topology.racks": ["hosts_per_rack"],
    "topology.hosts_per_rack": ["racks"],
    "placement.groups": ["path"],
    "placement.path": ["groups"],
    "nodes.transport": ["urls"],
    "nodes.service.mean": ["overhead", "bandwidth"],
    "nodes.service.overhead": ["mean"],
    "nodes.service.bandwidth": ["mean"],
    "nodes.write_service.mean": ["overhead", "bandwidth"],
    "nodes.write_service.overhead": ["mean"],
    "nodes.write_service.bandwidth": ["mean"],
}


def load_config(source: Scenario = None, overrides: Mapping[str, Any] | None = None) -> Config:
    """Return a validated config, or raise `InputError`.

    `source` is a TOML file, a saved `result.json`, a nested dict, another config, or None for the
    defaults. `overrides` maps dotted keys to values, such as `{"code.n": 14}`.
    """
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides: give a dict, such as {"code.n": 14}')
    table = override(read_table(source), overrides or {})
    table.pop("sweep", None)
    try:
        config = Config.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, Config)) from None
    rules.check(config)
    return config


def as_config(scenario: Scenario) -> Config:
    return scenario if isinstance(scenario, Config) else load_config(scenario)


def read_table(source: Scenario) -> Table:
    """The keys as given, with paths made absolute."""
    if isinstance(source, Config):
        return source.as_given()
    if source is None or isinstance(source, Mapping):
        dotted = {key: value for key, value in (source or {}).items() if "." in key}
        nested = {key: value for key, value in (source or {}).items() if key not in dotted}
        return override(reopened(nested), dotted)
    path = Path(source)
    table = _read_result(path) if path.suffix == ".json" else _read_toml(path)
    _anchor_paths(table, path.parent)
    return reopened(table)


def _read_toml(path: Path) -> Table:
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply; is it the right file?") from None
    except ValueError as error:
        lines = text.split("\n")
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        number = int(found[1]) if found and found[1] else len(text.rstrip().split("\n"))
        problem = str(error).replace(found[0], "") if found else str(error)
        raise InputError(
            f"{path}, line {number}: not valid TOML ({problem}): "
            f"{quote(lines[number - 1].strip())}; "
            'write key = value, with text and units in plain quotes, such as mean = "5ms"'
        ) from None


def _read_result(path: Path) -> Table:
    text = read_text(path, MAX_RESULT_BYTES)
    try:
        return dict(json.loads(text)["config"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: not a saved result; give a TOML config, or the result.json of a run"
        ) from None


def path_holders(value: object) -> Iterator[tuple[Table, str]]:
    """Yield the table and the key of each setting that names a file, at any depth."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if str(key).split(".")[-1] == "path" and isinstance(inner, str | list | os.PathLike):
                yield value, key
            else:
                yield from path_holders(inner)
    elif isinstance(value, list):
        for inner in value:
            yield from path_holders(inner)


def _anchor_paths(table: Table, folder: Path) -> None:
    def anchored(path: Any) -> Any:
        if isinstance(path, list):
            return [anchored(each) for each in path]
        if not isinstance(path, str | os.PathLike):
            return path
        if "\0" in str(path):
            raise InputError(f"path: {quote(path)} is not a file name")
        return str((folder / os.path.expanduser(path)).resolve())  # noqa: PTH111

    for holder, key in path_holders(table):
        holder[key] = anchored(holder[key])


def flatten(table: Mapping[str, Any], prefix: str = "") -> Table:
    """Turn nested tables into one table with dotted keys."""
    flat: Table = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def override(table: Table, overrides: Mapping[str, Any]) -> Table:
    table, changes = copy.deepcopy(table), copy.deepcopy(flatten(overrides))
    for key, replaced in _REPLACES.items():
        if any(f"{changed}.".startswith(f"{key}.") for changed in changes):
            holder, name = _locate(table, key)
            # A change to one of a trace's settings leaves the rest of that workload as it is.
            for sibling in replaced if isinstance(holder, dict) and name not in holder else ():
                holder.pop(sibling, None)
    if changes.keys() & {"workload.requests", "workload.duration"} and isinstance(
        table.get("run"), dict
    ):
        table["run"].pop("precision", None)
    if "topology.hosts" in changes and isinstance(table.get("nodes"), dict):
        table["nodes"].pop("count", None)
    for key, value in changes.items():
        holder, name = _locate(table, key)
        holder[name] = value
    _anchor_paths(table, Path())
    return table


def _locate(table: Table, key: str) -> tuple[Any, Any]:
    """The table or list that holds a dotted key, and the key's last part."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parts) > 8:
        raise InputError(f"{quote(key)}: no key has so many parts")
    holder: Any = table
    name: Any = parts[0]
    for depth, part in enumerate(parts[1:], 1):
        empty: object = [] if part.isdigit() else {}
        holder = holder.setdefault(name, empty) if isinstance(holder, dict) else holder[name]
        parent, name = ".".join(parts[:depth]), part
        if isinstance(holder, list):
            if part not in map(str, range(len(holder))):
                raise InputError(f"{key}: {parent} has {len(holder)} entries, numbered from 0")
            name = int(part)
        elif not isinstance(holder, dict):
            raise InputError(f"{parent}: give a table of keys, not {quote(holder)}")
    return holder, name


def parse_value(text: str) -> Any:
    """Read the text as a TOML value if it is one, and otherwise return the text itself."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return table["value"] if len(table) == 1 else text.strip()


def split_assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} {quote(text)}: write it like {flag} {example}")
    return key.strip(), value


def parse_overrides(assignments: Iterable[str]) -> Table:
    pairs = (split_assignment(text, "--set", "code.n=14") for text in assignments)
    return {key: parse_value(value) for key, value in pairs}
