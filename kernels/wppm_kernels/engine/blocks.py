"""Blocks of points, and sums over columns that are stored block by block.

Near its centre a reflection is stored at every point of a block. Further away it is smooth, and is
stored at the block's `NODES` Chebyshev nodes alone. So the reflections' columns are:

    pattern.far    (column, block, node)   zero where the column is near
    pattern.rows   (column, block)         its row of its group's `near`, or −1 where it is far
    group.near     (row, point of the block)

`pattern.cardinal` (block, node, point) interpolates from nodes to points.
"""

import numpy as np

from wppm_kernels.compiling.arrays import Array, Index1, Real1, Real2, Real3, zeroed
from wppm_kernels.compiling.decorators import inner, kernel, stage
from wppm_kernels.compiling.quads import fourfold, plus_product, put_quad, quad, totals
from wppm_kernels.engine.workspace import Pattern, Span

NODES = 8
_LOWER = -1
NODE_ANGLES = np.pi * (np.arange(NODES)[::-1] + 0.5) / NODES
_UNIT_NODES = np.cos(NODE_ANGLES)
_NODE_WEIGHTS = 1 / np.prod(_UNIT_NODES[:, None] - _UNIT_NODES + np.eye(NODES), axis=1)


@kernel
def place_nodes(points: Real2) -> tuple[Array, Array]:
    """The nodes of each block of ascending `points`, and `cardinal`."""
    blocks, width = points.shape
    nodes, cardinal = np.empty((blocks, NODES)), np.empty((blocks, NODES, width))
    for b in range(blocks):
        middle, half = (points[b, -1] + points[b, 0]) / 2, max((points[b, -1] - points[b, 0]) / 2, 1e-9)
        x = points[b]
        for n in range(NODES):
            nodes[b, n] = middle + half * _UNIT_NODES[n]
            row = cardinal[b, n]
            for i in range(width):
                product, unit = _NODE_WEIGHTS[n], (x[i] - middle) / half
                for other in range(NODES):
                    product *= unit - _UNIT_NODES[other] if other != n else 1.0
                row[i] = product
    return nodes, cardinal


@stage
def _products(left: Real2, count: int, right: Real2, others: int, out: Real2) -> None:
    """out[i, j] = left[i]·right[j], for the first `count` and `others` rows; with _LOWER, for j ≤ i.

    Two rows meet four at a time, so that each number loaded serves several sums. `out` has room for that.
    """
    for i in range(0, count, 2):
        i1, end = min(i + 1, count - 1), min(i + 2, count) if others == _LOWER else others
        for j in range(0, end, 4):
            j1, j2, j3 = min(j + 1, end - 1), min(j + 2, end - 1), min(j + 3, end - 1)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fourfold(0.0)
            for n in range(0, left.shape[1], 4):
                a, b = quad(left, (i, n)), quad(left, (i1, n))
                r0, r1 = quad(right, (j, n)), quad(right, (j1, n))
                r2, r3 = quad(right, (j2, n)), quad(right, (j3, n))
                a0, a1 = plus_product(a0, a, r0), plus_product(a1, a, r1)
                a2, a3 = plus_product(a2, a, r2), plus_product(a3, a, r3)
                b0, b1 = plus_product(b0, b, r0), plus_product(b1, b, r1)
                b2, b3 = plus_product(b2, b, r2), plus_product(b3, b, r3)
            put_quad(out, (i, j), totals(a0, a1, a2, a3))
            put_quad(out, (i1, j), totals(b0, b1, b2, b3))


@stage
def _add_products(left: Real2, right: Real2, others: int, sums: Real2, out: Real2, first: int) -> None:
    """Add those of `left` with the first `others` of `right` to the columns of `out` from `first` on."""
    _products(left, len(left), right, others, sums)
    for i in range(len(left)):
        for j in range(i + 1 if others == _LOWER else others):
            out[i, np.uint64(first + j)] += sums[i, j]


@inner
def _copy(source: Array, target: Array) -> None:
    for i in range(0, len(target), 4):
        put_quad(target, (i,), quad(source, (i,)))


@stage
def _gather(pattern: Pattern, block: int, rows: Real2, which: Index1) -> int:
    """Copy the columns that are near in this block to `rows`, note them in `which`, and count them."""
    count = 0
    for group in pattern.groups:
        for column in range(group.first_column, group.first_column + group.columns):
            if pattern.rows[column, block] >= 0:
                which[count] = column
                _copy(group.near[pattern.rows[column, block]], rows[count])
                count += 1
    return count


@stage
def _weigh(vectors: Real2, count: int, weight: Real1, out: Real2) -> None:
    for v in range(count):
        put_product(vectors[v], weight, out[v])


