"""A default that misled is changed in a new *edition*, and a saved result keeps its own.

Edition 2 takes `workload.load` from the real objects, and gives each of `objects.sizes` its exact
share of the requests.
"""

from collections.abc import Mapping
from typing import Any

#: A saved result spells out every key. No handwritten config has all of these, because they belong
#: to different kinds of arrivals, or to commands other than `run`.
_IN_EVERY_RESULT = {
    "workload": {"burst_factor", "burst_requests", "steps", "clients", "think", "block_share"},
    "nodes": {"transport", "urls", "timeout", "cost"},
    "objects": {"max_size", "memory_limit"},
}


def with_edition(table: dict[str, Any]) -> dict[str, Any]:
    """Add `edition = 1` to the config of an old result. Those results do not name their edition, so
    they are recognised by how complete their config is."""
    is_saved = all(
        isinstance(table.get(section), Mapping) and keys <= table[section].keys()
        for section, keys in _IN_EVERY_RESULT.items()
    )
    return {"edition": 1} | table if is_saved else table
