"""The file of placement groups: one group a line, with its nodes in block order."""

import functools
import re
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.arrays import Integers
from emulator.errors import InputError, quote
from emulator.files import read_lines, require_rereadable
from emulator.limits import MAX_GROUP_BLOCKS, MAX_GROUPS

#: Spreadsheets separate and quote cells in several ways, and Ceph prints a group in brackets.
_BETWEEN_CELLS = str.maketrans(dict.fromkeys(",;|\"'[]\ufeff", " "))
#: The space tells a comment from a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"#(\s.*|$)")
_NODE = re.compile(r"(\d{1,18})(?:\.0+)?", re.ASCII)


class GroupsFile(NamedTuple):
    #: A row of nodes for each group.
    table: Integers
    #: The line that each group is on, counted from 1.
    lines: Integers


def version_of(path: str) -> object:
    """A value that changes when the file does."""
    stat = Path(path).stat() if Path(path).is_file() else None
    return stat and (stat.st_mtime_ns, stat.st_size)


def read_groups(path: str, n: int, node_count: int) -> GroupsFile:
    try:
        require_rereadable(Path(path))
        return _read(Path(path), n, node_count, version_of(path))
    except InputError as error:
        raise InputError(f"placement.path: {error}") from None
    except OSError as error:
        raise InputError(f"placement.path: {quote(path)}: {error.strerror}; check it") from None


@functools.lru_cache(maxsize=4)
def _read(path: Path, n: int, node_count: int, version: object) -> GroupsFile:
    blocks, lines = array("q"), array("q")
    most = min(MAX_GROUPS, MAX_GROUP_BLOCKS // n)
    for number, line in enumerate(read_lines(path), 1):
        if not (cells := _COMMENT.sub("", line).translate(_BETWEEN_CELLS).split()):
            continue
        try:
            blocks.extend(_group(cells, n, node_count))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        lines.append(number)
        if len(lines) > most:
            raise InputError(f"{path}: it has more than {most:,} groups; give fewer")
    if not lines:
        raise InputError(f"{path}: it has no groups; write the {n} nodes of one on each line")
    return GroupsFile(np.array(blocks).reshape(-1, n), np.array(lines))


def _group(cells: list[str], n: int, node_count: int) -> list[int]:
    nodes = []
    for cell in cells:
        if not (found := _NODE.fullmatch(cell)):
            raise ValueError(
                f"{quote(cell)} is not a node's number; write only numbers from 0, with commas "
                "between them and no header"
            )
        nodes.append(int(found[1]))
    if len(nodes) != n:
        raise ValueError(
            f"it has {len(nodes)} node{'s' * (len(nodes) > 1)}, and code.n is {n}; "
            "give one node for each block, or change code.n"
        )
    if max(nodes) >= node_count:
        raise ValueError(
            f"there is no node {max(nodes)}, as nodes are numbered 0 to {node_count - 1}; "
            "mend the line, or give the cluster's size in nodes.count or topology.hosts"
        )
    if len(set(nodes)) < n:
        twice = next(node for node in nodes if nodes.count(node) > 1)
        raise ValueError(f"node {twice} is there twice; give each block a node of its own")
    return nodes
