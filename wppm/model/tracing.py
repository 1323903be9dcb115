"""Recording NumPy formulas on a tape, which `wppm_kernels.engine.tape` replays with their derivatives.

A formula is run once on `Traced` numbers. A branch that it takes becomes a guard, and the tape is recorded
again when a guard fails. One that cannot be followed is called back, and differentiated by complex step.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from wppm.core.arrays import Array, Number, Values
from wppm.core.parameters import COMPLEX_STEP, Recorded, gradient_of, value_of, varies
from wppm_kernels.engine import tape as codes
from wppm_kernels.engine.tape import Replay, Tape

Formula = Callable[..., Sequence[Number]]
"""Of the values, and then any further numbers."""


class OffTheTape(Exception):
    """A formula now takes another branch than when it was recorded."""


class Traced(Recorded):
    """A number that depends on the tape's inputs. `value` is what it is while the tape is recorded."""

    __slots__ = ("node", "recorder", "value")

    def __init__(self, recorder: "Recorder", node: int, value: Array) -> None:
        self.recorder, self.node, self.value = recorder, node, value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        return NotImplemented if method != "__call__" or options else _FORMULAS[ufunc](*given)

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        return _FORMULAS[function](*given, **options)

    def __array__(self, *_: Any, **options: Any) -> Array:
        raise TypeError("a traced number is no array")

    def __bool__(self) -> bool:
        truth = bool(self.value)
        self.recorder.add(codes.GUARD, self.node, -1, int(truth))
        return truth

    def __format__(self, form: str) -> str:
        return format(self.value.item(), form)

    def __getitem__(self, index: Any) -> "Traced":
        return self._gathered(self._places()[index])

    def __len__(self) -> int:
        return len(self.value)

    def __neg__(self) -> "Traced":
        return _operation(codes.MULTIPLY, self, -1.0)

    def __pos__(self) -> "Traced":
        return self

    def __abs__(self) -> "Traced":
        return _where(self < 0, -self, self)

    def __invert__(self) -> "Traced":
        return _operation(codes.SUBTRACT, 1.0, self)

    def __lt__(self, other: Number) -> "Traced":
        return _operation(codes.LESS, self, other)

    def __gt__(self, other: Number) -> "Traced":
        return _operation(codes.LESS, other, self)

    def __le__(self, other: Number) -> "Traced":
        return ~(self > other)

    def __ge__(self, other: Number) -> "Traced":
        return ~(self < other)

    def __eq__(self, other: Number) -> Any:
        return (self <= other) * (self >= other)

    def __ne__(self, other: Number) -> Any:
        return ~(self == other)

    @property
    def real(self) -> "Traced":
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def sum(self, axis: int | None = None, keepdims: bool = False) -> "Traced":
        shape = self.value.sum(axis, keepdims=True).shape
        targets = np.broadcast_to(np.arange(np.prod(shape)).reshape(shape), self.shape)
        total = np.atleast_1d(self.value.sum(axis, keepdims=keepdims))
        return self.recorder.linear(self, targets, self._places(), 1.0, total)

    def min(self) -> "Traced":
        return Traced(self.recorder, self.recorder.add(codes.LEAST, self.node, -1, 1), self.value.min()[None])

    def max(self) -> "Traced":
        return -(-self).min()

    def any(self) -> "Traced":
        return self.max()

    def all(self) -> "Traced":
        return self.min()

    def spread(self, shape: tuple[int, ...]) -> "Traced":
        is_whole = self.value.size in (1, math.prod(shape))
        return self if is_whole else self._gathered(np.broadcast_to(self._places(), shape))

    def _places(self) -> Array:
        return np.arange(self.value.size).reshape(self.shape)

    def _gathered(self, places: Array) -> "Traced":
        value = self.value.ravel()[places := np.atleast_1d(places)]
        if np.array_equal(places.ravel(), np.arange(self.value.size)):
            return Traced(self.recorder, self.node, value)
        return self.recorder.linear(self, np.arange(places.size), places, 1.0, value)


_VALUE_OF: dict[int, Callable[..., Any]] = {
    codes.ADD: np.add,
    codes.SUBTRACT: np.subtract,
    codes.MULTIPLY: np.multiply,
    codes.DIVIDE: np.divide,
    codes.POWER: np.power,
    codes.LESS: lambda a, b: np.less(a, b).astype(float),
    codes.KEEP: lambda wanted, number: np.where(wanted, number, 0.0),
    codes.SQRT: np.sqrt,
    codes.EXP: np.exp,
    codes.LOG: np.log,
    codes.SIN: np.sin,
    codes.COS: np.cos,
    codes.ARCSIN: np.arcsin,
    codes.ARCTAN: np.arctan,
    codes.TANH: np.tanh,
}
_NEUTRAL = {codes.ADD: 0, codes.SUBTRACT: 0, codes.MULTIPLY: 1, codes.DIVIDE: 1}