@stage
def _far_rows(pattern: Pattern, span: Span) -> Real2:
    """`far` over the span, as (column, node)."""
    rows = np.empty((len(pattern.far), (span.last - span.first) * NODES))
    far = pattern.far.reshape(len(rows), -1)
    for column in range(len(rows)):
        _copy(far[column, span.first * NODES :], rows[column])
    return rows


@inner
def _put_moments(weighted: Array, cardinal: Array, sums: Array, moments: Array, block: int) -> None:
    _products(weighted, len(weighted), cardinal, NODES, sums)
    for v in range(len(weighted)):
        for n in range(NODES):
            moments[v, block * NODES + n] = sums[v, n]


@stage
def prepare_weights(pattern: Pattern, span: Span) -> None:
    """The sums that change only with the weights, the envelope or the background."""
    blocks, (_, dense, width) = span.last - span.first, pattern.dense.shape
    weight, weighted = np.empty(width), np.empty((max(NODES, dense), width))
    sums = np.empty((dense, NODES + dense))
    span.weighted_dense, span.dense_moments = (
        np.empty((blocks, dense, width)),
        np.empty((dense, blocks * NODES)),
    )
    if pattern.is_envelope_new:
        span.weighted_nodes = np.empty((blocks, NODES, NODES))
    if pattern.is_dense_new:
        span.among_dense = zeroed(np.empty((dense, dense)))
    for b in range(blocks):
        at = span.first + b
        _weigh(
            pattern.dense[at],
            dense,
            put_product(pattern.weight[at], pattern.envelope[at], weight),
            span.weighted_dense[b],
        )
        _put_moments(span.weighted_dense[b], pattern.cardinal[at], sums, span.dense_moments, b)
        if pattern.is_envelope_new:
            _weigh(pattern.cardinal[at], NODES, put_product(weight, pattern.envelope[at], weight), weighted)
            _products(weighted, NODES, pattern.cardinal[at], NODES, span.weighted_nodes[b])
        if pattern.is_dense_new:
            _weigh(pattern.dense[at], dense, pattern.weight[at], weighted)
            _add_products(weighted[:dense], pattern.dense[at], dense, sums, span.among_dense, 0)


@stage
def _add_far_products(span: Span, rows: Real2, half: Real2) -> None:
    """To the lower triangle, and half of them to the diagonal."""
    products, columns = span.weighted_nodes, len(rows)
    weighted, sums = np.empty((4, rows.shape[1])), np.empty((4, columns + 3))
    for start in range(0, columns, 4):
        count = min(4, columns - start)
        for k in range(count):
            for b in range(len(products)):
                own = slice(b * NODES, (b + 1) * NODES)
                add_polynomial(rows[start + k, own], products[b], zeroed(weighted[k, own]))
        _products(weighted, count, rows, start + count, sums)
        for k in range(count):
            sums[k, start + k] *= 0.5
            for other in range(start + k + 1):
                half[start + k, other] += sums[k, other]


