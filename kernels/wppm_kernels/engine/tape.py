"""Formulas that were recorded once, replayed with their derivatives. `wppm.model.tracing` records them.

A node is a row of numbers: its value, and a derivative for each moving parameter on which it depends.
Only the nodes whose operands have changed are calculated again.
"""

import math

import numpy as np

from wppm_kernels.compiling.arrays import Array, Flag1, Index1, Index2, Real1
from wppm_kernels.compiling.decorators import inner, kernel, stage
from wppm_kernels.compiling.records import Record, ask

CONSTANT, INPUT, RESULT, CALL, LINEAR, LEAST, GUARD, LESS, KEEP, ADD, SUBTRACT, MULTIPLY, DIVIDE = range(13)
POWER, SQRT, EXP, LOG, SIN, COS, ARCSIN, ARCTAN, TANH = range(13, 22)
CODE, FIRST, SECOND, SIZE = range(4)

FINE, RAISED, OFF_THE_TAPE, NOT_FINITE, NO_WIDTH, NO_PATTERN = range(6)
"""How a stage ends. With RAISED, a record holds what Python raised."""


class Tape(Record):
    nodes: Index2
    """(node, CODE to SIZE). FIRST and SECOND are the operands, or −1, except for these:

    CONSTANT  its place in `constants`
    INPUT     its number
    CALL      Python's number for it. It depends on its SECOND node, and fills the RESULT nodes after it.
    LINEAR    SECOND is a run of `links`, whose ends are in `runs`
    GUARD     FIRST is a condition, which had the truth SIZE when the tape was recorded
    """
    constants: Real1
    runs: Index1
    links: Index2
    """(link, [to which element, from which])"""
    weights: Real1
    outputs: Index1
    sections: Index1
    """Where each section of `outputs` begins, and where the last ends."""


class Replay(Record):
    """A tape, for one choice of the parameters that move."""

    tape: Tape
    inputs: Real1
    """The values of those that stay."""
    seeds: Index1
    """For each input its place in the driver's vector, or −1."""
    is_log: Flag1
    rows: Index2
    """(node, 1 + parameter): where in `memory` the value and each derivative begin, or −1 for none."""
    memory: Real1
    is_stale: Flag1
    is_new: Flag1
    """Which nodes have been calculated since their reader last cleared this."""


@kernel
def lay_out(replay: Replay, count: int) -> None:
    """For `count` moving parameters."""
    nodes, constants = replay.tape.nodes, replay.tape.constants
    rows, end = np.empty((len(nodes), 1 + count), np.int64), len(constants)
    for n in range(len(nodes)):
        code, first, second = nodes[n, CODE], nodes[n, FIRST], nodes[n, SECOND]
        for row in range(1 + count):
            if row == 0 or code in (CONSTANT, GUARD, LESS):
                is_needed = row == 0
            elif code == INPUT:
                is_needed = replay.seeds[first] == row - 1
            else:
                by_first = code != CALL and code != KEEP and rows[first, row] >= 0
                is_needed = by_first or (code != LINEAR and second >= 0 and rows[second, row] >= 0)
            rows[n, row] = -1 if not is_needed else first if code == CONSTANT else end
            end += nodes[n, SIZE] if is_needed and code != CONSTANT else 0
    memory, is_stale, is_new = np.empty(end), np.empty(len(nodes), np.bool_), np.empty(len(nodes), np.bool_)
    for i in range(len(constants)):
        memory[i] = constants[i]
    for n in range(len(nodes)):
        is_stale[n] = is_new[n] = True
    replay.rows, replay.memory, replay.is_stale, replay.is_new = rows, memory, is_stale, is_new


@inner
def section(replay: Replay, number: int) -> Array:
    """The nodes of one section of the outputs."""
    return replay.tape.outputs[replay.tape.sections[number] : replay.tape.sections[number + 1]]


@inner
def numbers(replay: Replay, node: int, row: int) -> Array:
    """Row 0 is the node's value. A derivative that it lacks is empty."""
    start = replay.rows[node, row]
    return replay.memory[start : start + (replay.tape.nodes[node, SIZE] if start >= 0 else 0)]


@kernel
def first_numbers(replay: Replay, number: int) -> Array:
    """The first of each node of a section."""
    nodes = section(replay, number)
    out = np.empty(len(nodes))
    for n, node in enumerate(nodes):
        out[n] = replay.memory[replay.rows[node, 0]]
    return out


@stage
def play(replay: Replay, x: Real1) -> int:
    nodes, is_stale, status = replay.tape.nodes, replay.is_stale, FINE
    longest = 1
    for n in range(len(nodes)):
        code, first, second = nodes[n, CODE], nodes[n, FIRST], nodes[n, SECOND]
        if code == INPUT:
            is_stale[n] |= _take_input(replay, n, x)
        elif code != CONSTANT:
            is_stale[n] |= code != CALL and is_stale[first]
            is_stale[n] |= code != LINEAR and second >= 0 and is_stale[second]
            longest = max(longest, nodes[n, SIZE] * is_stale[n])
    work = np.empty((4, longest))
    for n in range(len(nodes)):
        code = nodes[n, CODE]
        if not is_stale[n]:
            continue
        if code == GUARD and (numbers(replay, nodes[n, FIRST], 0)[0] != 0) != (nodes[n, SIZE] != 0):
            status = OFF_THE_TAPE
        elif code == CALL and not ask(replay, n):
            status = RAISED
        elif code in (LINEAR, LEAST):
            _combine(replay, n)
        elif code >= LESS:
            _elementwise(replay, n, work)
        if status != FINE:
            break
        is_stale[n], replay.is_new[n] = False, True
    return status