def _operation(code: int, *operands: Number) -> Traced:
    first, last = operands[0], operands[-1]
    if type(last) in (float, int) and last == _NEUTRAL.get(code):
        return first
    if type(first) in (float, int) and first == _NEUTRAL.get(code) and code in (codes.ADD, codes.MULTIPLY):
        return last
    recorder = (first if type(first) is Traced else last).recorder
    if len(operands) == 1:
        value = _VALUE_OF[code](first.value)
        return Traced(recorder, recorder.add(code, first.node, -1, value.size), value)
    value = _VALUE_OF[code](
        first.value if type(first) is Traced else first, last.value if type(last) is Traced else last
    )
    nodes = recorder.node_of(first, value.shape), recorder.node_of(last, value.shape)
    return Traced(recorder, recorder.add(code, *nodes, value.size), value)


def _power(base: Number, exponent: Number) -> Number:
    if type(exponent) in (float, int) and exponent in range(-4, 7):
        product = reduce(np.multiply, [base] * abs(int(exponent)), 1.0)
        return 1 / product if exponent < 0 else product
    return _operation(codes.POWER, base, exponent)


def _where(condition: Number, one: Number, other: Number) -> Any:
    def kept(wanted: Number, number: Number) -> Number:
        is_plain = type(wanted) is not Traced and type(number) is not Traced
        return np.where(wanted, number, 0.0) if is_plain else _operation(codes.KEEP, wanted, number)

    return kept(condition, one) + kept(1.0 - condition, other)


def _matmul(number: Traced, matrix: Array) -> Traced:
    """Of a traced number's last axis with a plain vector or matrix."""
    value, columns = np.atleast_1d(number.value @ matrix), matrix.reshape(len(matrix), -1)
    inner, outer = columns.nonzero()
    rows = np.arange(number.value.size // len(matrix))[:, None]
    targets, sources = rows * columns.shape[1] + outer, rows * len(matrix) + inner
    return number.recorder.linear(number, targets, sources, columns[inner, outer], value)


def _concatenate(parts: Sequence[Number], axis: int = 0) -> Number:
    whole = np.concatenate([p.value if type(p) is Traced else p for p in parts], axis)
    ends = np.cumsum([np.shape(part)[axis] for part in parts])[:-1]
    places = np.split(np.arange(whole.size).reshape(whole.shape), ends, axis)
    total: Number = 0
    for part, own in zip(parts, places, strict=True):
        alone = np.zeros(whole.shape)
        alone.flat[own] = whole.flat[own]
        total += part.recorder.linear(part, own, part._places(), 1.0, alone) if varies(part) else alone
    return total


_FORMULAS: dict[Any, Callable[..., Any]] = {
    **{ufunc: partial(_operation, code) for code, ufunc in _VALUE_OF.items()},
    np.power: _power,
    np.matmul: _matmul,
    np.where: _where,
    np.concatenate: _concatenate,
    np.square: lambda x: x * x,
    np.negative: lambda x: -x,
    np.absolute: abs,
    np.sign: lambda x: (x > 0) - (x < 0),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.arccos: lambda x: np.pi / 2 - np.arcsin(x),
    np.degrees: lambda x: x * (180 / np.pi),
    np.radians: lambda x: x * (np.pi / 180),
    np.less: partial(_operation, codes.LESS),
    np.greater: lambda a, b: _operation(codes.LESS, b, a),
    np.less_equal: lambda a, b: ~_operation(codes.LESS, b, a),
    np.greater_equal: lambda a, b: ~_operation(codes.LESS, a, b),
    np.minimum: lambda a, b: _where(np.less(a, b), a, b),
    np.maximum: lambda a, b: _where(np.less(a, b), b, a),
    np.bitwise_and: lambda a, b: a * b,
    np.bitwise_or: lambda a, b: a + b - a * b,
    np.real: lambda x: x,
    np.atleast_1d: lambda x: x,
    np.shape: lambda x: x.shape,
    np.size: lambda x: x.value.size,
    np.sum: Traced.sum,
    np.any: Traced.any,
    np.all: Traced.all,
}
_OPERATORS = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power}
for _name, _ufunc in (_OPERATORS | {"matmul": np.matmul, "and": np.bitwise_and, "or": np.bitwise_or}).items():
    setattr(Traced, f"__{_name}__", lambda self, other, formula=_FORMULAS[_ufunc]: formula(self, other))
    setattr(Traced, f"__r{_name}__", lambda self, other, formula=_FORMULAS[_ufunc]: formula(other, self))


class _Watched(Mapping[str, Number]):
    """The plain values, which note those that are read."""

    def __init__(self, values: Values) -> None:
        self._values = values
        self.read: dict[str, Number] = {}

    def __getitem__(self, name: str) -> Number:
        value = self.read[name] = self._values[name]
        return value.value.item() if type(value) is Traced else value

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class _AsRecorded(dict[str, Number]):
    def __missing__(self, name: str) -> Number:
        raise OffTheTape


