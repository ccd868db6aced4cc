"""How the reads' latency depends on their size."""

import numpy as np

from emulator.arrays import Integers
from emulator.measure import result
from emulator.measure.estimators import Distribution, Sample
from emulator.measure.paired import Paired
from emulator.measure.records import Records

_MOST_SIZES = 8
_LEAST_FOR_P99 = 100


class _Class:
    """The reads of some sizes, of which `least` and `most` are the extremes that were seen."""

    def __init__(self, least: int, most: int) -> None:
        self.least, self.most = least, most
        self.times = Paired(Distribution())
        self.client_bytes = 0.0

    def summary(self) -> result.SizeClass:
        latency = self.times.latency
        has_speed = self.client_bytes and latency.total
        return result.SizeClass(
            least_bytes=self.least,
            most_bytes=self.most,
            reads=latency.count,
            **dict(_figures(latency)),
            first_byte_seconds=_figures(self.times.first_byte),
            bytes_per_second_per_read=self.client_bytes / latency.total if has_speed else None,
        )


def _figures(times: Distribution) -> result.Times:
    p99 = times.quantile(0.99) if times.count >= _LEAST_FOR_P99 else None
    return result.Times(mean=times.mean, p50=times.quantile(0.5), p99=p99)


class BySize:
    """Latency by object size. While there are few sizes, each is a class of its own. After that, a
    class spans a factor of four."""

    def __init__(self) -> None:
        #: The key is the largest size that a class takes.
        self._classes: dict[int, _Class] = {}
        self._is_exact = True

    def __call__(self, records: Records) -> None:
        done = records.completed
        if self._is_exact and len({*self._classes, *np.unique(done.size)}) > _MOST_SIZES:
            self._coarsen()
        keys = done.size if self._is_exact else _class_of(done.size)
        for key in np.unique(keys).tolist():
            rows = np.flatnonzero(keys == key)
            sizes = done.size[rows]
            each = self._widened(key, int(sizes.min()), int(sizes.max()))
            each.client_bytes += float(done.client_bytes[rows].sum(dtype=float))
            for times, sample in each.times.fed(done.latency, done.to_first_byte):
                times.add(Sample(sample.values[rows]))

    def merge(self, other: "BySize") -> None:
        is_too_many = len({*self._classes, *other._classes}) > _MOST_SIZES
        if self._is_exact and (is_too_many or not other._is_exact):
            self._coarsen()
        self._take(other._classes)

    def _coarsen(self) -> None:
        old, self._classes, self._is_exact = self._classes, {}, False
        self._take(old)

    def _take(self, classes: dict[int, _Class]) -> None:
        for other in classes.values():
            key = other.most if self._is_exact else int(_class_of(np.array(other.most)))
            each = self._widened(key, other.least, other.most)
            each.client_bytes += other.client_bytes
            for times, more in each.times.fed(other.times.latency, other.times.first_byte):
                times.merge(more)

    def _widened(self, key: int, least: int, most: int) -> _Class:
        each = self._classes[key] = self._classes.get(key) or _Class(least, most)
        each.least, each.most = min(each.least, least), max(each.most, most)
        return each

    def summary(self) -> list[result.SizeClass]:
        if len(self._classes) < 2:
            return []
        return [self._classes[key].summary() for key in sorted(self._classes)]


def _class_of(sizes: Integers) -> Integers:
    classes: Integers = 4 ** np.ceil(np.log2(np.maximum(sizes, 1)) / 2).astype(np.int64)
    return classes
