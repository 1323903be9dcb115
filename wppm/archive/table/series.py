"""The columns that need the whole series: masks for absent phases, lattice strains and broken frames."""

import re
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wppm.archive.table.choosing import value_of_column
from wppm.archive.table.spool import Spool
from wppm.core.arrays import Array
from wppm.core.errors import InputError, suggest
from wppm.core.findings import voids
from wppm.core.metadata import GROUPING, converted, read_value, unit_of
from wppm.core.names import Name, named

_COMPANIONS = (".esd", ".uncertainty", ".low", ".high")
_SLIGHT_RISE = 0.02  # Of GoF: to the test for spikes, no esd is smaller.


class Tabulated(Protocol):
    arrays: Spool
    units: dict[str, str]
    held: set[str]
    metadata: list[str]


def add_series_columns(columns: Tabulated, reference: str | None = None) -> None:
    """`reference` is the frame of no lattice strain: an index, a file's name, or as in "stress=0"."""
    groups = groups_of(columns)
    _mask_absent(columns)
    _mask_beside_limits(columns)
    _add_lattice_strains(columns, groups, reference)
    _flag_breaks(columns, groups)


def values_of(columns: Tabulated) -> list[str]:
    """The names of the fits' values, as against metadata."""
    return [name for name in columns.units if f"{name}.esd" in columns.arrays]


def grouping_of(columns: Tabulated) -> list[str]:
    """The metadata that part the rows into series, such as one for each sector."""
    return [name for name in GROUPING if name in columns.metadata]


def groups_of(columns: Tabulated) -> list[Array]:
    """The rows of each bank or sector. One exposure in many sectors is itself the series.

    A file that could not be read tells no bank or sector, and is a missing frame of each.
    """
    count, groups = columns.arrays.rows, dict[object, list[int]]()
    keys = [list(map(str, columns.arrays[name].tolist())) for name in grouping_of(columns)]
    status, sources, unread = columns.arrays["status"], columns.arrays["source"], list[int]()
    for index, key in enumerate(zip(*keys, strict=True)):
        is_unread = status[index] == "failed" and set(key) <= {"nan", ""}
        (unread if is_unread else groups.setdefault(key, [])).append(index)
    if not 1 < len(groups) < count - len(unread):
        return [np.arange(count)]
    for index in unread:
        # Where only one scan of the file is lost, it is missed by those that have that scan of the others.
        scan = re.search(r"#\d+$", sources[index])
        own = [rows for rows in groups.values() if scan and sources[rows[0]].endswith(scan[0])]
        for rows in own or groups.values():
            rows.append(index)
    return [np.sort(rows) for rows in groups.values()]


def level_of(values: Array) -> str:
    """A group's bank or sector in words, from its rows' values. That of an unread file is empty."""
    texts = (one if isinstance(one, str) else f"{one:g}" for one in values.tolist())
    return next((text for text in texts if text not in ("nan", "")), "")


def _warn(columns: Tabulated, rows: Array, code: str) -> None:
    warnings = columns.arrays["warnings"]
    for index in np.flatnonzero(rows).tolist():
        if code not in warnings[index].split():
            warnings[index] = f"{warnings[index]} {code}".lstrip()
    columns.arrays["warnings"] = warnings


def _insert(columns: Tabulated, name: str, values: Array) -> None:
    """Behind the other values."""
    names = list(columns.arrays)
    names.insert(names.index(columns.metadata[0] if columns.metadata else "error"), name)
    columns.arrays[name] = values
    columns.arrays.arrange({name: name for name in names})


def _is_amount(name: Name) -> bool:
    """These tell how little there is of an absent phase."""
    shares = ("scale", "weight_fraction", "volume_fraction", "detection_limit")
    return name.key in ("present", "amount", "intensity") or (name.role == "structure" and name.key in shares)