@inner
def _by_node(far: Array) -> Array:
    """Transposed, with its rows filled up to a multiple of four."""
    out = zeroed(np.empty((far.shape[1], (len(far) + 3) // 4 * 4)))
    for column in range(len(far)):
        for n in range(far.shape[1]):
            out[n, column] = far[column, n]
    return out


@stage
def form_gram(pattern: Pattern, span: Span) -> None:
    """The weighted sums of products among the columns and the observed intensities."""
    lines, (_, dense, width) = len(pattern.far), pattern.dense.shape
    span.gram = zeroed(np.empty((lines + dense, lines + dense)))
    half, far = span.gram, _far_rows(pattern, span)
    _add_far_products(span, far, half)
    by_node, near_far = _by_node(far), zeroed(np.empty((lines, (lines + 3) // 4 * 4)))
    rows, weighted, weight = np.empty((lines, width)), np.empty((lines, width)), np.empty(width)
    which, sums = np.empty(lines, np.int64), np.empty((max(lines, dense), lines + NODES))
    _add_products(span.dense_moments, far, lines, sums, half[lines:], 0)
    for b in range(span.first, span.last):
        count = _gather(pattern, b, rows, which)
        put_product(put_product(pattern.weight[b], pattern.envelope[b], weight), pattern.envelope[b], weight)
        _weigh(rows, count, weight, weighted)
        _products(weighted, count, pattern.cardinal[b], NODES, sums)
        for k in range(count):
            for n in range(NODES):
                add_scaled(sums[k, n], by_node[(b - span.first) * NODES + n], near_far[which[k]])
        _products(weighted, count, rows, _LOWER, sums)
        for k in range(count):
            sums[k, k] *= 0.5
            for other in range(k + 1):
                half[which[k], which[other]] += sums[k, other]
        _products(span.weighted_dense[b - span.first], dense, rows, count, sums)
        for v in range(dense):
            for k in range(count):
                half[lines + v, which[k]] += sums[v, k]
    for i in range(lines):
        for j in range(lines):
            half[i, j] += near_far[i, j]
    for i in range(len(half)):
        for j in range(i + 1):
            is_dense = j >= lines
            half[i, j] = half[j, i] = (
                span.among_dense[i - lines, j - lines] if is_dense else half[i, j] + half[j, i]
            )


@stage
def project(pattern: Pattern, span: Span, vectors: Real3) -> Real2:
    """Σ weight·vector·other. The others are the `vectors` (vector, block, point), columns and residual."""
    (count, blocks, width), lines, dense = vectors.shape, len(pattern.far), pattern.dense.shape[1] - 1
    out = zeroed(np.empty((count, count + lines + dense + 1)))
    own, weighted, moments = (
        np.empty((count, width)),
        np.empty((count, width)),
        np.empty((count, blocks * NODES)),
    )
    rows, which = np.empty((lines, width)), np.empty(lines, np.int64)
    sums = np.empty((count, max(count, lines, dense) + NODES))
    for b in range(blocks):
        at = span.first + b
        for v in range(count):
            _copy(vectors[v, b], own[v])
        _weigh(own, count, pattern.weight[at], weighted)
        _add_products(weighted, own, _LOWER, sums, out, 0)
        _add_products(weighted, pattern.dense[at], dense, sums, out, count + lines)
        _add_products(weighted, pattern.residual[at : at + 1], 1, sums, out, count + lines + dense)
        _weigh(weighted, count, pattern.envelope[at], own)
        _put_moments(own, pattern.cardinal[at], sums, moments, b)
        neighbours = _gather(pattern, at, rows, which)
        _products(own, count, rows, neighbours, sums)
        for v in range(count):
            for k in range(neighbours):
                out[v, count + which[k]] += sums[v, k]
    _add_products(moments, _far_rows(pattern, span), lines, sums, out, count)
    for v in range(count):
        for other in range(v):
            out[other, v] = out[v, other]
    return out


@stage
def add_polynomial(at_nodes: Real1, cardinal: Real2, out: Real1) -> None:
    """Add at_nodes·cardinal: to a block's points, the polynomial through its nodes."""
    for i in range(0, len(out), 4):
        total = quad(out, (i,))
        for n in range(NODES):
            total = plus_product(total, fourfold(at_nodes[n]), quad(cardinal, (n, i)))
        put_quad(out, (i,), total)


@inner
def add_scaled(weight: float, term: Array, total: Array) -> None:
    """For a multiple of four elements."""
    for i in range(0, len(total) if weight != 0 else 0, 4):
        put_quad(total, (i,), plus_product(quad(total, (i,)), fourfold(weight), quad(term, (i,))))


@inner
def put_product(a: Array, b: Array, out: Array) -> Array:
    """For a multiple of four elements."""
    for i in range(0, len(out), 4):
        put_quad(out, (i,), plus_product(fourfold(-0.0), quad(a, (i,)), quad(b, (i,))))
    return out


@stage
def sum_lines(pattern: Pattern, first: int, coefficients: Real1, out: Real2) -> None:
    """Σ intensity·reflection, without the envelope, in `out` (block, point) from the block `first` on."""
    at_nodes, far = zeroed(np.empty(len(out) * NODES)), pattern.far.reshape(len(pattern.far), -1)
    zeroed(out)
    for group in pattern.groups:
        for column in range(group.first_column, group.first_column + group.columns):
            intensity, rows = coefficients[pattern.places[column]], pattern.rows[column, first:]
            add_scaled(intensity, far[column, first * NODES :], at_nodes)
            for b in range(len(out) if intensity != 0 else 0):
                if rows[b] >= 0:
                    add_scaled(intensity, group.near[rows[b]], out[b])
    for b in range(len(out)):
        add_polynomial(at_nodes[b * NODES : (b + 1) * NODES], pattern.cardinal[first + b], out[b])


@stage
def calculate(pattern: Pattern, first: int, coefficients: Real1, out: Real2) -> None:
    """The pattern for these coefficients, in `out` (block, point) from the block `first` on."""
    sum_lines(pattern, first, coefficients, out)
    for b in range(len(out)):
        put_product(out[b], pattern.envelope[first + b], out[b])
        for n in range(pattern.dense.shape[1] - 1):
            add_scaled(
                coefficients[pattern.places[len(pattern.far) + n]], pattern.dense[first + b, n], out[b]
            )
