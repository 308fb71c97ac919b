"""Symmetric positive definite systems, stored by row from the first non-zero to the diagonal.

Schools compete only with their neighbours, so this takes far less than a full matrix. It needs no
BLAS either, whose threads would make results differ from one machine to the next.
"""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.compiled import kernel


@kernel
def row_offsets(first: Ints, count: int, offset: Ints) -> int:
    """Lay the rows out so that (row, column) is at offset[row] + column, and give the length."""
    length = 0
    for row in range(count):
        offset[row] = length - first[row]
        length += row - first[row] + 1
    return length


@kernel
def solve_in_place(matrix: Floats, first: Ints, offset: Ints, count: int, vector: Floats) -> None:
    """Replace `vector` by the solution, and `matrix` by its Cholesky factor."""
    for row in range(count):
        own = offset[row]
        for column in range(first[row], row + 1):
            other = offset[column]
            start = max(first[row], first[column])
            rest = matrix[own + column] - _dot(
                matrix, own + start, matrix, other + start, column - start
            )
            # The diagonal holds reciprocals, which saves a division for every other element.
            matrix[own + column] = (
                rest * matrix[other + column] if column < row else max(rest, 1e-300) ** -0.5
            )
        known = _dot(matrix, own + first[row], vector, first[row], row - first[row])
        vector[row] = (vector[row] - known) * matrix[own + row]
    for row in range(count - 1, -1, -1):
        vector[row] *= matrix[offset[row] + row]
        for column in range(first[row], row):
            vector[column] -= matrix[offset[row] + column] * vector[row]


@kernel
def _dot(left: Floats, left_start: int, right: Floats, right_start: int, length: int) -> float:
    # Two sums, so that each addition need not wait for the one before; unsigned, so that numba
    # does not test every index for wrapping around.
    even = odd = 0.0
    for k in range(0, length - 1, 2):
        even += left[np.uint64(left_start + k)] * right[np.uint64(right_start + k)]
        odd += left[np.uint64(left_start + k + 1)] * right[np.uint64(right_start + k + 1)]
    if length % 2:
        even += left[left_start + length - 1] * right[right_start + length - 1]
    return even + odd
