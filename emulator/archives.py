"""Reads what is inside a compressed file, or a tar of one file, without ever holding all of it."""

import bz2
import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

import zstandard

#: The errors that a damaged or truncated file raises. bz2 raises a plain OSError with no errno.
DAMAGE = (
    EOFError,
    zlib.error,
    gzip.BadGzipFile,
    zstandard.ZstdError,
    lzma.LZMAError,
    tarfile.TarError,
)

_MOST_LAYERS, _TAR_MAGIC = 4, slice(257, 262)


class ArchiveError(ValueError):
    pass


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._ready = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            if (chunk := next(self._chunks, None)) is None:
                return 0
            self._ready = memoryview(chunk)
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count


def _zstd(source: IO[bytes]) -> Iterator[bytes]:
    """Decompress frame by frame. zstandard's own reader takes a truncated file for a whole one,
    which would drop rows in silence."""
    frame = zstandard.ZstdDecompressor().decompressobj()
    # The input is read in small steps, since a few bytes of it can stand for 128 KiB.
    while data := (frame.unused_data if frame.eof else b"") or source.read(1024):
        if frame.eof:
            frame = zstandard.ZstdDecompressor().decompressobj()
        yield frame.decompress(data)
    if not frame.eof:
        raise EOFError("it ends inside a zstd frame")


def _only_member(source: IO[bytes]) -> Iterator[bytes]:
    first = None
    with tarfile.open(fileobj=source, mode="r|") as archive:
        for member in archive:
            # macOS adds a hidden file beside each real one.
            if member.isfile() and not PurePosixPath(member.name).name.startswith("."):
                if first:
                    raise ArchiveError(
                        f"it holds {first!r}, {member.name!r} and perhaps more; unpack it, and "
                        "give one of them"
                    )
                first, file = member.name, archive.extractfile(member)
                while file and (chunk := file.read(2**16)):
                    yield chunk


_OPENERS: dict[tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda source: _Chunks(_zstd(source)),
}


def unpacked(stream: io.BufferedReader) -> io.BufferedReader:
    for _ in range(_MOST_LAYERS):
        head = stream.peek(512)
        if head.startswith(b"PK\3\4"):
            raise ArchiveError("it is a zip file or a workbook; unpack it, or save it as CSV")
        opener = next((each for magic, each in _OPENERS.items() if head.startswith(magic)), None)
        if opener:
            stream = io.BufferedReader(opener(stream))
        elif head[_TAR_MAGIC] == b"ustar" and b"\0" in head:
            stream = io.BufferedReader(_Chunks(_only_member(stream)))
        else:
            break
    return stream
