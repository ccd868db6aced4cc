"""Reads the JSON in the user's files, and finds out which command printed each piece."""

import json
import re
from collections.abc import Iterator, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from emulator.errors import InputError, quote
from emulator.files import read_text
from emulator.limits import MAX_IMPORT_BYTES


class Kind(Enum):
    """A kind of output, and the command that prints it as JSON."""

    TREE = "ceph osd df tree --format json"
    OSD_MAP = "ceph osd dump --format json"
    CRUSH_MAP = "ceph osd crush dump --format json"
    POOLS = "ceph osd pool ls detail --format json"
    PROFILE = "ceph osd erasure-code-profile get NAME --format json"
    GROUPS = "ceph pg dump pgs_brief --format json"
    MINIO = "mc admin info --json ALIAS"


_TEXT_FORMS = {
    Kind.TREE: r"^ *ID +(CLASS +)?WEIGHT ",
    Kind.OSD_MAP: r"^epoch \d+\s+fsid ",
    Kind.CRUSH_MAP: r"^# begin crush map",
    Kind.POOLS: r"^pool \d+ '",
    Kind.PROFILE: r"^plugin=\w",
    Kind.GROUPS: r"^(PG_STAT|PG +OBJECTS) ",
    Kind.MINIO: r"^ +(Uptime|Drives): ",
}
_WANTED = "give the output of `ceph report`, or of `mc admin info --json ALIAS`"
#: A prompt, or what Ceph says on stderr, may stand on lines before, between or after the JSON.
_START = re.compile(r'^[ \t\ufeff]*(?=\{\s*("|\Z)|\[\s*(\{|\Z))', re.MULTILINE)
#: Some releases of Ceph print these bare words, which JSON does not have.
_NOT_A_NUMBER = re.compile(r'(?<=[^\\]":)\s?-?(?:nan|inf)(?=\s*[,}])')


class Shape(BaseModel):
    """The fields of an output that mdsq uses."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Shape)


class Document(NamedTuple):
    path: Path
    kind: Kind
    content: Any

    def read(self, shape: type[S]) -> S:
        try:
            return shape.model_validate(self.content)
        except ValidationError as error:
            first = error.errors()[0]
            problem = "is missing" if first["type"] == "missing" else f"is {quote(first['input'])}"
            raise self.damaged(f"{'.'.join(map(str, first['loc']))[:80]} {problem}") from None

    def damaged(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}; save the output of `{self.kind.value}` again")


def read_documents(paths: Sequence[Path]) -> dict[Kind, Document]:
    found: dict[Kind, Document] = {}
    clashes: dict[Kind, Path] = {}
    for path in paths:
        for value in _values(path):
            if not (parts := _parts(value)):
                raise InputError(f"{path}: it is JSON, but not a map of a cluster; {_WANTED}")
            for kind, content in parts.items():
                first = found.setdefault(kind, Document(path, kind, content))
                if not _agree(kind, first.content, content):
                    clashes[kind] = path
    if Kind.OSD_MAP in found:
        clashes.pop(Kind.PROFILE, None)  # the map has every profile, by its name
    for kind, path in clashes.items():
        raise InputError(
            f"{path}: it and {found[kind].path} hold different outputs of `{kind.value}`; "
            "give only one of them"
        )
    if Kind.MINIO in found and len(found) > 1:
        raise InputError(
            f"{found[Kind.MINIO].path}: it is from MinIO, and the rest is from Ceph; "
            "import one cluster at a time"
        )
    return found


def _agree(kind: Kind, first: Any, second: Any) -> bool:
    """Whether the first output will do for both. A report repeats the two maps, and `osd tree`
    repeats `osd df tree`, perhaps at another moment."""
    if kind is Kind.OSD_MAP and isinstance(first, dict) and isinstance(second, dict):
        return first.get("fsid") == second.get("fsid")
    if kind is Kind.TREE:
        first, second = (re.findall(r'"name": "[^"]*"', json.dumps(v)) for v in (first, second))
    return bool(first == second)


def _values(path: Path) -> Iterator[Any]:
    text = _NOT_A_NUMBER.sub("null", read_text(path, MAX_IMPORT_BYTES))
    decoder, end = json.JSONDecoder(object_hook=_without_statistics), 0
    while start := _START.search(text, end):
        try:
            value, end = decoder.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            rest = text[error.pos :].strip()
            if error.msg.startswith("Unterminated") or not re.search(r"[,}\]]", rest):
                problem = "it is cut off before the end of its JSON"
            else:
                problem = f"it is not valid JSON at line {error.lineno}, column {error.colno}"
            raise InputError(f"{path}: {problem}; save the command's whole output again") from None
        except (ValueError, RecursionError):
            raise InputError(f"{path}: it is not a map of a cluster; {_WANTED}") from None
        yield value
    if end:
        return
    for kind, pattern in _TEXT_FORMS.items():
        if re.search(pattern, text[:65_536], re.MULTILINE):
            flag = "--json" if kind is Kind.MINIO else "--format json"
            raise InputError(
                f"{path}: it is the text form of the output; add {flag}, as in `{kind.value}`"
            )
    raise InputError(f"{path}: it {'holds no JSON' if text.strip() else 'is empty'}; {_WANTED}")


def _without_statistics(table: dict[str, Any]) -> dict[str, Any]:
    """A full `pg dump` has a hundred figures for each group, which would take gigabytes to keep."""
    if "pgid" in table:
        return {key: table[key] for key in ("pgid", "up", "acting") if key in table}
    return table


def _parts(value: Any) -> dict[Kind, Any]:
    if isinstance(value, list):
        if "pool_name" in value[0]:
            return {Kind.POOLS: {"pools": value}}
        return {Kind.GROUPS: {"pg_stats": value}} if "pgid" in value[0] else {}
    if {"osdmap", "crushmap"} <= value.keys():
        return {Kind.OSD_MAP: value["osdmap"], Kind.CRUSH_MAP: value["crushmap"]}
    if "pg_map" in value:
        return {Kind.GROUPS: value["pg_map"]}
    marks = {
        Kind.TREE: {"nodes", "stray"},
        Kind.OSD_MAP: {"osds", "pools"},
        Kind.CRUSH_MAP: {"buckets", "rules"},
        Kind.PROFILE: {"plugin", "k"},
        Kind.GROUPS: {"pg_stats"},
        Kind.MINIO: {"status", "info"},
    }
    return {kind: value for kind, keys in marks.items() if keys <= value.keys()}
