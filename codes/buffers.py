"""Copies and buffers that leave the GIL free when they are large.

Slicing or zeroing 50 MB holds the GIL for tens of milliseconds, so encoding a large object in a
thread would still stall an event loop's timers.
"""

import ctypes
import mmap

import numpy as np

Writable = bytearray | mmap.mmap

_LARGE_BYTES = 2**20


def scratch(length: int) -> Writable:
    return bytearray(length) if length < _LARGE_BYTES else mmap.mmap(-1, length)


def cut(source: bytes | Writable, start: int, length: int) -> bytes:
    """`length` bytes from `start`, with zeros past the end of the source."""
    if type(source) is bytes and start == 0 and length == len(source):
        return source
    part = memoryview(source)[start : start + length]
    if length < _LARGE_BYTES:
        return bytes(part) if len(part) == length else b"".join([part, bytes(length - len(part))])
    result = bytes(length)  # new, and not yet seen by anyone, so it may still be filled in
    ctypes.memmove(ctypes.c_char_p(result), np.frombuffer(part, np.uint8).ctypes.data, len(part))
    return result
