"""A linear code, given by its generator matrix.

An object is cut into B symbols of equal width, and each block holds `alpha` symbols: block i is
rows i*alpha to (i+1)*alpha of the generator times the object. Reed-Solomon has alpha = 1; the
product-matrix codes have more. Decoding copies the symbols that the blocks at hand hold in the
clear, and solves for the others alone.
"""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
from cachetools import LRUCache

from codes import field
from codes.base import BytesLike, Code, as_bytes
from codes.buffers import Writable, cut, scratch
from codes.field import Matrix
from codes.kernels import TABLE_BYTES_PER_COEFFICIENT, Product, active_kernel

CACHE_BYTES = 64 * 2**20
_ENTRY_OVERHEAD_BYTES = 2048


class LinearCode(Code):
    alpha: int

    def _set_generator(self, generator: Matrix) -> None:
        self._generator = generator
        self._symbols: int = generator.shape[1]
        self.alpha = len(generator) // self.n
        # For each row, the object's symbol that it holds in the clear, or -1.
        is_clear = generator.sum(axis=1, dtype=np.int64) == 1
        self._clear: list[int] = np.where(is_clear, generator.argmax(axis=1), -1).tolist()
        self._kernel = active_kernel()
        self._lock = threading.Lock()
        self._products: LRUCache[Hashable, tuple[Product, int]] = LRUCache(
            CACHE_BYTES, getsizeof=lambda entry: min(entry[1], CACHE_BYTES)
        )

    def block_size(self, size: int) -> int:
        return self.alpha * -(-size // self._symbols)

    def encode(self, data: BytesLike) -> Sequence[BytesLike]:
        data = as_bytes(data)
        length = self.block_size(len(data))
        width = length // self.alpha
        copied = self.k if self.systematic else 0
        if self.systematic:
            blocks = [cut(data, i * length, length) for i in range(copied)]
            sources = blocks
        else:
            blocks, sources = [], [cut(data, 0, width * self._symbols)]
        rows = self._generator[copied * self.alpha :]
        coded = self._compute("encode", lambda: rows, sources, width, len(rows))
        return blocks + [cut(coded, i * length, length) for i in range(self.n - copied)]

    def decode(self, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        length = self._checked_block_size(size)
        numbers, sources = self._pick(blocks, self.k, length)
        width = length // self.alpha
        out = self._copy_clear(numbers, sources, width)
        if width and (numbers[-1] >= self.k or not self.systematic):
            self._product(numbers, lambda: self._solve(numbers))(sources, width, out)
        del out[size:]
        return out

    def reconstruct(self, lost: int, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        self._check_number(lost)
        length = self._checked_block_size(size)
        numbers, sources = self._pick(blocks, self.k, length)

        def matrix() -> Matrix:
            inverse = field.invert(self._generator[self._rows(numbers)])
            return field.multiply(self._generator[self._rows([lost])], inverse)

        return self._apply((lost, numbers), matrix, sources, length // self.alpha, self.alpha)

    def _rows(self, numbers: Sequence[int]) -> list[int]:
        return [number * self.alpha + i for number in numbers for i in range(self.alpha)]

    def _copy_clear(self, numbers: Sequence[int], sources: list[bytes], width: int) -> bytearray:
        """The padded object, right wherever a block holds it in the clear."""
        if self.systematic:
            parts = [sources[0]] * self.k
            for place, number in enumerate(numbers):
                if number < self.k:
                    parts[number] = sources[place]
            return bytearray().join(parts)
        out, held = bytearray(self._symbols * width), memoryview(b"".join(sources))
        for place, row in enumerate(self._rows(numbers)):
            if (symbol := self._clear[row]) >= 0:
                out[symbol * width : (symbol + 1) * width] = held[place * width :][:width]
        return out

    def _solve(self, numbers: Sequence[int]) -> tuple[Matrix, list[int]]:
        """The matrix from these blocks to the symbols that they do not hold in the clear."""
        rows = self._rows(numbers)
        copied = self.k * self.alpha if self.systematic else len(self._clear)
        known = {
            self._clear[row]: place
            for place, row in enumerate(rows)
            if row < copied and self._clear[row] >= 0
        }
        unknown = [symbol for symbol in range(self._symbols) if symbol not in known]
        others = sorted(set(range(len(rows))) - set(known.values()))
        equations = self._generator[rows][others]
        # equations[:, unknown] * unknown symbols = other rows + equations[:, known] * known symbols
        right_side = field.identity(len(rows))[others]
        right_side[:, list(known.values())] = equations[:, list(known)]
        return field.multiply(field.invert(equations[:, unknown]), right_side), unknown

    def _product(self, key: Hashable, build: Callable[[], tuple[Matrix, Sequence[int]]]) -> Product:
        with self._lock:
            try:
                return self._products[key][0]
            except KeyError:
                pass
        matrix, places = build()
        product = self._kernel.compile(matrix, places)
        cost = _ENTRY_OVERHEAD_BYTES + TABLE_BYTES_PER_COEFFICIENT * matrix.size
        with self._lock:
            self._products[key] = product, cost
        return product

    def _apply(
        self,
        key: Hashable,
        matrix: Callable[[], Matrix],
        sources: Sequence[bytes],
        width: int,
        rows: int,
    ) -> bytes:
        """`matrix()` times the sources; the matrix is built only if `key` is not cached."""
        return cut(self._compute(key, matrix, sources, width, rows), 0, rows * width)

    def _compute(
        self,
        key: Hashable,
        matrix: Callable[[], Matrix],
        sources: Sequence[bytes],
        width: int,
        rows: int,
    ) -> Writable:
        out = scratch(rows * width)
        if len(out):
            self._product(key, lambda: (matrix(), range(rows)))(sources, width, out)
        return out
