"""Whether the first byte is worth showing beside the latency."""

from emulator.measure.result import MEASURED_QUANTILES, Latency, Measurement, Phase, SizeClass

#: Over HTTP even a small body can come in two pieces, so the two are seldom exactly equal.
_NOTABLE = 0.01


def early_first_byte(reads: Measurement | Phase) -> Latency | None:
    """The figures of the first byte, unless they would only repeat those of the latency."""
    first = reads.first_byte_seconds
    return first if first and _is_earlier(first, reads.latency_seconds) else None


def has_early_first_byte(sizes: SizeClass) -> bool:
    return _is_earlier(sizes.first_byte_seconds, sizes)


def _is_earlier(first_byte: object, latency: object) -> bool:
    pairs = (
        (getattr(first_byte, figure, None), getattr(latency, figure, None))
        for figure in ("mean", *MEASURED_QUANTILES)
    )
    return any(
        first < (1 - _NOTABLE) * whole for first, whole in pairs if first is not None and whole
    )