@inner
def _take_input(replay: Replay, node: int, x: Array) -> bool:
    """Whether it has changed."""
    number = replay.tape.nodes[node, FIRST]
    seed, value = replay.seeds[number], replay.inputs[number]
    if seed >= 0:
        value = math.exp(x[seed]) if replay.is_log[seed] else x[seed]
        replay.memory[replay.rows[node, 1 + seed]] = value if replay.is_log[seed] else 1.0
    has_changed = replay.memory[replay.rows[node, 0]] != value
    replay.memory[replay.rows[node, 0]] = value
    return has_changed


@inner
def _combine(replay: Replay, node: int) -> None:
    tape = replay.tape
    first, run, least = tape.nodes[node, FIRST], tape.nodes[node, SECOND], 0
    for row in range(replay.rows.shape[1]):
        out, source = numbers(replay, node, row), numbers(replay, first, row)
        if len(out) and tape.nodes[node, CODE] == LEAST:
            for i in range(len(source) if row == 0 else 0):
                least = i if source[i] < source[least] else least
            out[0] = source[least]
        elif len(out):
            for i in range(len(out)):
                out[i] = 0.0
            for link in range(tape.runs[run], tape.runs[run + 1]):
                out[tape.links[link, 0]] += tape.weights[link] * source[tape.links[link, 1]]


@inner
def _widened(source: Array, spare: Array) -> Array:
    """A single number stands for as many as `spare` holds."""
    if len(source) != 1:
        return source
    for i in range(len(spare)):
        spare[i] = source[0]
    return spare


@inner
def _elementwise(replay: Replay, node: int, work: Array) -> None:
    nodes, out = replay.tape.nodes, numbers(replay, node, 0)
    code, first, second, size = nodes[node, CODE], nodes[node, FIRST], nodes[node, SECOND], len(out)
    by_first, by_second = work[0, :size], work[1, :size]
    a = _widened(numbers(replay, first, 0), by_first)
    if second >= 0:
        _of_two(code, a, _widened(numbers(replay, second, 0), by_second), out, by_first, by_second)
    else:
        _of_one(code, a, out, by_first)
    for row in range(1, replay.rows.shape[1]):
        if replay.rows[node, row] < 0:
            continue
        rate = numbers(replay, node, row)
        for i in range(size):
            rate[i] = 0.0
        for operand, slope in ((first, by_first), (second, by_second)):
            if operand >= 0 and replay.rows[operand, row] >= 0:
                source = _widened(numbers(replay, operand, row), work[2, :size])
                # What a condition leaves out may not be finite.
                for i in range(size):
                    rate[i] += slope[i] * source[i] if slope[i] != 0 else 0.0


@inner
def _of_two(code: int, a: Array, b: Array, out: Array, by_a: Array, by_b: Array) -> None:
    if code in (ADD, SUBTRACT):
        sign = 1.0 if code == ADD else -1.0
        for i in range(len(out)):
            out[i], by_a[i], by_b[i] = a[i] + sign * b[i], 1.0, sign
    elif code == MULTIPLY:
        for i in range(len(out)):
            out[i], by_a[i], by_b[i] = a[i] * b[i], b[i], a[i]
    elif code == DIVIDE:
        for i in range(len(out)):
            ratio, inverse = a[i] / b[i], 1 / b[i]
            out[i], by_a[i], by_b[i] = ratio, inverse, -ratio * inverse
    else:
        for i in range(len(out)):
            x, y = a[i], b[i]
            if code == LESS:
                out[i] = 1.0 if x < y else 0.0
            elif code == KEEP:
                out[i], by_a[i], by_b[i] = y if x != 0 else 0.0, 0.0, x
            else:
                out[i], by_a[i] = math.pow(x, y), y * math.pow(x, y - 1)
                by_b[i] = out[i] * math.log(x) if x > 0 else 0.0


@inner
def _of_one(code: int, a: Array, out: Array, by_a: Array) -> None:
    for i in range(len(out)):
        x = a[i]
        if code == SQRT:
            y = math.sqrt(x)
            slope = 0.5 / y if y != 0 else 0.0
        elif code == EXP:
            y = slope = math.exp(x)
        elif code == LOG:
            y, slope = math.log(x), 1 / x
        elif code == SIN:
            y, slope = math.sin(x), math.cos(x)
        elif code == COS:
            y, slope = math.cos(x), -math.sin(x)
        elif code == ARCSIN:
            y, slope = math.asin(x), 1 / math.sqrt(1 - x * x)
        elif code == ARCTAN:
            y, slope = math.atan(x), 1 / (1 + x * x)
        else:
            y = math.tanh(x)
            slope = 1 - y * y
        out[i], by_a[i] = y, slope
