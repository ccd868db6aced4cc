"""Runs whose first bytes come at times that a test chooses."""

from dataclasses import replace

import numpy as np
import pytest

from emulator.measure import records
from tests.support import simulate


def with_first_byte_at(share, keys=None, **sections):
    """Each read's first byte comes after `share(records)` of its latency."""
    start = records.Feed.__init__

    def start_with_earlier(feed, clock, sinks):
        def pass_on(chunk):
            shares = share(chunk)
            early = chunk.arrival + shares * (chunk.end - chunk.arrival)
            chunk = replace(chunk, first_byte=np.where(shares < 1, early, chunk.end))
            for sink in sinks:
                sink(chunk)

        start(feed, clock, [pass_on])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records.Feed, "__init__", start_with_earlier)
        return simulate(keys, **sections)


def a_quarter(chunk):
    return 0.25