def _mask_absent(columns: Tabulated) -> None:
    arrays = columns.arrays
    owned = {name: named(name) for name in values_of(columns)}
    for phase in dict.fromkeys(
        n.phase for n in owned.values() if n.phase and n.key in ("intensity", "scale")
    ):
        name, code = f"{phase}.present", f"phase-absent:{phase}"
        if name not in arrays:
            _insert(columns, name, np.full(arrays.rows, np.nan))
            columns.units[name] = ""
        present = arrays[name]
        for companion in _COMPANIONS:
            arrays.pop(name + companion, None)
        # An older archive has only the warning.
        if (unknown := np.isnan(present) & (arrays["status"] != "failed")).any():
            present[unknown] = [code not in warnings.split() for warnings in arrays["warnings"][unknown]]
            arrays[name] = present
        if not (absent := present == 0).any():
            continue
        _warn(columns, absent, code)
        masked = {name for name, n in owned.items() if n.owner == phase and not _is_amount(n)} - columns.held
        for column in arrays:
            if column in masked or value_of_column(column) in masked:
                arrays[column] = np.where(absent, np.nan, arrays[column])


def _mask_beside_limits(columns: Tabulated) -> None:
    """Where a size is only a limit, the other sizes have run away with it."""
    arrays, names = columns.arrays, set(values_of(columns)) - columns.held
    for subject in (name for name in names if f"{name}.lower_limit" in arrays):
        rows = np.array([f"size-unresolved:{subject}" in text.split() for text in arrays["warnings"]], bool)
        lost = {name for name in names - {subject} if voids("size-unresolved", subject, name)}
        for column in arrays:
            if value_of_column(column) in lost and not column.endswith((".low", ".high")):
                arrays[column] = np.where(rows, np.nan, arrays[column])


def _reference_rows(columns: Tabulated, groups: list[Array], reference: str) -> list[int | None]:
    """One for each group."""
    name, is_condition, wanted = (part.strip() for part in reference.partition("="))
    files = [source.replace("\\", "/") for source in columns.arrays["source"]]
    pattern = re.compile(rf"(?:.*/)?{re.escape(reference)}(?:#\d+)?")
    index = next((index for index, file in enumerate(files) if pattern.fullmatch(file)), None)
    if index is None and is_condition:
        numeric = [other for other in columns.metadata if columns.arrays[other].dtype.kind == "f"]
        if name not in numeric:
            hint = suggest(name, numeric) if numeric else "Add some with `log=` or `names=`."
            raise InputError(f'`reference=`: "{name}" is not among the numbers in the metadata. {hint}')
        value, unit = read_value(wanted), columns.units.get(name, "")
        target = None if isinstance(value, str) else converted(value, unit_of("", value) or unit, unit)
        if target is None:
            raise InputError(f'`reference=`: "{wanted}" is no value of {name}. Write, for example, {name}=0.')
        distance = np.nan_to_num(np.abs(columns.arrays[name] - target), nan=np.inf)
        distance[columns.arrays["status"] == "failed"] = np.inf
        return [
            int(rows[distance[rows].argmin()]) if distance[rows].min() < np.inf else None for rows in groups
        ]
    if index is None and not (reference.isdecimal() and (index := int(reference)) < len(files)):
        raise InputError(
            f'`reference=`: there is no pattern "{reference}" among the {len(files)}. Give a file\'s name, '
            "an index from 0, or a condition such as stress=0."
        )
    rank = next(rows.tolist().index(index) for rows in groups if index in rows)
    return [int(rows[rank]) if rank < len(rows) else None for rows in groups]


