"""A compiled Cholesky factor, since a stratum's matrix is too small to repay a call of LAPACK."""

import math

from icfid._core.jit import kernel, reduction
from icfid._core.types import FloatArray

_LEAST_PIVOT = 1e-15  # of its diagonal: the rounding of one subtraction


@reduction
def _product(matrix: FloatArray, i: int, j: int, first: int) -> float:
    one = matrix[i, first:j]
    other = matrix[j, first:j]
    total = 0.0
    for k in range(one.size):
        total += one[k] * other[k]
    return total


@kernel
def factor(matrix: FloatArray, size: int, band: int) -> float:
    """Overwrite the lower triangle, which is 0 beyond `band`. Return half the log determinant."""
    half_log = 0.0
    for j in range(size):
        # Rounding may take a pivot to 0 or below, where nothing is known in its direction.
        pivot = matrix[j, j] - _product(matrix, j, j, max(0, j - band))
        root = matrix[j, j] = math.sqrt(max(pivot, _LEAST_PIVOT * matrix[j, j]))
        half_log += math.log(root)
        for i in range(j + 1, min(size, j + band + 1)):
            matrix[i, j] = (matrix[i, j] - _product(matrix, i, j, max(0, i - band))) / root
    return half_log


@kernel
def solve(root: FloatArray, sides: FloatArray, solved: FloatArray) -> None:
    size = sides.shape[0]
    for j in range(sides.shape[1]):
        for i in range(size):
            left = sides[i, j]
            for k in range(i):
                left -= root[i, k] * solved[k, j]
            solved[i, j] = left / root[i, i]
        for i in range(size - 1, -1, -1):
            value = solved[i, j] = solved[i, j] / root[i, i]
            for k in range(i):
                solved[k, j] -= root[i, k] * value
