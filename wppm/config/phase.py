"""The `[phases.NAME]` tables."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from wppm.broadening.effect import Effect
from wppm.broadening.registry import SPECIMEN_EFFECTS
from wppm.core.declarations import declare_quantities, unit_of_key
from wppm.core.names import RESERVED
from wppm.core.parameters import Parameter
from wppm.core.scales import TIME
from wppm.core.section import Section
from wppm.crystal.lattice import (
    Crystal,
    Family,
    Miller,
    Symmetry,
    label,
    read_crystal,
    read_new_family,
)

if TYPE_CHECKING:
    from wppm.crystal.phase_structure import PhaseStructure

declare_quantities("""
reflections.N.intensity | counts*deg | Area N | Integrated intensity of this reflection.
reflections.N.scale | - | Scale of N | With a tolerance, the scale of this reflection, or of its group.
reflections.N.shift | deg | Shift N | How far this reflection lies from where the cell puts it.
reflections.N.d | Å | Spacing d of N | Distance between this reflection's lattice planes.
reflections.N.lattice_strain | - | Lattice strain N | Change of this reflection's spacing, relative to the
    reference pattern.
structure.scale | - | Scale | Factor between the structure's intensities and the measured ones.
structure.b_iso | Å^2 | Displacement B | Mean atomic displacement parameter, 8π²U.
structure.weight_fraction | - | Weight fraction | This phase's share of the crystalline mass. With a weighed
    standard, its share of the specimen without the standard. | 80
structure.volume_fraction | - | Volume fraction | This phase's share of the crystalline volume.
structure.detection_limit | - | Limit of detection | The weight fraction from which this absent phase would
    have been found. | 81
amorphous.weight_fraction | - | Amorphous fraction | The share of the specimen's mass that is in none of its
    phases: glass, and any phase that was left out. | 80
present | - | Present | 1 where the pattern shows this phase, and 0 where it does not.
amount | - | Share of intensity | This phase's share of the intensity of all lines. It is no weight fraction.
""")

INTENSITY = Parameter(unit_of_key("reflections.N.intensity"), low=0.0, linear=True)
SHIFT = Parameter(unit_of_key("reflections.N.shift"), low=-2.0, high=2.0, neutral=0.0, guess=0.0, step=0.1)


class Reflection(NamedTuple):
    """Families at one d, with their integrated intensity and an optional shift in the axis's unit."""

    families: tuple[Family, ...]
    intensity: Parameter
    shift: Parameter | None


@dataclass(frozen=True)
class Phase:
    """`listed` is None when the config leaves the reflections to the space group."""

    name: str
    crystal: Crystal
    effects: tuple[Effect, ...]
    listed: tuple[Reflection, ...] | None
    free_shifts: bool
    structure: "PhaseStructure | None" = None
    """With one, every reflection's `intensity` is its scale."""
    _unlisted: dict[Miller, Reflection] = field(default_factory=dict, init=False, compare=False, repr=False)

    def unlisted(self, family: Family) -> Reflection:
        """A reflection that the config does not mention."""
        if family.hkl not in self._unlisted:
            self._unlisted[family.hkl] = self._declare(family)
        return self._unlisted[family.hkl]

    def _declare(self, family: Family) -> Reflection:
        name = f"{self.name}.reflections.{label(family.hkl)}"
        shift = SHIFT._replace(name=f"{name}.shift", value=0.0, free=True) if self.free_shifts else None
        if self.structure:
            return Reflection((family,), self.structure.scale, shift)
        return Reflection((family,), INTENSITY._replace(name=f"{name}.intensity", free=True), shift)


def read_phase(name: str, section: Section) -> Phase:
    if not re.fullmatch(r"[\w-]{1,60}", name) or name in RESERVED:
        raise section.error(None, "this cannot name a phase. Choose a name of letters, digits and _.")
    structure = None
    if section.has("structure"):
        from wppm.crystal.phase_structure import read_phase_structure

        crystal, structure = read_phase_structure(section)
    else:
        crystal = read_crystal(section)
    cell = crystal, *(section.document.parameters[name] for name in crystal.names)

    def effect(key: str) -> Effect:
        return section.section(key).recall(lambda own: SPECIMEN_EFFECTS[key](own, crystal), cell)

    effects = tuple(effect(key) for key in SPECIMEN_EFFECTS if section.has(key))
    free_shifts = section.flag("free_shifts", False)
    if free_shifts and any(section.document.parameters[n].free for n in crystal.names):
        raise section.error("free_shifts", "free shifts leave the cell undetermined. Hold the cell.")
    listed = None
    if section.has("reflections"):
        listed = _read_reflections(
            section, crystal.symmetry, free_shifts, structure.scale if structure else None
        )
    return Phase(name, crystal, effects, listed, free_shifts, structure)


def _read_reflections(
    section: Section, symmetry: Symmetry, free_shifts: bool, scale: Parameter | None
) -> tuple[Reflection, ...]:
    reflections: dict[Family, Reflection] = {}
    declared = section.document.parameters
    # A time-of-flight bank takes a shift in µs, and sets its unit and bounds.
    allowed = SHIFT._replace(low=-1e4, high=1e4) if TIME in section.document.scales.values() else SHIFT
    for entry in section.sections("reflections"):
        family = read_new_family(entry, symmetry, reflections)
        entry.name = f"{section.name}.reflections.{label(family.hkl)}"
        if scale and entry.has("intensity"):
            raise entry.error("intensity", "the structure sets the intensities. Remove one or the other.")
        # Each pattern has its own copies of these, so they are not the document's.
        intensity = scale or declared.pop(entry.parameter("intensity", INTENSITY))
        shift = None
        if entry.has("shift") or free_shifts:
            shift = declared.pop(
                entry.as_parameter("shift", entry.table.get("shift", {"start": 0.0}), allowed)
            )
        reflections[family] = Reflection((family,), intensity, shift)
    if not reflections:
        raise section.error("reflections", "the list is empty. Remove it to use all that the group allows.")
    return tuple(reflections.values())
