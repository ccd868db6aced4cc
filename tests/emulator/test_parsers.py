"""Every parser of the project's own gives a value or a clear error, whatever it is fed."""

import contextlib
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator import Config, InputError, load_config
from emulator.config.loading import parse_overrides
from emulator.config.messages import all_keys
from emulator.config.schema import Trace
from emulator.experiments.sweeping.grid import parse_vary
from emulator.http.s3.chunked import ChunkedDecoder
from emulator.http.s3.ranges import parse_range
from emulator.http.s3.responses import S3Error
from emulator.measure.thresholds import parse_threshold
from emulator.traces.reader import TraceReader
from emulator.units import parse_bandwidth, parse_bytes, parse_seconds
from tests.support import read_samples


def soup(*words, most=8):
    """Text that gets past a parser's first check far more often than random text does."""
    numbers = [
        "0",
        "1",
        "5",
        "-1",
        "1.5",
        "1e999",
        "1e-999",
        "nan",
        "9" * 30,
        "9" * 5000,
        "\N{ARABIC-INDIC DIGIT THREE}",
        " ",
    ]
    return st.lists(st.sampled_from([*words, *numbers]) | st.text(max_size=2), max_size=most).map(
        "".join
    )


VALUES = soup(
    "[",
    "]",
    "{",
    "}",
    '"',
    ",",
    "=",
    "true",
    "ms",
    "KiB",
    "path",
    "node",
    "2026-01-01",
    "..",
    ":",
    most=5,
)
KEYS = st.sampled_from([*all_keys(Config), "scheduler.t", "code.d", "sweep", "faults.0"]) | soup(
    ".", "code", "[0]"
)


@pytest.mark.parametrize("parse", [parse_seconds, parse_bytes, parse_bandwidth])
@given(soup("ms", "s", "KiB", "MB", "/s", ".", "e", most=4) | st.floats() | st.integers())
def test_units(parse, value):
    with contextlib.suppress(ValueError):
        assert 0 <= parse(value) < math.inf


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_seconds, "9ms", 0.009),
        (parse_seconds, "1.5 S", 1.5),
        (parse_seconds, "2min", 120),
        (parse_bytes, "64KiB", 65536),
        (parse_bytes, "4 MB", 4_000_000),
        (parse_bandwidth, "1.5GB/s", 1.5e9),
    ],
)
def test_unit_values(parse, text, value):
    assert parse(text) == value


@settings(max_examples=500)
@given(st.lists(st.tuples(KEYS, VALUES), min_size=1, max_size=2))
def test_set(pairs):
    with contextlib.suppress(InputError):
        config = load_config(None, parse_overrides(f"{key}={value}" for key, value in pairs))
        assert load_config(config.to_dict()) == config


@given(VALUES)
def test_vary(values):
    with contextlib.suppress(InputError):
        assert parse_vary(f"seed={values}")[1]


@given(soup("p99", "mean", "failed", "<", ">=", "ms", "%", most=5))
def test_thresholds(text):
    with contextlib.suppress(InputError):
        assert 0 <= parse_threshold(text).limit < math.inf


@given(soup("-", ",", most=4), st.integers(0, 20))
def test_range(text, size):
    with contextlib.suppress(S3Error):
        span = parse_range(f"bytes={text}", size)
        assert span is None or 0 <= span[0] < span[1] <= size


@given(st.lists(soup("\r\n", "a", ";x=y", ":"), max_size=4))
def test_malformed_chunks(pieces):
    decoder = ChunkedDecoder()
    with contextlib.suppress(S3Error):
        payload = b"".join(decoder.feed(piece.encode()) for piece in pieces)
        decoder.finish()
        assert len(payload) < len("".join(pieces).encode())


@given(
    st.lists(st.binary(min_size=1)),
    st.integers(1, 50),
    st.sampled_from([b"", b";chunk-signature=ab"]),
)
def test_chunks_decode_wherever_the_stream_is_cut(chunks, step, extension):
    stream = b"".join(b"%x%s\r\n%s\r\n" % (len(chunk), extension, chunk) for chunk in chunks)
    stream += b"0\r\nX-Amz-Checksum-Crc32: abc=\r\n\r\n"
    decoder = ChunkedDecoder()
    assert b"".join(
        decoder.feed(stream[i : i + step]) for i in range(0, len(stream), step)
    ) == b"".join(chunks)
    decoder.finish()
    assert decoder.trailers == {"x-amz-checksum-crc32": "abc="}


HEADS = [
    "",
    "time_ms,key,size,op\n",
    "date;time;bytes\n",
    "1 REST.GET.OBJECT a 5\n",
    "128166000000000000,h,0,Read,0,512,9\n",
    "op\tstart\tbytes\tfile\terror\tduration_ns\n",
]
ROWS = soup(
    *',;\t\n"/:.',
    "GET",
    "Read",
    " REST.GET.OBJECT ",
    "2026-01-31T10:00:00",
    "13/01/2026",
    "\0",
    most=20,
)


@settings(max_examples=400)
@given(
    st.sampled_from(HEADS),
    ROWS,
    st.sampled_from([{}, {"time": 1}, {"time": 2, "size": 1}]),
    st.binary(max_size=3),
)
def test_traces(head, rows, columns, tail):
    Path("t").write_bytes((head + rows).encode() + tail)
    with contextlib.suppress(InputError):
        reads = list(TraceReader(Trace(path="t", columns=columns), 1).reads())
        assert reads == sorted(reads, key=lambda read: read[0])
        assert all(size >= 0 for _, _, size in reads)


@given(soup("\n", ",", ".", "ms", "#"))
def test_service_samples(text):
    Path("t").write_bytes(text.encode())
    with contextlib.suppress(InputError):
        assert 0 < max(read_samples(Path("t"), "ms")) < math.inf
