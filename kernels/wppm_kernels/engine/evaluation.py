"""One evaluation of a model: the tape, and then tasks over groups of reflections and spans of blocks."""

import numpy as np

from wppm_kernels.compiling.arrays import Array, Index1, Real1, Real2, Real3, zeroed
from wppm_kernels.compiling.decorators import inner, kernel, stage
from wppm_kernels.compiling.records import ask
from wppm_kernels.engine.blocks import (
    NODES,
    add_polynomial,
    add_scaled,
    calculate,
    form_gram,
    prepare_weights,
    project,
    put_product,
    sum_lines,
)
from wppm_kernels.engine.mapping import add_derivatives, fill_columns
from wppm_kernels.engine.tape import FINE, RAISED, Replay, numbers, play, section
from wppm_kernels.engine.transform import tabulate
from wppm_kernels.engine.workspace import Group, Pattern, Span, Workspace

COLUMNS, GRAM, RESIDUAL, JACOBIAN, LINEARISE = range(5)
"""The steps whose tasks can run side by side. The first is over groups, and the others over spans."""


@stage
def place(workspace: Workspace, x: Real1) -> int:
    """Bring every column to the driver's vector `x`."""
    status = play(workspace.replay, x)
    if status != FINE:
        return status
    for pattern in workspace.patterns:
        _take_sites(pattern, workspace.replay)
    zeroed(workspace.replay.is_new)
    if not run(workspace, COLUMNS):
        return RAISED
    for pattern in workspace.patterns:
        for group in pattern.groups:
            if group.status != FINE:
                return group.status
    return FINE


@stage
def run(workspace: Workspace, step: int) -> bool:
    """False if Python raised."""
    if workspace.is_threaded:
        return ask(workspace, step)
    for task in range(len(workspace.group_tasks if step == COLUMNS else workspace.span_tasks)):
        do_task(workspace, step, task)
    return True


@stage
def do_task(workspace: Workspace, step: int, task: int) -> None:
    which, own = (workspace.group_tasks if step == COLUMNS else workspace.span_tasks)[task]
    pattern = workspace.patterns[which]
    if step == COLUMNS:
        group = pattern.groups[own]
        update_tables(group, workspace.replay)
        if group.has_moved and group.status == FINE:
            fill_columns(group, pattern)
            group.has_moved, pattern.are_lines_new = False, True
        return
    span = pattern.spans[own]
    if step == GRAM:
        if pattern.is_envelope_new or pattern.is_dense_new:
            prepare_weights(pattern, span)
        if pattern.is_envelope_new or pattern.is_dense_new or pattern.are_lines_new:
            form_gram(pattern, span)
    elif step == RESIDUAL:
        _subtract(pattern, span, workspace.coefficients)
    else:
        differentiate(pattern, span, workspace.replay, workspace.coefficients)
        if step == LINEARISE:
            span.linearised = project(pattern, span, span.jacobian)


@stage
def _take(source: Real1, target: Real1) -> bool:
    """Copy as much as both have. Returns whether that changed anything."""
    changes = 0
    for i in range(min(len(source), len(target))):
        changes += source[i] != target[i]
        target[i] = source[i]
    return changes > 0


@stage
def _take_sites(pattern: Pattern, replay: Replay) -> None:
    nodes, width = section(replay, pattern.section), pattern.envelope.shape[1]
    is_new, sites_move = replay.is_new, False
    has_moved = is_new[nodes[0]] and _take(numbers(replay, nodes[0], 0), pattern.q)
    for row in range(1, replay.rows.shape[1]):
        sites_move |= replay.rows[nodes[0], row] >= 0
    for group in pattern.groups:
        group.has_moved |= has_moved
        group.sites_move = sites_move
    if is_new[nodes[1]]:
        pattern.is_envelope_new |= _take(numbers(replay, nodes[1], 0), pattern.envelope.reshape(-1))
    for n, node in enumerate(nodes[2:]):
        column = numbers(replay, node, 0)
        for b in range(len(pattern.dense) if is_new[node] else 0):
            pattern.is_dense_new |= _take(column[b * width :], pattern.dense[b, n])


@stage
def _copied(replay: Replay, nodes: Index1, moving: Index1, first: int, count: int) -> Real3:
    """Some elements of these nodes, as (1 + moving, node, element)."""
    out = zeroed(np.empty((1 + len(moving), len(nodes), count)))
    for row in range(len(out)):
        for n, node in enumerate(nodes):
            source = numbers(replay, node, 1 + moving[row - 1] if row else 0)
            for i in range(count if len(source) else 0):
                out[row, n, i] = source[first + i if len(source) > 1 else 0]
    return out


@inner
def _differs(new: Array, old: Array) -> bool:
    return new.size != old.size or _take(new.reshape(-1), old.reshape(-1))


