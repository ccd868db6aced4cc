"""The bulk product: a matrix of coefficients times rows of bytes.

A *symbol* is a row of `width` bytes. A kernel compiles a matrix once into a `Product`, which
reads its input symbols from the concatenation of `sources` and writes output symbol i to
`out[places[i] * width:]`. Writing in place lets a decoder fill the gaps of an object directly.
"""

import ctypes
import functools
import importlib.util
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from codes import field
from codes.base import CodeError
from codes.buffers import Writable
from codes.field import Matrix

Product = Callable[[Sequence[bytes], int, Writable], None]

TABLE_BYTES_PER_COEFFICIENT = 32
_MAX_WIDTH = 2**31 - 1  # ISA-L takes the length as a C int


@dataclass(frozen=True)
class Kernel:
    name: str
    compile: Callable[[Matrix, Sequence[int]], Product]


def _compile_numpy(matrix: Matrix, places: Sequence[int]) -> Product:
    def product(sources: Sequence[bytes], width: int, out: Writable) -> None:
        symbols = np.frombuffer(b"".join(sources), dtype=np.uint8).reshape(-1, width)
        result = np.frombuffer(out, dtype=np.uint8).reshape(-1, width)
        result[list(places)] = field.multiply(matrix, symbols)

    return product


NUMPY = Kernel("numpy", _compile_numpy)


def _compile_isal(library: ctypes.CDLL, matrix: Matrix, places: Sequence[int]) -> Product:
    rows, columns = matrix.shape
    tables = ctypes.create_string_buffer(TABLE_BYTES_PER_COEFFICIENT * matrix.size)
    library.ec_init_tables(columns, rows, matrix.tobytes(), tables)
    encode = library.ec_encode_data
    inputs_type, pack_outputs = ctypes.c_char_p * columns, struct.Struct(f"{rows}P").pack
    last_place = max(places, default=0)

    def product(sources: Sequence[bytes], width: int, out: Writable) -> None:
        # The C code trusts these lengths.
        if width > _MAX_WIDTH:
            raise CodeError("blocks of 2 GiB or more are not supported; split the object")
        if sum(map(len, sources)) != columns * width or len(out) < (last_place + 1) * width:
            raise CodeError("the buffers do not match the matrix")
        if len(sources) == columns:
            inputs = inputs_type()
            inputs[:] = sources
        else:
            starts = memoryview((ctypes.c_char_p * len(sources))(*sources)).cast("B").cast("P")
            inputs = inputs_type(
                *[
                    address
                    for start, source in zip(starts, sources, strict=True)
                    for address in range(start, start + len(source), width)
                ]
            )
        base = ctypes.addressof(ctypes.c_char.from_buffer(out))
        outputs = pack_outputs(*[base + place * width for place in places])
        encode(width, columns, rows, tables, inputs, outputs)

    return product


def _isal_candidates() -> Iterator[tuple[str, str]]:
    """(origin, path) of each libisal to try. pyeclib is located but never imported."""
    spec = importlib.util.find_spec("pyeclib")
    if spec and spec.origin:
        for path in sorted(Path(spec.origin).parents[1].glob("pyeclib.libs/libisal*")):
            yield "pyeclib", str(path)
    for name in ("libisal.so.2", "libisal.2.dylib", "isa-l.dll"):
        yield "system", name


def _agrees_with_numpy(kernel: Kernel) -> bool:
    """Seven rows and these widths reach ISA-L's scalar, vector and remainder paths."""
    matrix = field.vandermonde(range(2, 9), 5)
    for width in (3, 64, 333):
        data = bytes((7 * i + i // 256) % 256 for i in range(5 * width))
        expected, actual = bytearray(7 * width), bytearray(7 * width)
        NUMPY.compile(matrix, range(7))([data], width, expected)
        kernel.compile(matrix, range(7))([data], width, actual)
        if actual != expected:
            return False
    return True


def load_isal() -> Kernel | None:
    for origin, path in _isal_candidates():
        try:
            library = ctypes.CDLL(path)
            library.ec_init_tables.restype = library.ec_encode_data.restype = None
        except (OSError, AttributeError):
            continue
        kernel = Kernel(f"isa-l ({origin})", functools.partial(_compile_isal, library))
        if _agrees_with_numpy(kernel):
            return kernel
    return None


@functools.cache
def _choose(wish: str) -> Kernel:
    if wish not in ("auto", "isa-l", "numpy"):
        raise CodeError(f"MDSQ_KERNEL is {wish!r}; set it to auto, isa-l or numpy")
    kernel = None if wish == "numpy" else load_isal()
    if kernel is None and wish == "isa-l":
        raise CodeError("MDSQ_KERNEL is isa-l, but no working libisal was found; unset it")
    return kernel or NUMPY


def active_kernel() -> Kernel:
    return _choose(os.environ.get("MDSQ_KERNEL", "").lower() or "auto")


def kernel_name() -> str:
    """The kernel that new codes run on: `isa-l (pyeclib)`, `isa-l (system)` or `numpy`."""
    return active_kernel().name
