"""Symmetric positive definite systems, stored by row from the first non-zero to the diagonal.

Schools compete only with their neighbours, so this takes far less than a full matrix. It needs no
BLAS either, whose threads would make results differ from one machine to the next.
"""

import numpy as np

from schoolloc_gis.arrays import TINY, Floats, Ints
from schoolloc_gis.compiled import kernel


@kernel
def row_offsets(first: Ints, count: int, offset: Ints) -> int:
    """Lay the rows out in one array, and give its length.

    Args:
        first: By row: its first column that is not zero.
        count: The number of rows.
        offset: Receives, by row, the number to add to a column to find it in the array.
    """
    length = 0
    for row in range(count):
        offset[row] = length - first[row]
        length += row - first[row] + 1
    return length


@kernel
def solve_in_place(matrix: Floats, first: Ints, offset: Ints, count: int, vector: Floats) -> None:
    """Solve a system by Cholesky's method.

    Args:
        matrix: The rows as `row_offsets` lays them out. It is overwritten by their factor.
        first: By row: its first column that is not zero.
        offset: From `row_offsets`.
        count: The number of rows.
        vector: Holds the right-hand side, and receives the solution.
    """
    for row in range(count):
        own = offset[row]
        for column in range(first[row], row + 1):
            other = offset[column]
            start = max(first[row], first[column])
            overlap = _dot(matrix, own + start, matrix, other + start, column - start)
            rest = matrix[own + column] - overlap
            if column < row:
                matrix[own + column] = rest * matrix[other + column]
            else:
                # The diagonal holds reciprocals, which saves a division for every other element.
                matrix[own + column] = max(rest, TINY) ** -0.5
        known = _dot(matrix, own + first[row], vector, first[row], row - first[row])
        vector[row] = (vector[row] - known) * matrix[own + row]
    for row in range(count - 1, -1, -1):
        vector[row] *= matrix[offset[row] + row]
        for column in range(first[row], row):
            vector[column] -= matrix[offset[row] + column] * vector[row]


@kernel
def _dot(left: Floats, left_start: int, right: Floats, right_start: int, length: int) -> float:
    # With two sums, an addition need not wait for the one before. Unsigned indices save numba from
    # testing each one for wrapping around.
    even = 0.0
    odd = 0.0
    for k in range(0, length - 1, 2):
        even += left[np.uint64(left_start + k)] * right[np.uint64(right_start + k)]
        odd += left[np.uint64(left_start + k + 1)] * right[np.uint64(right_start + k + 1)]
    if length % 2:
        even += left[left_start + length - 1] * right[right_start + length - 1]
    return even + odd
