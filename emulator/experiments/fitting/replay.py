"""A measured load, run again on the engine with a candidate's disks.

Every run has the same seed, so two candidates see the same arrivals and the same draws, and what
differs between them is the candidates themselves.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.arrays import Floats, Integers
from emulator.cluster.clock import Clock
from emulator.cluster.cluster import Cluster
from emulator.cluster.streams import Use, draws, stream
from emulator.config.schema import Config
from emulator.engine.driver import Arrival, ClosedLoop
from emulator.experiments.fitting.measurements import Measurement
from emulator.measure.records import Feed, Records
from emulator.workload.objects import generated_sizes, popular_choices, zipf_weights
from emulator.workload.source import WARMUP_SHARE, block_choices


class Sample(NamedTuple):
    """Reads, in order of arrival."""

    latencies: Floats
    sizes: Integers
    arrivals: Floats
    #: The mean latency of the writes among them.
    write_mean: float = 0.0

    def delayed(self, seconds: float) -> "Sample":
        return self._replace(
            latencies=self.latencies + seconds, write_mean=self.write_mean + seconds
        )


def nearest(sizes: Integers, classes: Integers) -> NDArray[np.intp]:
    """For each size, the place of the nearest class. The classes are in rising order."""
    return np.sqrt((classes[:-1] + 1.0) * (classes[1:] + 1.0)).searchsorted(sizes + 1.0)


def replay(config: Config, measured: Measurement, reads: int) -> Sample:
    """Run this many reads. If the measured arrivals are known, they are repeated as often as that
    takes."""
    warm_up = (
        round(WARMUP_SHARE * min(reads, len(measured.latencies) * 4)) + (measured.clients or 0) * 3
    )
    count = math.ceil((reads + warm_up) / (1 - measured.write_share))
    cluster, chunks, written = Cluster(config, Clock()), list[Records](), list[Records]()
    cluster.faults.schedule()
    recorder, loop = Feed(cluster.clock, [chunks.append]).recorder, None
    if measured.clients:
        rng = stream(config.seed, Use.ARRIVALS)
        think = draws(lambda count: rng.exponential(measured.think_seconds, count))
        loop = ClosedLoop(measured.clients, think, measured.latencies.mean(), None)
    writes = Feed(cluster.clock, [written.append]).recorder if measured.write_share else None
    arrivals = _arrivals(cluster, measured, count)
    driver = cluster.new_driver(arrivals, recorder, writes, requests=count, loop=loop)
    driver.start(lambda now: None)
    cluster.clock.agenda.run(math.inf, 2**62)
    if driver.end is None:
        cluster.operations.check_progress()
    recorder.flush()
    done = Records.joined(chunks).completed
    order = done.request.argsort()[warm_up:]
    sample = Sample(done.latency.values[order], done.size[order], done.arrival[order])
    if writes:
        writes.flush()
    if written and len(latencies := Records.joined(written).completed.latency.values):
        return sample._replace(write_mean=float(latencies.mean()))
    return sample


def _arrivals(cluster: Cluster, measured: Measurement, count: int) -> Iterator[Arrival]:
    config, rng = cluster.config, stream(cluster.config.seed, Use.ARRIVALS)
    sizes = generated_sizes(config)
    stored = [cluster.catalog.place(str(i), size) for i, size in enumerate(sizes.tolist())]
    for each in stored:
        cluster.catalog.add(each)
    count += (measured.clients or 0) + 1
    is_write = rng.random(count) < measured.write_share
    # For each request, this is the measured read that it stands for.
    source = np.cumsum(~is_write) % len(measured.latencies)
    if measured.arrivals is None or measured.write_share:
        times = rng.exponential(1 / (measured.rate or 1), count).cumsum()
    else:
        times = np.diff(measured.arrivals, prepend=-1 / (measured.rate or 1))[source].cumsum()
    classes, of_object = np.unique(sizes, return_inverse=True)
    wanted = (
        rng.choice(of_object, count)
        if measured.sizes is None
        else nearest(measured.sizes[source], classes)
    )
    chosen = np.zeros(count, int)
    for number in range(len(classes)):
        members, places = np.flatnonzero(of_object == number), np.flatnonzero(wanted == number)
        choices = popular_choices(zipf_weights(len(members), config.workload.zipf), config.seed)
        chosen[places] = members[list(itertools.islice(choices, len(places)))]
    objects = map(stored.__getitem__, chosen.tolist())
    return zip(times.tolist(), objects, block_choices(config), is_write.tolist(), strict=False)
