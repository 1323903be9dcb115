"""Small dense quadratic problems with bounds: the linear coefficients, and each Marquardt step.

These are not LAPACK calls because overlapping reflections make the matrices singular, which must not
be an error, and because an active-set loop in Python would cost more than the rest of an iteration.
"""

import math

import numpy as np

from wppm_kernels.compiling.arrays import Array, Index1, Real1, Real2, zeroed
from wppm_kernels.compiling.decorators import inner, kernel, stage

RIDGE = 1e-12
AT_LOWER, FREE, AT_UPPER = -1, 0, 1
_NEVER = np.zeros(1, np.int64)


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _extend(factor: Array, matrix: Array, rows: Array, count: int) -> None:
    """Add rows[count] to the Cholesky factor of the first `count` rows. An empty row's unknown will be 0."""
    row, source = factor[count], matrix[rows[count]]
    for j in range(count + 1):
        other = factor[j]
        rest = source[rows[j]]
        for k in range(j):
            rest -= row[k] * other[k]
        if j < count:
            row[j] = rest / other[j]
        else:
            ridge = RIDGE * source[rows[j]]
            row[j] = math.sqrt(max(rest, 0.0) + ridge) if ridge > 1e-290 else 1e150


@inner
def _remove(factor: Array, rows: Array, count: int, place: int) -> None:
    """Take the row at `place` out of the factor, restoring its triangle by plane rotations."""
    cosines, sines = np.empty(count), np.empty(count)
    for i in range(place, count - 1):
        rows[i] = rows[i + 1]
        row, source = factor[i], factor[i + 1]
        for k in range(place):
            row[k] = source[k]
        carried = source[place]
        for k in range(place, i):
            row[k] = cosines[k] * carried + sines[k] * source[k + 1]
            carried = cosines[k] * source[k + 1] - sines[k] * carried
        row[i] = math.hypot(carried, source[i + 1])
        cosines[i], sines[i] = carried / row[i], source[i + 1] / row[i]


@inner
def substitute(factor: Array, right: Array) -> None:
    """Overwrite `right` with the solution of factor·factorᵀ·x = right, over as many rows as it has."""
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
def solve_rows(factor: Real2, rights: Real2) -> None:
    """`substitute` for each row of `rights`."""
    for row in range(len(rights)):
        substitute(factor, rights[row])


@inner
def _descent(row: Array, right: float, x: Array) -> float:
    for j in range(len(x)):
        right -= row[j] * x[j]
    return right


@stage
def eliminate(sums: Real2, factor: Real2, free: Index1) -> tuple[Real2, Real1, Real2]:
    """Take the `free` linear unknowns, whose Cholesky `factor` is given, out of the normal equations.

    A row of `sums` has the curvature, the sums with the linear unknowns, and the descent. Returns the
    curvature that is left, the descent, and how much of each row each free unknown takes up.
    """
    size = len(sums)
    curvature, descent, response = np.empty((size, size)), np.empty(size), np.empty((size, len(free)))
    for i in range(size):
        descent[i] = sums[i, -1]
        for n, column in enumerate(free):
            response[i, n] = sums[i, size + column]
        substitute(factor, response[i])
        for j in range(i + 1):
            left = sums[i, j]
            for n, column in enumerate(free):
                left -= response[i, n] * sums[j, size + column]
            curvature[i, j] = curvature[j, i] = left
    return curvature, descent, response


@inner
def _newton_step(matrix: Array, right: Array, x: Array, factor: Array, free: Array) -> Array:
    """From `x` to the minimum over the `free` unknowns."""
    step = np.empty(len(free))
    for n, i in enumerate(free):
        step[n] = _descent(matrix[i], right[i], x) - RIDGE * matrix[i, i] * x[i]
    substitute(factor, step)
    return step


def minimise_in_box(
    matrix: Real2, right: Real1, lower: Real1, upper: Real1, side: Index1
) -> tuple[Array, Array, Array]:
    """Minimise ½xᵀ·matrix·x − rightᵀx for lower ≤ x ≤ upper, by an active-set method.

    `side` says which bound each unknown is at: a guess on entry, the answer on return. Returns x, the
    indices of the free unknowns, and a Cholesky factor whose leading rows are theirs in that order.
    """
    return minimise_until(matrix, right, lower, upper, side, _NEVER)


@stage
def damped_step(
    curvature: Real2, descent: Real1, box: tuple[Real1, Real1], damping: float
) -> tuple[Real1, float]:
    """Marquardt's step within `box`, and the fall in χ² that the linearised model expects of it."""
    size, gain = len(descent), 0.0
    damped, sides = np.empty((size, size)), zeroed(np.empty(size, np.int64))
    for i in range(size):
        for j in range(size):
            damped[i, j] = curvature[i, j] * (1 + damping * (i == j))
    step, _, _ = minimise_until(damped, descent, box[0], box[1], sides, zeroed(np.empty(1, np.int64)))
    for i in range(size):
        gain += step[i] * _descent(curvature[i], 2 * descent[i], step)
    return step, gain


@stage
def minimise_until(
    matrix: Real2, right: Real1, lower: Real1, upper: Real1, side: Index1, stop: Index1
) -> tuple[Real1, Index1, Real2]:
    """`minimise_in_box`. Once another thread sets `stop[0]`, it ends at the next x that lies in the box."""
    size = len(right)
    x, factor, rows = np.empty(size), np.empty((size, size)), np.empty(size, np.int64)
    count, scale = 0, 0.0
    for i in range(size):
        if lower[i] == upper[i]:
            side[i] = AT_LOWER
        x[i] = 0.0 if side[i] == FREE else lower[i] if side[i] == AT_LOWER else upper[i]
        scale = max(scale, abs(right[i]) / math.sqrt(matrix[i, i] + 1e-290))
        if side[i] == FREE:
            rows[count] = i
            _extend(factor, matrix, rows, count)
            count += 1

    # First reach the box, by pinning whatever leaves it. After that every step lowers the objective.
    inside, released = False, -1
    refused = zeroed(np.empty(size, np.bool_))
    for _ in range(50 + 10 * size):
        step = _newton_step(matrix, right, x, factor, rows[:count])
        share, blocked = 1.0, -1
        for n in range(count if inside else 0):
            room = (lower if step[n] < 0 else upper)[rows[n]] - x[rows[n]]
            if abs(step[n]) * share > abs(room):
                share, blocked = abs(room / step[n]), n
        before = count
        for n in range(before - 1, -1, -1):
            i = rows[n]
            x[i] += share * step[n]
            if n == blocked or not lower[i] <= x[i] <= upper[i]:
                below = step[n] < 0 if n == blocked else x[i] < lower[i]
                side[i], x[i] = (AT_LOWER, lower[i]) if below else (AT_UPPER, upper[i])
                # Rounding alone can call for a release that comes straight back.
                refused[i] = i == released and share == 0
                _remove(factor, rows, count, n)
                count -= 1
        if count < before:
            # Outside the box x can be huge, and a step back from there would lose its digits.
            for i in rows[: 0 if inside else count]:
                x[i] = 0.0
            continue
        inside, released, steepest = True, -1, 1e-11 * scale
        for i in range(size):
            if side[i] != FREE and lower[i] < upper[i] and not refused[i]:
                slope = -side[i] * _descent(matrix[i], right[i], x) / math.sqrt(matrix[i, i] + 1e-290)
                if slope > steepest:
                    released, steepest = i, slope
        if released < 0 or stop[0]:
            break
        side[released], rows[count] = FREE, released
        _extend(factor, matrix, rows, count)
        count += 1
    return x, rows[:count], factor