@stage
def update_tables(group: Group, replay: Replay) -> None:
    """Take the group's numbers from the tape, and make its tables again if its shapes have changed."""
    sections, of_placement = replay.tape.sections, section(replay, group.section)
    of_arguments = replay.tape.outputs[sections[group.factors[0].section] : sections[group.section]]
    moving, count = np.empty(replay.rows.shape[1] - 1, np.int64), 0
    for parameter in range(len(moving)):
        moves = False
        for node in replay.tape.outputs[sections[group.factors[0].section] : sections[group.section + 1]]:
            moves |= replay.rows[node, 1 + parameter] >= 0
        moving[count] = parameter
        count += moves
    group.moving = moving[:count]
    for factor in group.factors:
        factor.count = sections[factor.section + 1] - sections[factor.section]
    arguments = _copied(replay, of_arguments, group.moving, group.first_component, len(group.owner))
    placement = _copied(replay, of_placement, group.moving, group.first_reflection, group.owner[-1] + 1)
    group.is_stale |= _differs(arguments, group.arguments)
    group.has_moved |= group.is_stale or _differs(placement, group.placement)
    group.arguments, group.placement = arguments, placement
    if group.is_stale:
        group.status = tabulate(group)
        group.is_stale = group.status != FINE


@inner
def _subtract(pattern: Pattern, span: Span, coefficients: Array) -> None:
    calculate(pattern, span.first, coefficients, pattern.residual[span.first : span.last])
    chi2 = 0.0
    for b in range(span.first, span.last):
        residual, observed, weight = pattern.residual[b], pattern.dense[b, -1], pattern.weight[b]
        for i in range(len(residual)):
            residual[i] = observed[i] - residual[i]
            chi2 += weight[i] * residual[i] * residual[i]
    span.chi2 = chi2


@inner
def _add_product(a: Array, b: Array, total: Array) -> None:
    for i in range(min(len(a), len(total))):
        total[i] += a[i] * b[i]


@stage
def differentiate(pattern: Pattern, span: Span, replay: Replay, coefficients: Real1) -> None:
    """`span.jacobian`: ∂y/∂parameter at fixed coefficients."""
    count, blocks, width = replay.rows.shape[1] - 1, span.last - span.first, pattern.envelope.shape[1]
    # One more row takes the derivative by q.
    whole, at_nodes = (
        zeroed(np.empty((count + 1, blocks, width))),
        zeroed(np.empty((count + 1, blocks * NODES))),
    )
    at_points, start = whole.reshape(count + 1, blocks * width), span.first * width
    for group in pattern.groups:
        if len(group.moving) or group.sites_move:
            add_derivatives(group, pattern, coefficients, span.first, at_points, at_nodes)
    envelope = pattern.envelope[span.first :].reshape(-1)
    for row in range(count + pattern.groups[0].sites_move):
        for b in range(blocks):
            add_polynomial(
                at_nodes[row, b * NODES : (b + 1) * NODES], pattern.cardinal[span.first + b], whole[row, b]
            )
        put_product(at_points[row], envelope, at_points[row])
    nodes, lines = section(replay, pattern.section), np.empty((0, width))
    for row in range(count):
        _add_product(numbers(replay, nodes[0], 1 + row)[start:], at_points[count], at_points[row])
        if replay.rows[nodes[1], 1 + row] >= 0 and not len(lines):
            lines = np.empty((blocks, width))
            sum_lines(pattern, span.first, coefficients, lines)
        _add_product(numbers(replay, nodes[1], 1 + row)[start:], lines.reshape(-1), at_points[row])
        for n, node in enumerate(nodes[2:]):
            rate = numbers(replay, node, 1 + row)[start:]
            coefficient, target = coefficients[pattern.places[len(pattern.far) + n]], at_points[row]
            for i in range(min(len(rate), len(target))):
                target[i] += coefficient * rate[i]
    span.jacobian = whole[:count]


@kernel
def curves(pattern: Pattern, span: Span, coefficients: Real2, with_jacobian: int, out: Real2) -> None:
    """Into the span's points of `out`, the pattern for each row of `coefficients`.

    To the first `with_jacobian` rows, those of the span's Jacobian are added.
    """
    width = pattern.envelope.shape[1]
    own = np.empty((span.last - span.first, width))
    for row in range(len(coefficients)):
        calculate(pattern, span.first, coefficients[row], own)
        if row < with_jacobian:
            add_scaled(1.0, span.jacobian[row].reshape(-1), own.reshape(-1))
        _take(own.reshape(-1), out[row, span.first * width :])


@kernel
def take_data(pattern: Pattern, observed: Real1, variance: Real1) -> None:
    weight, width = pattern.weight.reshape(-1), pattern.weight.shape[1]
    for i in range(len(variance)):
        weight[i] = 1 / variance[i]
    for b in range(len(pattern.dense)):
        _take(observed[b * width :], pattern.dense[b, -1])
    pattern.is_envelope_new = pattern.is_dense_new = True
