"""Contrast factors of dislocations, from elastic constants and a slip system."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wppm.core.arrays import Array, Number, Values
from wppm.core.errors import InputError, OutsideModel
from wppm.core.section import Document, Section
from wppm.crystal.anisotropy import Invariant, customary_form, lowest_reflections
from wppm.crystal.elasticity import cartesian_axes, contrast_tensor, read_stiffness
from wppm.crystal.invariants import PROBES
from wppm.crystal.lattice import CELL_KEYS, Crystal, read_crystal, read_symmetry
from wppm.crystal.slip import (
    AVERAGES,
    HCP,
    SUB_SLIP,
    Part,
    parse_direction,
    parse_indices,
    parse_slip,
    parse_vector,
    parts_of,
    usual_space_group,
)
from wppm.crystal.slip_shares import shares_of

LISTED = 10
# Round half a loop. The mean of a smooth periodic function converges exponentially.
_SEGMENTS = 24
_KEPT_TENSORS = 200
_TENSORS: dict[tuple[object, ...], Array] = {}


class Medium:
    """An elastic crystal, from the key `elastic` and the cell at the values `cell`."""

    def __init__(self, section: Section, crystal: Crystal, cell: Values) -> None:
        if not section.has("elastic"):
            raise section.missing("elastic", "Give them as elastic = { c11 = 169, c12 = 122, c44 = 75.3 }.")
        self.symmetry = crystal.symmetry
        self.axes = cartesian_axes(self.symmetry, crystal.plain_cell(cell))
        self.stiffness = read_stiffness(section.section("elastic"), self.symmetry, self.axes)
        self.reciprocal = np.linalg.inv(self.axes)
        self._of_indices: dict[tuple[bytes, bool], Array] = {}

    def tensor(self, parts: Sequence[Part]) -> Array:
        """The mean `contrast_tensor`. It is kept, since a search reads one config many times."""
        key = (self.symmetry, self.axes.tobytes(), self.stiffness.tobytes(), *parts)
        if (tensor := _TENSORS.get(key)) is None:
            if len(_TENSORS) > _KEPT_TENSORS:
                _TENSORS.clear()
            tensor = _TENSORS[key] = self._mean_tensor(parts)
        return tensor

    def _mean_tensor(self, parts: Sequence[Part]) -> Array:
        """A round loop counts as its straight segments."""
        tensors = []
        for part in parts:
            slip = parse_slip(part.notation, self.symmetry, part.character == "loops")
            burgers, normals = self.axes @ slip.burgers, slip.planes @ self.reciprocal
            lines = np.cross(normals, burgers) if part.character == "edge" else burgers[None]
            if part.character == "loops":
                turns = np.arange(_SEGMENTS) * (np.pi / _SEGMENTS)
                circle = np.column_stack([np.cos(turns), np.sin(turns)])
                # A family of planes has each twice, with opposite signs.
                chosen = normals[: max(len(normals) // 2, 1)]
                lines = np.concatenate([circle @ np.linalg.svd(normal[None])[2][1:] for normal in chosen])
            tensors.append(
                np.mean([contrast_tensor(self.stiffness, burgers, line) for line in lines], axis=0)
            )
        return np.average(tensors, axis=0, weights=[part.weight for part in parts])

    def factors(self, tensor: Array, hkl: Array, averaged: bool = True) -> Array:
        """For rows of Miller indices; if `averaged`, over all that the Laue group makes equivalent."""
        if (of_indices := self._of_indices.get(key := (tensor.tobytes(), averaged))) is None:
            frames = (self.symmetry.rotations if averaged else np.eye(3)[None]) @ self.reciprocal
            doubled = np.einsum("rai,rbj->rabij", frames, frames).reshape(-1, 9, 9)
            of_indices = np.mean(doubled @ tensor.reshape(9, 9) @ doubled.swapaxes(1, 2), axis=0)
            self._of_indices[key] = of_indices
        unit = hkl / np.linalg.norm(hkl @ self.reciprocal, axis=1, keepdims=True)
        pairs = (unit[:, :, None] * unit[:, None, :]).reshape(-1, 9)
        mean = np.sum(pairs @ of_indices * pairs, axis=1)
        return np.where(mean > 1e-14, mean, 0.0)


class SlipContrast:
    """C̄ of one slip system or kind of loop. Its `characters` are "edge" and "screw", or only "mean"."""

    def __init__(self, section: Section, crystal: Crystal, cell: Values) -> None:
        """From the keys `elastic` and `slip`, for the cell at the values `cell`."""
        self.crystal = crystal
        text = section.text("slip")
        if text is None:
            raise section.missing("slip", 'Give a name or a slip system, such as slip = "1/2<110>{111}".')
        try:
            parts = parts_of(text, crystal.symmetry)
            first = next(iter(parts.values()))[0]
            self.slip = parse_slip(first.notation, crystal.symmetry, first.character == "loops")
        except ValueError as error:
            raise section.error("slip", str(error)) from None
        self.characters = tuple(parts)
        self.notation = text.strip() if "mean" in parts else self.slip.notation
        self._medium = Medium(section, crystal, cell)
        self._tensors = {character: self._medium.tensor(own) for character, own in parts.items()}

    def burgers_length(self, values: Values) -> Number:
        """In nm, analytic in the cell."""
        a, b, c, *angles = self.crystal.dimensions(values)
        u, v, w = (index * edge for index, edge in zip(self.slip.burgers, (a, b, c), strict=True))
        ca, cb, cg = (np.cos(angle * (np.pi / 180)) for angle in angles)
        return 0.1 * np.sqrt(u * u + v * v + w * w + 2 * (v * w * ca + w * u * cb + u * v * cg))

    def factors(self, character: str, hkl: Array) -> Array:
        """For rows of Miller indices."""
        return self._medium.factors(self._tensors[character], hkl)


def contrast(
    slip: str,
    elastic: Mapping[str, float],
    *,
    space_group: str | int | None = None,
    cell: Mapping[str, float] | None = None,
    reflections: Iterable[Sequence[int] | str] | None = None,
    line: Sequence[int] | str | None = None,
    coefficients: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """Average contrast factors of edge and screw dislocations, as `wppm contrast --json` prints them.

    Args:
        slip: A name such as "fcc" or "basal", which implies a space group, or a Burgers vector and a plane
            such as "1/2<110>{111}". Add " loops" for loops in that plane.
        elastic: c11, c12, … in any one unit.
        space_group: Needed unless `slip` is a name.
        cell: Those of a, b, c (Å), alpha, beta and gamma (degrees) that the space group leaves free. A cubic
            crystal needs it only for the length of the Burgers vector.
        reflections: Their indices. The default is the first ten.
        line: The direction of one dislocation, for its own factors. `slip` is then its Burgers vector.
        coefficients: Measured a1 and a2, for the shares of ⟨a⟩, ⟨c⟩ and ⟨c+a⟩. `slip` is then "hcp".

    Example:
        >>> wppm.contrast("fcc", {"c11": 169, "c12": 122, "c44": 75.3}, reflections=[(3, 1, 1)])
    """
    given = {"slip": slip, "elastic": _plain_numbers("elastic", elastic)}
    document = Document("", Path("contrast"))
    if coefficients is not None:
        if line is not None or str(slip).strip().lower() != "hcp":
            raise InputError('contrast: coefficients: they go with the slip "hcp" and no line. Give that.')
        space_group = space_group or HCP
    crystal = _crystal(document, slip, space_group, _plain_numbers("cell", cell or {}))
    values = {name: parameter.value for name, parameter in document.parameters.items()}
    try:
        crystal.volume(values)
    except OutsideModel as error:
        raise InputError(f"contrast: cell: {error}") from None
    section = Section(document, given, "")
    result: dict[str, Any] = {"space_group": crystal.symmetry.name, "laue": crystal.symmetry.laue}
    if coefficients is not None:
        measured = Section(document, _plain_numbers("coefficients", coefficients), "coefficients")
        return result | {"slip": "hcp", "shares": _shares(section, measured, crystal, values)}
    hkl = lowest_reflections(crystal, values, LISTED) if reflections is None else _parse(reflections, crystal)
    result |= (
        _average(section, crystal, values, hkl)
        if line is None
        else _single(section, crystal, values, hkl, line)
    )
    return result if cell else result | {"burgers": None}


def _average(section: Section, crystal: Crystal, values: Values, hkl: Array) -> dict[str, Any]:
    found = SlipContrast(section, crystal, values)
    forms = Invariant(crystal), customary_form(crystal)
    burgers = float(found.burgers_length(values))
    result: dict[str, Any] = {"slip": found.notation, "burgers": burgers, "formula": forms[1].formula}
    for character in found.characters:
        at_probes = found.factors(character, PROBES)
        general, customary = (form.coefficients(form.weights(values, at_probes).tolist()) for form in forms)
        result[character] = customary | general
    rows = zip(hkl.tolist(), *(found.factors(c, hkl).tolist() for c in found.characters), strict=True)
    return result | {"reflections": [dict(zip(("hkl", *found.characters), row, strict=True)) for row in rows]}


def _single(
    section: Section, crystal: Crystal, values: Values, hkl: Array, line: Sequence[int] | str
) -> dict[str, Any]:
    medium, text = Medium(section, crystal, values), section.text("slip") or ""
    try:
        burgers = medium.axes @ parse_vector(text, crystal.symmetry)
        direction = parse_direction(
            line if isinstance(line, str) else " ".join(map(str, line)), crystal.symmetry
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"contrast: with a line: {error}") from None
    tensor = contrast_tensor(medium.stiffness, burgers, medium.axes @ direction)
    rows = zip(hkl.tolist(), medium.factors(tensor, hkl, averaged=False).tolist(), strict=True)
    return {
        "slip": text.strip(),
        "burgers": float(np.linalg.norm(burgers)),
        "line": direction.tolist(),
        "reflections": [{"hkl": indices, "contrast": factor} for indices, factor in rows],
    }


def _shares(section: Section, measured: Section, crystal: Crystal, values: Values) -> dict[str, Any]:
    a1, a2 = measured.number("a1"), measured.number("a2")
    measured.refuse_unknown()
    if a1 is None or a2 is None or crystal.symmetry.system != "hexagonal":
        raise measured.error(None, "give both a1 and a2, for a hexagonal space group.")
    medium, form = Medium(section, crystal, values), customary_form(crystal)

    def row(*parts: Part) -> Array:
        burgers = medium.axes @ parse_slip(parts[0].notation, crystal.symmetry).burgers
        return burgers @ burgers * form.weights(values, medium.factors(medium.tensor(parts), PROBES))

    systems = {kind: np.array([row(part) for part in parts]) for kind, parts in SUB_SLIP.items()}
    shares = shares_of(systems, {kind: row(*AVERAGES[f"{kind}-lines"]) for kind in SUB_SLIP}, a1, a2)
    if not shares:
        raise measured.error(
            None,
            f"no mixture of slip systems has a1 = {a1:g} and a2 = {a2:g}. Check them against the form "
            f"{form.formula}; texture or loops may also be the cause.",
        )
    return shares


def _plain_numbers(name: str, table: Mapping[str, float]) -> dict[str, float]:
    try:
        return {key.lower(): float(value) for key, value in table.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"contrast: {name}: must be a dictionary of numbers, not {table!r}.") from None


def _crystal(document: Document, slip: str, space_group: str | int | None, cell: dict[str, float]) -> Crystal:
    try:
        space_group = space_group or usual_space_group(str(slip))
    except ValueError as error:
        raise InputError(f"contrast: slip: {error}") from None
    if space_group is None:
        raise InputError("contrast: slip: a Burgers vector and a plane need a space group. Give one.")
    section = Section(document, cell | {"space_group": space_group}, "")
    symmetry = read_symmetry(section)
    if symmetry.system == "cubic" and not cell:
        section.table["a"] = 10.0  # Only directions count.
    needed = [key for key in CELL_KEYS if key in symmetry.cell_layout]
    if missing := [key for key in needed if key not in section.table]:
        raise InputError(
            f"contrast: cell: {', '.join(missing)} missing. {symmetry.name} needs {', '.join(needed)}."
        )
    crystal = read_crystal(section)
    section.refuse_unknown()
    return crystal


def _parse(reflections: Iterable[Sequence[int] | str], crystal: Crystal) -> Array:
    try:
        texts = [hkl if isinstance(hkl, str) else " ".join(map(str, hkl)) for hkl in reflections]
        return np.array([parse_indices(text, crystal.symmetry)[[0, 1, -1]] for text in texts]).reshape(-1, 3)
    except TypeError:
        raise InputError("contrast: reflections: give a list of them, such as [(1, 1, 1)].") from None
    except ValueError as error:
        raise InputError(f"contrast: reflections: {error}") from None
