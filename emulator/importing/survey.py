"""What was learnt of a real cluster, in terms that belong to no one store."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from emulator.config.schema import Domain
from emulator.errors import printable

_LONGEST_NAME = 60


class Drive(NamedTuple):
    name: str
    host: str
    #: This is empty if the cluster has no racks.
    rack: str
    #: The size that placement weighs it by, in bytes.
    capacity: float
    is_up: bool
    #: Ceph's device class, or empty if it is not known.
    medium: str = ""


@dataclass
class Survey:
    system: str
    title: str
    n: int
    k: int
    #: The nodes in order: rack by rack, and host by host.
    drives: list[Drive]
    #: Each group's nodes in block order, or else the number of groups to draw.
    groups: list[list[int]] | int
    domain: Domain | None = None
    is_replicated: bool = False
    min_up: int | None = None
    reads_all_blocks: bool = False
    #: The op queues of a node and the threads of each, where they are not the system's.
    op_queues: tuple[int, int] | None = None
    #: How long a recovery waits before each object.
    recovery_pause_ms: int = 0
    #: Sentences on what the files said, and on what they left to be assumed.
    taken: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


def shown(name: str) -> str:
    """A name from the user's file, as one short line that cannot end a comment."""
    return printable(name[:_LONGEST_NAME]) + "..." * (len(name) > _LONGEST_NAME)


def in_natural_order(name: str) -> tuple[str, str]:
    """A key that sorts host2 before host10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some_of(names: list[str], most: int = 6) -> str:
    more = len(names) - most
    return ", ".join(map(shown, names[:most])) + f" and {more:,} more" * (more > 0)
