"""Small positive definite systems. For a few APs, calling LAPACK costs more than the arithmetic."""

import numpy as np

from cfml.support.arrays import Floats
from cfml.support.compiling import step, summing


@summing
def factorise(matrix: Floats) -> None:
    """In place, on the lower triangle."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(max(total, 1e-300)) if i == j else total / matrix[j, j]


@step
def substitute(factor: Floats, columns: Floats) -> None:
    """Solve in place with a factor."""
    size, count = columns.shape
    for i in range(size):
        for j in range(i):
            for k in range(count):
                columns[i, k] -= factor[i, j] * columns[j, k]
        for k in range(count):
            columns[i, k] /= factor[i, i]
    for back in range(size):
        i = size - 1 - back
        for j in range(i + 1, size):
            for k in range(count):
                columns[i, k] -= factor[j, i] * columns[j, k]
        for k in range(count):
            columns[i, k] /= factor[i, i]
