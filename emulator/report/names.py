"""Short names for many nodes, and for many faults."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

_MOST_RANGES, _MOST_FAULTS = 4, 3


def numbered(kind: str, numbers: Iterable[int], per_host: int = 1) -> str:
    """A name such as "node 3" or "nodes 0-9, 14". If they are all the nodes of one host, it is
    "host 0"."""
    ordered = sorted(set(numbers))
    hosts = {number // per_host for number in ordered}
    if kind == "node" and per_host > 1 and len(ordered) == per_host * len(hosts):
        return numbered("host", hosts)
    runs = [
        [number for _, number in run]
        for _, run in itertools.groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])
    ]
    shown = ", ".join(f"{r[0]}" + f"-{r[-1]}" * (len(r) > 1) for r in runs[:_MOST_RANGES])
    others = sum(map(len, runs[_MOST_RANGES:]))
    return f"{kind}{'s' * (len(ordered) > 1)} {shown}" + f" and {others:,} more" * bool(others)


def faults_text(faults: Iterable[str], per_host: int) -> str:
    """Describe the faults in a few words. Those that differ only in their node, host or rack are
    named together."""
    groups = defaultdict[tuple[str, str, str], list[int]](list)
    for fault in faults:
        # Giving up on a node starts the phase in which it is rebuilt.
        found = re.fullmatch(
            r"(.*?)(node|host|rack) (\d+)(.*)", fault.replace("give up", "rebuilding")
        )
        key = (found[1], found[2], found[4]) if found else (fault, "", "")
        groups[key] += [int(found[3])] if found else []
    texts = [
        before + (numbered(kind, numbers, per_host) if kind else "") + after
        for (before, kind, after), numbers in groups.items()
    ]
    others = len(texts) - _MOST_FAULTS
    return "; ".join(texts[:_MOST_FAULTS]) + f"; and {others:,} more" * (others > 0)


def nodes_per_host(config: dict[str, Any]) -> int:
    return int(config.get("topology", {}).get("nodes_per_host", 1))
