"""From a sketch to the tables of a config, and the starts of its fit."""

import math
from typing import NamedTuple

import numpy as np

from wppm.autofit.first_config import phase_table
from wppm.autofit.foreign_peaks import AddedPeak
from wppm.autofit.mixture.intensities import B_SPREAD, Model
from wppm.autofit.mixture.sketch import BROADEST, Part, Sketch
from wppm.autofit.mixture.strain import strained_cell
from wppm.broadening.effect import Breadth
from wppm.broadening.questions import Table
from wppm.config.description import Config
from wppm.core.parameters import Parameter
from wppm.crystal.materials import Material
from wppm.model.plan import first_values

# Of χ² in a phase's lines, on the misfit's scale, and as a share of all phases'. Less carries only a size.
_STRONG, _STRONG_SHARE = 1500.0, 0.02
# How far a faint phase's cell may move from where the sketch has it, as a share.
_FAINT_CELL = 0.004
_MAJOR_SHARE = 0.2  # of the intensity in all lines
_SKEWED = 0.04


class Member(NamedTuple):
    """A phase that is present. `material` has its name in the config, and `file` names its CIF there."""

    material: Material
    part: Part
    model: Model
    is_strong: bool
    is_major: bool
    file: str | None

    @property
    def name(self) -> str:
        return self.material.name


def strong_ones(signals: list[float]) -> list[bool]:
    least = min(max(_STRONG, _STRONG_SHARE * sum(signals)), max(signals))
    return [signal >= least for signal in signals]


def major_ones(sketch: Sketch) -> list[bool]:
    """Those whose tails are their own, and so can show a shape, a distribution or faults."""
    areas = [float(drawn.curve.sum()) for drawn in sketch.drawn[: len(sketch.phases)]]
    return [area >= min(_MAJOR_SHARE * sum(areas), max(areas)) for area in areas]


def member_table(member: Member, is_calibrated: bool, swelling: float = 0.0) -> Table:
    """`swelling` is the strain that all cells only seem to have."""
    material, part, model = member.material, member.part, member.model
    terms = part.values[part.shape.cell].copy()
    terms[0] -= swelling
    cell = {
        key: round(size, 5)
        for key, size in strained_cell(material.symmetry, material.whole_cell, terms).items()
    }
    table = phase_table(
        material._replace(cell=cell), False, is_calibrated and member.is_strong, False, member.is_strong
    )
    # Crystals small enough to pass for a hump are none.
    table["size"] = table["size"] | {"median": {"min": round(0.5 / BROADEST, 2)}}
    if not member.is_strong:
        table["size"]["sigma"] = table["size"]["sigma"]["prior"][0]
        for key, size in cell.items():
            table[key] |= {
                "min": round(size * (1 - _FAINT_CELL), 4),
                "max": round(size * (1 + _FAINT_CELL), 4),
            }
    b_iso = round(model.b_iso, 2)
    structure: Table = {"file": member.file} if member.file else {"material": material.built_in}
    structure["b_iso"] = {"start": b_iso, "prior": [max(b_iso, 0.2), B_SPREAD]}
    structure |= {"ionicity": model.ionicity} if model.ionicity else {}
    structure |= {"texture": model.texture} if model.texture else {}
    return table | {"structure": structure | {"tolerance": round(model.tolerance, 2)}}


def instrument_table(table: Table, sketch: Sketch, lacks_shape: bool) -> Table:
    """With the offset where the sketch has it. Skewed lines are the instrument's, even if it is not known."""
    scan, table = sketch.scan, dict(table)
    if not scan.wavelength:
        return table
    key = "displacement" if scan.is_flat else "zero"
    other = "zero" if scan.is_flat else "displacement"
    if isinstance(table.get(other), dict):
        del table[other]
    table[key] = {"start": round(float(sketch.shared[0] * scan.offset_curve(scan.g[:1])[0]), 4)}
    if lacks_shape and sketch.shared[1] > _SKEWED:
        table["axial"] = {"divergence": {}}
    return table


def peak_table(peak: AddedPeak) -> Table:
    """Its shape is held, which leaves one linear parameter."""
    return {"position": float(f"{peak.position:.6g}"), "fwhm": float(f"{peak.fwhm:.3g}"), "eta": 0.5}


def breadth_of(part: Part, sketch: Sketch) -> Breadth:
    """Of its strongest line."""
    line = int(np.argmax(part.areas * ((part.g > sketch.scan.g.min()) & (part.g < sketch.scan.g.max()))))
    return Breadth(1.3 * float(part.widths[line]), float(part.g[line]), sketch.scan.wavelength)


def starts(config: Config, members: list[Member], sketch: Sketch) -> dict[str, float]:
    """For what the config leaves to an automatic start. The peaks themselves overlap too much to give it."""
    values, breadths = first_values(config.parameters), [breadth_of(one.part, sketch) for one in members]
    found: dict[str, float] = {}
    sharpest = min(breadths)
    for effect in config.experiments[0].instrument.effects:
        found |= effect.starts(values, sharpest._replace(breadth=0.5 * sharpest.breadth))
    for phase, whole in zip(config.phases, breadths, strict=True):
        for effect, share in zip(phase.effects, (0.7, 0.15), strict=False):
            found |= effect.starts(values, whole._replace(breadth=share * whole.breadth))
    return {
        name: value
        for name, value in found.items()
        if _is_automatic(config.parameters[name]) and math.isfinite(value)
    }


def _is_automatic(parameter: Parameter) -> bool:
    return parameter.free and parameter.value is None
