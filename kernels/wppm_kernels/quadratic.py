"""Small dense quadratic problems with bounds: the linear coefficients, and each Marquardt step.

These are not LAPACK calls because overlapping reflections make the matrices singular, which must not
be an error, and because an active-set loop in Python would cost more than the rest of an iteration.
"""

import math

import numpy as np

from wppm_kernels.compile import Array, kernel

RIDGE = 1e-12
AT_LOWER, FREE, AT_UPPER = -1, 0, 1


@kernel
def cholesky(matrix: Array, rows: Array) -> Array:
    """The lower factor of matrix[rows][:, rows]. An empty or dependent row gets an unknown of zero."""
    size = len(rows)
    factor = np.zeros((size, size))
    for i in range(size):
        row = factor[i]
        for j in range(i + 1):
            other = factor[j]
            rest = matrix[rows[i], rows[j]]
            for k in range(j):
                rest -= row[k] * other[k]
            if j < i:
                row[j] = rest / other[j]
            else:
                rest += RIDGE * matrix[rows[i], rows[i]]
                row[i] = math.sqrt(rest) if rest > 1e-290 else 1e150
    return factor


@kernel
def substitute(factor: Array, right: Array) -> None:
    """Overwrite `right` with the solution of factor·factorᵀ·x = right."""
    size = len(right)
    for i in range(size):
        row = factor[i]
        rest = right[i]
        for k in range(i):
            rest -= row[k] * right[k]
        right[i] = rest / row[i]
    for i in range(size - 1, -1, -1):
        row = factor[i]
        solved = right[i] / row[i]
        right[i] = solved
        for k in range(i):
            right[k] -= row[k] * solved


@kernel
def solve_rows(factor: Array, rights: Array) -> None:
    """`substitute` for each row of `rights`."""
    for row in range(len(rights)):
        substitute(factor, rights[row])


@kernel
def minimise_in_box(
    matrix: Array, right: Array, lower: Array, upper: Array, side: Array
) -> tuple[Array, Array, Array]:
    """Minimise ½xᵀ·matrix·x − rightᵀx for lower ≤ x ≤ upper, by block principal pivoting.

    `side` says which bound each unknown is at: a guess on entry, the answer on return. Returns x, the
    indices of the free unknowns and the Cholesky factor of their part of the matrix.
    """
    size = len(right)
    x = np.zeros(size)
    wanted = np.zeros(size, np.int64)
    indices = np.empty(size, np.int64)
    fewest_wrong, patience, rounds = size + 1, 3, 0
    while True:
        count = 0
        for i in range(size):
            if lower[i] == upper[i]:
                side[i] = AT_LOWER
            x[i] = 0.0 if side[i] == FREE else lower[i] if side[i] == AT_LOWER else upper[i]
            if side[i] == FREE:
                indices[count] = i
                count += 1
        free = indices[:count]
        solution = np.empty(count)
        for n in range(count):
            solution[n] = _descent(matrix[free[n]], right[free[n]], x)
        factor = cholesky(matrix, free)
        substitute(factor, solution)
        for n in range(count):
            x[free[n]] = solution[n]

        wrong, last_wrong = 0, 0
        for i in range(size):
            wanted[i] = side[i]
            if side[i] == FREE:
                wanted[i] = AT_LOWER if x[i] < lower[i] else AT_UPPER if x[i] > upper[i] else FREE
            elif lower[i] < upper[i] and side[i] * _descent(matrix[i], right[i], x) < -1e-11 * abs(right[i]):
                wanted[i] = FREE
            if wanted[i] != side[i]:
                wrong, last_wrong = wrong + 1, i
        rounds += 1
        if wrong == 0 or rounds > 30 + 3 * size:
            for i in range(size):
                x[i] = min(max(x[i], lower[i]), upper[i])
            return x, free, factor
        # Exchanging all wrong unknowns at once is fast but can cycle; one at a time cannot.
        patience = 3 if wrong < fewest_wrong else patience - 1
        fewest_wrong = min(wrong, fewest_wrong)
        for i in range(size):
            if patience >= 0 or i == last_wrong:
                side[i] = wanted[i]


@kernel
def _descent(row: Array, right: float, x: Array) -> float:
    for j in range(len(x)):
        right -= row[j] * x[j]
    return right