class _Call(NamedTuple):
    """`values` are those that the formula read, and `results` the nodes that it fills."""

    formula: Formula
    values: dict[str, Number]
    numbers: Sequence[Number]
    results: list[Traced]

    def fill(self, replay: Replay, node: int) -> None:
        rows, memory = replay.rows, replay.memory
        moving = np.flatnonzero(rows[node, 1:] >= 0) + 1

        def stepped(number: Number, is_single: bool = False) -> Number:
            if type(number) is not Traced:
                return number
            starts, size = rows[number.node], number.value.size
            value = memory[starts[0] : starts[0] + size]
            if (own := starts[moving]).max(initial=-1) < 0:
                return value.item() if is_single else value.copy()
            return value + 1j * np.where(
                own[:, None] >= 0, memory[own[:, None] + np.arange(size)] * COMPLEX_STEP, 0
            )

        values = _AsRecorded({name: stepped(number, True) for name, number in self.values.items()})
        found = self.formula(values, *map(stepped, self.numbers))
        for result, number in zip(self.results, found, strict=True):
            start, size = rows[result.node, 0], result.value.size
            block = memory[start : start + size * (1 + len(moving))].reshape(-1, size)
            block[0], block[1:] = value_of(number), gradient_of(number) if varies(number) else 0.0


class Recording(NamedTuple):
    tape: Tape
    calls: dict[int, _Call]

    def answer(self, replay: Replay, node: int) -> None:
        self.calls[node].fill(replay, node)


class Recorder:
    def __init__(self) -> None:
        self._nodes: list[tuple[int, int, int, int]] = []
        self._constants: list[Any] = [np.empty(0)]
        self._constant_count = 0
        self._scalars: dict[float, int] = {}
        self._links: list[Array] = [np.empty((3, 0))]
        self._calls: dict[int, _Call] = {}

    def add(self, code: int, first: int, second: int, size: int) -> int:
        self._nodes.append((code, first, second, size))
        return len(self._nodes) - 1

    def input(self, number: int, value: float) -> Traced:
        return Traced(self, self.add(codes.INPUT, number, -1, 1), np.array([value]))

    def node_of(self, number: Number, shape: tuple[int, ...] | None = None) -> int:
        """As one number, or as many as the `shape` has."""
        if type(number) is Traced:
            return (number if shape in (None, number.value.shape) else number.spread(shape or ())).node
        if isinstance(number, float | int):
            if (node := self._scalars.get(number)) is None:
                node = self._scalars[number] = self._constant((number,))
            return node
        is_whole = number.size == 1 or shape in (None, number.shape)
        whole = number if is_whole else np.broadcast_to(number, shape or ())
        return self._constant(whole.astype(float, casting="same_kind").ravel())

    def _constant(self, flat: Any) -> int:
        self._constants.append(flat)
        self._constant_count += len(flat)
        return self.add(codes.CONSTANT, self._constant_count - len(flat), -1, len(flat))

    def linear(self, number: Traced, targets: Array, sources: Array, weights: Number, value: Array) -> Traced:
        """Element `targets[n]` of the result gets `weights[n]` times element `sources[n]` of the `number`."""
        links = np.empty((3, *sources.shape))
        links[0], links[1], links[2] = targets.reshape(sources.shape), sources, weights
        self._links.append(links.reshape(3, -1))
        return Traced(self, self.add(codes.LINEAR, number.node, len(self._links) - 2, value.size), value)

    def record(self, formula: Formula, values: Values, *numbers: Number) -> list[Number]:
        """formula(values, *numbers), step by step if it can be followed, and otherwise as one call."""
        mark = len(self._nodes)
        try:
            return list(formula(values, *numbers))
        except Exception:  # What is wrong with the values themselves is raised again, in plain numbers.
            del self._nodes[mark:]
            self._scalars.clear()
        watched = _Watched(values)
        found = list(formula(watched, *(one.value if type(one) is Traced else one for one in numbers)))
        traced = [one for one in (*watched.read.values(), *numbers) if type(one) is Traced]
        if not traced:
            return found
        # Their sum is never read. It only depends on all that they do.
        joined = reduce(operator.add, (one if one.value.size == 1 else one.sum() for one in traced))
        call, arrays = (
            self.add(codes.CALL, -1, joined.node, 0),
            [np.array(one, float, ndmin=1) for one in found],
        )
        results = [Traced(self, self.add(codes.RESULT, call, -1, one.size), one) for one in arrays]
        self._calls[call] = _Call(formula, watched.read, numbers, results)
        return list(results)

    def finish(self, sections: Sequence[Sequence[Number]]) -> Recording:
        outputs = np.array([self.node_of(number) for section in sections for number in section], np.int64)
        links = np.concatenate(self._links, axis=1)
        tape = Tape(
            nodes=np.array(self._nodes, np.int64),
            constants=np.concatenate(self._constants),
            runs=np.cumsum([part.shape[1] for part in self._links]),
            links=np.array(links[:2].T, np.int64, order="C"),
            weights=links[2],
            outputs=outputs,
            sections=np.cumsum([0, *map(len, sections)]),
        )
        calls = self._calls
        self.__dict__.clear()  # The calls' numbers refer to this recorder, which is no longer needed.
        return Recording(tape, calls)
