"""GF(2^8) with the polynomial 0x11D, as in reedsolo, ISA-L and MinIO, and matrices over it.

Addition is XOR. This module handles coefficients; `kernels` applies them to bulk data.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.uint8]

POLYNOMIAL = 0x11D


def _product_table() -> Matrix:
    table = np.zeros((256, 256), dtype=np.uint8)
    elements = np.arange(256)
    doubled = elements
    for bit in range(8):
        table ^= np.outer(doubled, (elements >> bit) & 1).astype(np.uint8)
        doubled = (doubled << 1) ^ np.where(doubled & 0x80, POLYNOMIAL, 0)
    return table


PRODUCT = _product_table()
RECIPROCAL: Matrix = (PRODUCT == 1).argmax(axis=1).astype(np.uint8)


def identity(size: int) -> Matrix:
    return np.eye(size, dtype=np.uint8)


def vandermonde(points: Iterable[int], columns: int) -> Matrix:
    """One row [1, x, x^2, ...] for each point x, with 0^0 = 1."""
    xs = np.fromiter(points, dtype=np.uint8)
    matrix = np.ones((len(xs), columns), dtype=np.uint8)
    for column in range(1, columns):
        matrix[:, column] = PRODUCT[matrix[:, column - 1], xs]
    return matrix


def _outer(column: Matrix, row: Matrix) -> Matrix:
    # Two gathers along one axis each are several times faster than one gather along both.
    if len(column) > 256:
        return PRODUCT.take(row, axis=1).take(column, axis=0)
    return PRODUCT.take(column, axis=0).take(row, axis=1)


def multiply(left: Matrix, right: Matrix) -> Matrix:
    result = np.zeros((left.shape[0], right.shape[1]), dtype=np.uint8)
    for column, row in zip(left.T, right, strict=True):
        used = np.flatnonzero(column)
        result[used] ^= _outer(column[used], row)
    return result


def invert(matrix: Matrix) -> Matrix:
    """A left inverse, by Gauss-Jordan elimination. The matrix may have spare rows."""
    rows, columns = matrix.shape
    work = np.hstack([matrix, identity(rows)])
    for column in range(columns):
        pivot = column + int(work[column:, column].argmax()) if column < rows else 0
        if column >= rows or not work[pivot, column]:
            raise ZeroDivisionError("the matrix is singular")
        row = PRODUCT[RECIPROCAL[work[pivot, column]]].take(work[pivot])
        work[pivot] = work[column]
        work ^= _outer(work[:, column], row)
        work[column] = row
    return work[:columns, columns:]


def independent_rows(matrix: Matrix) -> list[int]:
    """Each row that is not a combination of those before it."""
    work, chosen = matrix.copy(), []
    for number, row in enumerate(work):
        if row.any():
            column = int(row.argmax())
            unit = PRODUCT[RECIPROCAL[row[column]]].take(row)
            work[number + 1 :] ^= _outer(work[number + 1 :, column], unit)
            chosen.append(number)
    return chosen
