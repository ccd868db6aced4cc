"""The bulk product: a matrix of coefficients times rows of bytes.

A *symbol* is a row of `width` bytes. A kernel compiles a matrix once into a `Product`, which
reads its input symbols from `sources`, which are equally long. It either returns the output
symbols, or writes symbol i to `out[places[i] * width:]`, so that a decoder can fill gaps.
"""

import ctypes
import functools
import importlib.util
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from codes import field
from codes.base import CodeError
from codes.buffers import Writable
from codes.field import Matrix

TABLE_BYTES_PER_COEFFICIENT = 32
_MAX_WIDTH = 2**31 - 1  # ISA-L takes the length as a C int
_MISMATCH = "the buffers do not match the matrix"


class Product(Protocol):
    """Raises `CodeError` unless the sources are `bytes` of the right length."""

    def of(self, sources: Sequence[bytes], width: int) -> bytes: ...

    def into(self, sources: Sequence[bytes], width: int, out: Writable) -> None: ...


@dataclass(frozen=True)
class Kernel:
    name: str
    compile: Callable[[Matrix, Sequence[int]], Product]


class _NumpyProduct:
    def __init__(self, matrix: Matrix, places: Sequence[int]) -> None:
        self._matrix, self._places = matrix, list(places)

    def of(self, sources: Sequence[bytes], width: int) -> bytes:
        return self._multiply(sources, width).tobytes() if width else b""

    def into(self, sources: Sequence[bytes], width: int, out: Writable) -> None:
        result = np.frombuffer(out, dtype=np.uint8).reshape(-1, width)
        result[self._places] = self._multiply(sources, width)

    def _multiply(self, sources: Sequence[bytes], width: int) -> Matrix:
        length = self._matrix.shape[1] // len(sources) * width
        if any(type(source) is not bytes or len(source) != length for source in sources):
            raise CodeError(_MISMATCH)
        symbols = np.frombuffer(b"".join(sources), dtype=np.uint8).reshape(-1, width)
        return field.multiply(self._matrix, symbols)


NUMPY = Kernel("numpy", _NumpyProduct)

#: In CPython a bytes object's content lies this far behind its `id`. Asking ctypes for each
#: address would take as long as multiplying 50 kB.
_CONTENT = bytes.__basicsize__ - 1
_addressof, _first_byte = ctypes.addressof, ctypes.c_char.from_buffer


class _IsalProduct:
    def __init__(self, library: ctypes.CDLL, matrix: Matrix, places: Sequence[int]) -> None:
        self._rows, self._columns = matrix.shape
        self._tables = ctypes.create_string_buffer(TABLE_BYTES_PER_COEFFICIENT * matrix.size)
        library.ec_init_tables(self._columns, self._rows, matrix.tobytes(), self._tables)
        self._encode = library.ec_encode_data
        self._pack_inputs = struct.Struct(f"{self._columns}P").pack
        self._pack_outputs = struct.Struct(f"{self._rows}P").pack
        self._places, self._symbols_out = places, max(places, default=0) + 1

    def of(self, sources: Sequence[bytes], width: int) -> bytes:
        if not width:
            return b""
        inputs, rows = self._addresses(sources, width), self._rows
        out = bytes(rows * width)  # new, and not yet seen by anyone, so it may still be filled in
        start = id(out) + _CONTENT
        if rows == 1:
            outputs = self._pack_outputs(start)
        else:
            outputs = self._pack_outputs(*range(start, start + rows * width, width))
        self._encode(width, self._columns, rows, self._tables, inputs, outputs)
        return out

    def into(self, sources: Sequence[bytes], width: int, out: Writable) -> None:
        inputs = self._addresses(sources, width)
        if len(out) < self._symbols_out * width:
            raise CodeError(_MISMATCH)
        start, outputs = _addressof(_first_byte(out)), []
        for place in self._places:
            outputs.append(start + place * width)
        self._encode(
            width, self._columns, self._rows, self._tables, inputs, self._pack_outputs(*outputs)
        )

    def _addresses(self, sources: Sequence[bytes], width: int) -> bytes:
        """Pack the addresses of the input symbols. The C code trusts them, so everything is checked
        here."""
        if width > _MAX_WIDTH:
            raise CodeError("blocks of 2 GiB or more are not supported; split the object")
        inputs: list[int] = []
        length = self._columns // len(sources) * width
        for source in sources:
            if type(source) is not bytes or len(source) != length:
                raise CodeError(_MISMATCH)
            start = id(source) + _CONTENT
            if length == width:
                inputs.append(start)
            else:
                inputs += range(start, start + length, width)
        return self._pack_inputs(*inputs)


def _isal_candidates() -> Iterator[tuple[str, str]]:
    """Yield the origin and the path of each libisal to try. pyeclib is located but never
    imported."""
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
        products = (each.compile(matrix, range(7)) for each in (kernel, NUMPY))
        if len({product.of([data], width) for product in products}) > 1:
            return False
    return True


def load_isal() -> Kernel | None:
    probe = b"any bytes"
    if ctypes.cast(ctypes.c_char_p(probe), ctypes.c_void_p).value != id(probe) + _CONTENT:
        return None
    for origin, path in _isal_candidates():
        try:
            library = ctypes.CDLL(path)
            library.ec_init_tables.restype = library.ec_encode_data.restype = None
        except (OSError, AttributeError):
            continue
        kernel = Kernel(f"isa-l ({origin})", functools.partial(_IsalProduct, library))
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
