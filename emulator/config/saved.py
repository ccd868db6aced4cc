"""The config of a saved result, which must repeat its run whatever the defaults have become."""

from collections.abc import Mapping
from typing import Any

#: A saved result spells out every key. No handwritten config has all of these, because they belong
#: to different kinds of arrivals, or to commands other than `run`.
_IN_EVERY_RESULT = {
    "workload": {"burst_factor", "burst_requests", "steps", "clients", "think", "block_share"},
    "nodes": {"transport", "urls", "timeout", "cost"},
    "objects": {"max_size", "memory_limit"},
}


def is_saved(table: Mapping[str, Any]) -> bool:
    return _has_all(table, _IN_EVERY_RESULT)


def reopened(table: dict[str, Any]) -> dict[str, Any]:
    """The table, ready to be changed and loaded. The results of edition 1 do not name it."""
    return {"edition": 1} | table if is_saved(table) else table


def _has_all(table: Mapping[str, Any], wanted: Mapping[str, set[str]]) -> bool:
    return all(
        isinstance(table.get(section), Mapping) and keys <= table[section].keys()
        for section, keys in wanted.items()
    )
