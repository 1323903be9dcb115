"""NeXus and plain HDF5: one pattern, or a stack that is read frame by frame."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeGuard

import h5py
import hdf5plugin  # noqa: F401  Registers the compression filters of beamline files.
import numpy as np

from wppm.arrays import Array
from wppm.errors import InputError
from wppm.findings import Finding
from wppm.formats import limits
from wppm.formats.header import stated
from wppm.formats.labels import axis_of, in_angstrom, in_kelvin, names_axis
from wppm.formats.patternfile import PatternFile
from wppm.formats.text import printable
from wppm.pattern import Pattern

_SIGNALS = ("intensity", "intensities", "i", "counts", "data", "y", "signal", "pattern", "patterns")
_ERRORS = ("errors", "error", "sigma", "sigmas", "esd", "e")
_KEV_ANGSTROM = 12.398419843


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, MemoryError) as error:
        cause = printable(str(error))
        if "lock" in cause.split():
            raise InputError(f"{source}: another program is writing this file. Wait, or copy it.") from None
        state = "truncated" if "truncated" in cause else "damaged"
        raise InputError(f"{source}: the HDF5 file is {state} ({cause}). Copy it again.") from None


def open_nexus(path: Path, dataset: str | None) -> PatternFile:
    source = str(path)
    with _refusing_damage(source):
        # The cache holds a whole chunk of frames, which would else be unpacked again for each of them.
        file = h5py.File(path, "r", rdcc_nbytes=64 << 20, locking="best-effort")
        try:
            stacks = _choose(file, dataset, source)
        except BaseException:
            file.close()
            raise
    starts = [0, *accumulate(stack.frames for stack in stacks)]

    def read(index: int) -> Pattern:
        which = bisect_right(starts, index) - 1
        with _refusing_damage(source):
            return stacks[which].read(index - starts[which])

    return PatternFile("nexus", starts[-1], read, file.close)


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)


def _attribute(node: h5py.HLObject, *names: str) -> str:
    return next((_text(node.attrs[name]) for name in names if name in node.attrs), "")


def _numeric(node: Any) -> TypeGuard[h5py.Dataset]:
    return isinstance(node, h5py.Dataset) and node.shape is not None and node.dtype.kind in "iuf"


def _children(group: h5py.Group) -> dict[str, Any]:
    return {_text(name): node for name in group if (node := group.get(name)) is not None}


def _groups(root: h5py.Group, source: str) -> Iterator[tuple[h5py.Group, dict[str, Any]]]:
    """Each group once, the shallow ones first, with its children."""
    queue, seen, objects = [root], {root.id}, 0
    for group in queue:
        objects += len(group)
        limits.check_limit(objects, limits.HDF5_OBJECTS, "HDF5 objects or more", source)
        children = _children(group)
        yield group, children
        for node in children.values():
            if isinstance(node, h5py.Group) and node.id not in seen:
                seen.add(node.id)
                queue.append(node)


def _signal(group: h5py.Group, children: dict[str, Any]) -> h5py.Dataset | None:
    arrays = {name: node for name, node in children.items() if _numeric(node) and node.ndim and node.size}
    if (name := _attribute(group, "signal")) in arrays:
        return arrays[name]
    marked = [node for node in arrays.values() if _attribute(node, "signal") == "1"]
    by_lower = {name.lower(): node for name, node in arrays.items()}
    return next(iter(marked + [by_lower[name] for name in _SIGNALS if name in by_lower]), None)


def _label(name: str, node: h5py.Dataset) -> str:
    return f"{name} {_attribute(node, 'long_name')} {_attribute(node, 'units', 'unit')}"


def _position(signal: h5py.Dataset, group: h5py.Group) -> tuple[str, h5py.Dataset, int] | None:
    """The label and dataset of the positions, and the dimension of `signal` along which they run."""
    written = group.attrs.get("axes", signal.attrs.get("axes", ""))
    declared = [part for name in np.ravel(written) for part in re.split("[:,]", _text(name))]
    found = []
    for name, node in _children(group).items():
        if not _numeric(node) or node == signal or not node.ndim or node.shape[-1] < 2:
            continue
        dimensions = [d for d, size in enumerate(signal.shape) if size == node.shape[-1]]
        if not dimensions or (node.size != node.shape[-1] and node.shape != signal.shape):
            # Time of flight comes as the edges of its bins.
            if name in declared and re.search("tof|flight", name):
                return name, node, signal.ndim - 1
            continue
        place = declared.index(name) if name in declared and len(declared) == signal.ndim else -1
        dimension = place if place in dimensions else dimensions[-1]
        label = _label(name, node)
        marked = name in declared or "axis" in node.attrs
        radial = names_axis(label) and not re.search("(?i)azim|chi|phi|omega|eta\\b(?<!theta)", name)
        if radial or (marked and dimension == signal.ndim - 1) or name.lower() in ("x", "radial"):
            found.append(((radial, marked, dimension), (label, node, dimension)))
    return max(found, key=lambda item: item[0])[1] if found else None


def _default(file: h5py.File) -> str:
    node = file
    for _ in range(10):
        child = node.get(name) if (name := _attribute(node, "default")) else None
        if not isinstance(child, h5py.Group):
            break
        node = child
    return _text(node.name)


def _choose(file: h5py.File, dataset: str | None, source: str) -> "list[_Stack]":
    root = file.get(dataset) if dataset else file
    if _numeric(root) and root.ndim and root.size:
        if position := _position(root, root.parent):
            return [_Stack(root, root.parent, position, source)]
        raise InputError(
            f'{source}: "{dataset}" has no 2θ, Q or d of the same length beside it. Name the integrated '
            "pattern, not a detector image."
        )
    found: dict[str, _Stack] = {}
    for group, children in _groups(root if isinstance(root, h5py.Group) else file, source):
        signal = _signal(group, children)
        if signal is not None and (position := _position(signal, group)):
            found[_text(group.name)] = _Stack(signal, group, position, source)
    if not found:
        raise InputError(
            f"{source}: this NeXus/HDF5 file is empty of patterns{f' under {dataset}' if dataset else ''}: "
            "no group holds intensities with their 2θ, Q or d. Integrate the images again, or name the "
            "intensities with pattern.dataset (--dataset)."
        )
    if not isinstance(root, h5py.Group):
        offered = printable(", ".join(stack.name for stack in found.values()), 300)
        raise InputError(f'{source}: there is no pattern at "{dataset}". Choose from: {offered}.')
    plotted = {name: s for name, s in found.items() if _attribute(s.group, "NX_class") == "NXdata"} or found
    radial = {name: s for name, s in plotted.items() if names_axis(s.label)} or plotted
    chosen = name if (name := _default(file)) in radial else next(iter(radial))
    # Entries that differ only in their number are the scans of one series.
    series = sorted((n for n in radial if re.sub(r"\d+", "", n) == re.sub(r"\d+", "", chosen)), key=_natural)
    stacks = [radial[name] for name in series]
    signals = {stack.signal.id for stack in stacks}
    if others := [stack.name for stack in radial.values() if stack.signal.id not in signals]:
        message = (
            f"{source}: read {stacks[0].name}; the file also holds {printable(', '.join(others))}. "
            "Choose with pattern.dataset (--dataset)."
        )
        for stack in stacks:
            stack.warnings.append(Finding("several-datasets", None, message))
    return stacks


def _natural(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,18}", name)]


class _Stack:
    """A dataset of intensities, whose other dimensions count frames."""

    def __init__(
        self, signal: h5py.Dataset, group: h5py.Group, position: tuple[str, h5py.Dataset, int], source: str
    ) -> None:
        self.signal, self.group, self.source = signal, group, source
        self.name = printable(_text(signal.name))
        self.label, self.position, self.dimension = position
        self.shape = tuple(size for d, size in enumerate(signal.shape) if d != self.dimension)
        self.frames = math.prod(self.shape)
        self.warnings: list[Finding] = []
        limits.check_limit(self.frames, limits.FRAMES, "frames", source)

    def _checked(self, node: h5py.Dataset) -> h5py.Dataset:
        chunk = math.prod(node.chunks or (1,)) * node.dtype.itemsize
        limits.check_limit(chunk, 5 * limits.FILE_BYTES, "bytes in one HDF5 chunk", self.source)
        return node

    @cached_property
    def x(self) -> Array | None:
        """The positions, if all frames share them."""
        limits.check_limit(self.position.shape[-1], limits.POINTS, "points", self.source)
        self._checked(self.signal)
        shared = self._checked(self.position).size == self.position.shape[-1]
        return self.position[()].ravel() if shared else None

    @cached_property
    def errors(self) -> h5py.Dataset | None:
        name = self.name.rpartition("/")[2]
        by_lower = {key.lower(): node for key, node in _children(self.group).items()}
        names = (f"{name}_errors", _attribute(self.signal, "uncertainties"), f"{name}_error", *_ERRORS)
        nodes = (by_lower.get(name.lower()) for name in names)
        return next((self._checked(n) for n in nodes if _numeric(n) and n.shape == self.signal.shape), None)

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What the entry says of the measurement: a value, or an array with one for each frame."""
        parts = self.name.strip("/").split("/")
        entry = self.signal.file.get(parts[0]) if len(parts) > 1 else None
        facts: dict[str, Any] = {}
        for group, children in _groups(entry if isinstance(entry, h5py.Group) else self.group, self.source):
            kind = _attribute(group, "NX_class")
            for name, node in children.items():
                if not isinstance(node, h5py.Dataset) or node.size not in (1, self.frames):
                    continue
                key = _fact_name(name.lower(), _text(group.name).rpartition("/")[2].lower(), kind)
                per_frame = self.frames > 1 and node.size == self.frames and kind in ("NXsample", "NXdata")
                if key is None and (per_frame or (group == self.group and node.size > 1)):
                    key = printable(name, 60) if node not in (self.position, self.signal) else None
                if key and key not in facts and (value := self._fact(key, node)) is not None:
                    facts[key] = value
        if "energy" in facts:
            facts.setdefault("wavelength", facts.pop("energy"))
        return facts

    def _fact(self, key: str, node: h5py.Dataset) -> Any:
        if not _numeric(node):
            is_text = h5py.check_string_dtype(node.dtype) and node.dtype.itemsize < 10_000
            return _text(node[()]) if is_text and node.size == 1 and key in _TEXTS else None
        values = self._checked(node)[()].astype(float).ravel()
        unit = _attribute(node, "units", "unit")
        if key == "energy":
            return _KEV_ANGSTROM / values * (1000 if unit == "eV" else 1) if unit in ("eV", "keV") else None
        if key == "wavelength":
            return values * (in_angstrom(values[0], unit) or math.nan) / values[0]
        if key in ("time", "counting_time"):
            return values * {"ms": 1e-3, "min": 60.0, "h": 3600.0}.get(unit, 1.0)
        return values + in_kelvin(0.0, unit) if key == "temperature" else values

    def read(self, index: int) -> Pattern:
        axis = axis_of(self.label, self.source)
        where: list[Any] = [int(i) for i in np.unravel_index(index, self.shape)] if self.shape else []
        where.insert(self.dimension, slice(None))
        x = self.position[tuple(where)] if self.x is None else self.x
        metadata = stated(
            **{
                key: value if isinstance(value, str) else float(value[index % len(value)])
                for key, value in self.facts.items()
            }
        )
        wavelength = metadata.pop("wavelength", None)
        if axis.quantity and not axis.name:
            metadata["quantity"] = axis.quantity
        return Pattern(
            x.astype(float) * axis.factor,
            self.signal[tuple(where)],
            None if self.errors is None else self.errors[tuple(where)],
            axis=axis.name,
            wavelength=in_angstrom(wavelength) if isinstance(wavelength, float) else None,
            metadata=metadata,
            source=self.source,
            warnings=self.warnings,
        )


_TEXTS = ("title", "start_time", "sample")


def _fact_name(name: str, parent: str, kind: str) -> str | None:
    if name in ("wavelength", "lambda", "incident_wavelength"):
        return "wavelength"
    if name in ("energy", "incident_energy") and kind in ("NXmonochromator", "NXbeam", "NXcrystal"):
        return "energy"
    if name in ("temperature", "sample_temperature") or (
        name == "value" and parent.startswith("temperature")
    ):
        return "temperature" if kind not in ("NXdetector", "NXcrystal", "NXmonochromator") else None
    if name in ("count_time", "exposure_time") or (name == "time" and kind in ("NXdetector", "NXpsd")):
        return "counting_time"
    if name in ("name", "sample_name") and kind == "NXsample":
        return "sample"
    if name == "data" and kind == "NXmonitor":
        return "monitor"
    return name if name in ("time", "title", "start_time") else None