def _add_lattice_strains(columns: Tabulated, groups: list[Array], reference: str | None) -> None:
    arrays = columns.arrays
    spacings = [n for n in values_of(columns) if (named(n).role, named(n).key) == ("reflections", "d")]
    chosen = _reference_rows(columns, groups, reference) if reference and spacings else None
    for name in spacings:
        d, esd = arrays[name], arrays[f"{name}.esd"]
        bases = np.full(len(d), -1)
        for place, rows in enumerate(groups):
            first = next(iter(rows[np.isfinite(d[rows] + esd[rows])].tolist()), None)
            bases[rows] = -1 if (base := chosen[place] if chosen else first) is None else base
        d0 = np.where(bases >= 0, d[bases], np.nan)
        # The calibration's error is the same in both frames, and cancels.
        common = np.nan_to_num(arrays.get(f"{name}.budget.instrument", 0.0))
        total = np.sqrt(np.maximum(arrays[f"{name}.uncertainty"] ** 2 - common**2, esd**2))
        strain = named(name).beside("lattice_strain")
        columns.units[strain] = ""
        _insert(columns, strain, d / d0 - 1)
        for suffix, errors in ((".esd", esd), (".uncertainty", total)):
            _insert(
                columns, strain + suffix, np.hypot(errors, errors[bases]) / d0 * (bases != np.arange(len(d)))
            )


_FAR = 6.0
_NEIGHBOURS = 3  # To either side. Their median stands even if one of them is wrong too.
_STEPS_AROUND = 6
_ABRUPT = 0.75
_FEWEST = 5


def _running_median(values: Array, width: int) -> Array:
    """Of each `width` consecutive values that are not NaN, as quickly as a sort."""
    windows = np.sort(sliding_window_view(values, width), axis=1)
    counts, rows = np.maximum(np.isfinite(windows).sum(axis=1), 1), np.arange(len(windows))
    return (windows[rows, (counts - 1) // 2] + windows[rows, counts // 2]) / 2


def spikes(values: Array, esds: Array, only_rises: bool = False) -> Array:
    """Which values lie beyond those before and after them, by far more than their esd and the usual step.

    A trend, its turning point and a jump that lasts are therefore no spikes. The first and the last value
    may be either, and are judged only with `only_rises`, which is for a quantity that should stay level.
    """
    found, known = np.zeros(len(values), bool), np.isfinite(values) & (esds > 0)
    values, esds = values[known], esds[known]
    if len(values) < _FEWEST:
        return found
    sides = _running_median(np.pad(values, _NEIGHBOURS, constant_values=np.nan), _NEIGHBOURS)
    before, after = sides[: len(values)], sides[_NEIGHBOURS + 1 :]
    if only_rises:
        excess = values - np.fmax(before, after)
    else:
        excess = np.maximum(values - np.maximum(before, after), np.minimum(before, after) - values)
    steps = np.abs(np.diff(values))
    around = _running_median(np.pad(steps, _STEPS_AROUND, constant_values=np.nan), 2 * _STEPS_AROUND)
    # A spike of one or two frames rises in one step and falls in one, unlike the crest of a wave.
    longest = sliding_window_view(np.pad(steps, 2), 2).max(axis=1)
    lesser = np.minimum(longest[:-2], longest[2:])
    lesser[[0, -1]] = steps[[0, -1]]
    is_abrupt = lesser > _ABRUPT * excess
    found[known] = is_abrupt & (excess > _FAR * np.maximum(np.maximum(around, np.median(steps)), esds))
    return found


def _judged(columns: Tabulated) -> Iterator[tuple[str, Array, Array]]:
    arrays = columns.arrays
    by_chance = 1 / np.sqrt(2 * np.maximum(arrays["points"] - arrays["free"], 1))
    yield "gof", arrays["gof"], arrays["gof"] * np.maximum(by_chance, _SLIGHT_RISE)
    for name in values_of(columns):
        is_of_a_line = named(name).key in ("intensity", "shift", "lattice_strain")
        if not (name in columns.held or named(name).owner == "background" or is_of_a_line):
            yield name, arrays[name], arrays[f"{name}.esd"]


def _flag_breaks(columns: Tabulated, groups: list[Array]) -> None:
    arrays, count = columns.arrays, columns.arrays.rows
    broken: list[list[str]] = [[] for _ in range(count)]
    for name, values, esds in _judged(columns):
        for rows in groups:
            for index in rows[spikes(values[rows], esds[rows], only_rises=name == "gof")].tolist():
                broken[index].append(name)
    arrays["breaks"] = np.array([" ".join(names) for names in broken], dtype=object)
    _warn(columns, arrays["breaks"] != "", "breaks-series")
