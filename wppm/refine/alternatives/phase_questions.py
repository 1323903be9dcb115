"""What is asked of a phase: its strain, faults and size, and whatever another effect offers."""

from collections.abc import Iterator
from typing import Any

from wppm.broadening.arrangement import PER_NM2
from wppm.broadening.questions import COMMON, RARE, USUAL, AskedPhase, Option, Question, Table, Topic
from wppm.broadening.registry import SPECIMEN_EFFECTS
from wppm.broadening.stacking import stacking_of
from wppm.crystal.prototypes import cell_contents
from wppm.refine.alternatives.ordinary_causes import ordinary_questions
from wppm.refine.alternatives.tables import SIZE, by_slip_system, with_free_anisotropy

STRAIN = Topic("strain", addition=True, advised=1, challenged=True)
FAULTS = Topic("faults", addition=True, advised=3, challenged=True, imitates_shape=True)
SHAPE = Topic("shape", advised=3, challenged=True)
DISTRIBUTION = Topic("distribution", challenged=True, imitates_shape=True)
SHIFTS = Topic("shifts")
MICROSTRAIN = "microstrain"
"""The answer with the same strain in all directions."""

_SHAPE_PRICE = 8.0
# A crystallite with dislocations in it has been deformed, and its boundaries are seldom a crystal's faces.
_DEFORMED_SHAPE_PRICE, _FEWEST_DISLOCATIONS = 30.0, 1.0
# Faults cost much energy in bcc metals and in most cubic compounds, so what looks like them is nearly always
# something else.
_COSTLY, _IN_BCC = 30.0, 12.5
_SHAPE_KEYS = ("shape", "aspect_ratio", "axis", "rotation", "truncation", "faces")
_DISTRIBUTION_KEYS = ("distribution", "median", "sigma", "mean", "sd", "mode", "exponent", "first", "second")


def phase_questions(phase: AskedPhase, on_a_bank: bool) -> Iterator[Question]:
    yield _strain(phase)
    if not phase.strong:
        return
    yield from _faults(phase)
    yield from _size(phase)
    if on_a_bank:
        yield from _shifts(phase)
    yield from ordinary_questions(phase, on_a_bank)
    for effect in SPECIMEN_EFFECTS.values():
        if hasattr(effect, "questions"):
            yield from effect.questions(phase)


def _strain(phase: AskedPhase) -> Question:
    material, table, key = phase.material, phase.table, f"phases.{phase.name}"

    def option(price: float, dislocations: Table | None = None, microstrain: Table | None = None) -> Option:
        return Option({f"{key}.dislocations": dislocations, f"{key}.microstrain": microstrain}, price)

    # Where the two fit alike, a metal's strain is put down to dislocations, and a compound's is not.
    for_lines, for_other = (USUAL, RARE) if material.metal else (RARE, COMMON)
    options, written = {"no strain": option(0.0)}, table.get("dislocations")
    kinds = {f"dislocations ({slip} slip)": own for slip, own in by_slip_system(material).items()}
    if material.symmetry.system == "cubic":
        kinds = {"dislocations": next(iter(kinds.values()))} if kinds else {}
    if (free := with_free_anisotropy(material)) and material.metal:
        kinds["dislocations of free anisotropy" if kinds else "dislocations"] = free
    if written is not None and phase.own_contrast:
        kinds = {"dislocations": written}
    edges = f"{phase.name}.dislocations.edge_fraction"
    for name, own in kinds.items():
        is_cubic_rival = name.endswith("anisotropy") and material.symmetry.system == "cubic"
        options[name] = option(for_lines + USUAL * is_cubic_rival, dislocations=own)
        if is_cubic_rival:
            # In a cubic crystal the character sets q, so a free q adds nothing until that is at a bound.
            options[name] = options[name]._replace(idle=lambda values: 0 < values.get(edges, 0.0) < 1)
    if material.metal and (first := next(iter(kinds.values()), None)) and "asymmetry" not in first:
        options["dislocations with asymmetric lines"] = option(RARE, first | {"asymmetry": {}})._replace(
            rare=True
        )
    options[MICROSTRAIN] = option(for_other, microstrain={"isotropic": True})
    if phase.strong:
        options["anisotropic microstrain"] = option(for_other + USUAL, microstrain={})
    if material.metal and written is not None:
        options |= {name: own._replace(late=True) for name, own in options.items() if "microstrain" in name}
    if written is not None:
        given = next((name for name, own in kinds.items() if own == written), "dislocations")
    elif "microstrain" in table:
        given = MICROSTRAIN if table["microstrain"].get("isotropic") else "anisotropic microstrain"
    else:
        given = "no strain"
    return Question(STRAIN, phase.name, options, given)


def _faults(phase: AskedPhase) -> Iterator[Question]:
    material, written = phase.material, phase.table.get("faults")
    atoms = round(sum(cell_contents(material.symmetry, material.atoms).values())) or None
    lattice = (written or {}).get("lattice") or stacking_of(phase.crystal, phase.values, atoms)
    if lattice is None:
        return
    price = COMMON if lattice == "hcp" or (material.metal and lattice == "fcc") else _COSTLY
    unlikely = _IN_BCC if lattice == "bcc" else 0.0
    key, label = ("growth", "growth faults") if lattice == "hcp" else ("twin", "twins")
    base = {} if stacking_of(phase.crystal) == lattice else {"lattice": lattice}
    both = f"{label} and deformation faults"
    tables = {"no faults": None, label: {"deformation": 0.0}, "deformation faults": {key: 0.0}, both: {}}
    options = {
        name: Option({f"phases.{phase.name}.faults": base | own}, price * (2 - len(own)), unlikely=unlikely)
        if own is not None
        else Option({f"phases.{phase.name}.faults": None})
        for name, own in tables.items()
    }
    options[both] = options[both]._replace(behind=(label, "deformation faults"))
    given = "no faults"
    if written is not None:
        given = (
            label
            if written.get("deformation") == 0
            else "deformation faults"
            if written.get(key) == 0
            else both
        )
    yield Question(FAULTS, phase.name, options, given)


def _size(phase: AskedPhase) -> Iterator[Question]:
    if (table := phase.table.get("size")) is None:
        return

    def option(keys: tuple[str, ...], price: float, rare: bool = False, **written: Any) -> Option:
        return Option({f"phases.{phase.name}.size.{key}": written.get(key) for key in keys}, price, rare)

    rho = phase.values.get(f"{phase.name}.dislocations.rho", 0.0) * PER_NM2
    is_deformed = rho * phase.values[f"{phase.name}.size.column_volume"] ** 2 > _FEWEST_DISLOCATIONS

    def shape(name: str, rare: bool = False, **more: Any) -> Option:
        price = _DEFORMED_SHAPE_PRICE if is_deformed else _SHAPE_PRICE
        return option(_SHAPE_KEYS, price, rare, shape=name, **more)

    symmetry, shapes = phase.crystal.symmetry, {"spheres": option(_SHAPE_KEYS, 0.0)}
    if symmetry.system == "cubic":
        shapes |= {"cubes": shape("cube"), "octahedra": shape("octahedron")}
        shapes |= {"tetrahedra": shape("tetrahedron", True)}
        shapes |= {"rods along [001]": shape("cylinder", True, aspect_ratio={"start": 1.6})}
        shapes |= {"discs across [001]": shape("cylinder", True, aspect_ratio={"start": 0.6})}
        shapes |= {"truncated cubes": shape("truncated_cube", True)._replace(after="cubes")}
        shapes |= {"truncated octahedra": shape("truncated_octahedron", True)._replace(after="octahedra")}
        shapes |= {"ellipsoids along [111]": shape("ellipsoid", True, axis=[1, 1, 1])}
    elif symmetry.system in ("hexagonal", "trigonal", "tetragonal") and symmetry.group.ext != "R":
        shapes |= {"ellipsoids": shape("ellipsoid"), "cylinders": shape("cylinder")}
        if symmetry.has_hexagonal_axes:
            shapes["hexagonal prisms"] = shape("hexagonal_prism")
        else:
            shapes["square prisms"] = shape("cube", aspect_ratio={})
    else:
        for axis in ([1, 1, 1],) if symmetry.group.ext == "R" else ([1, 0, 0], [0, 1, 0], [0, 0, 1]):
            shapes[f"ellipsoids along [{''.join(map(str, axis))}]"] = shape("ellipsoid", axis=axis)
    own = table.get("shape", "sphere")
    key = f"phases.{phase.name}.size"
    alike = (
        name
        for name, other in shapes.items()
        if (other.changes[f"{key}.shape"] or "sphere", other.changes[f"{key}.axis"])
        == (own, table.get("axis"))
    )
    yield Question(SHAPE, phase.name, shapes, next(alike, f"the shape {own}"))

    law = table.get("distribution", "lognormal")
    # A population of a few atoms, or a very wide one, would only be more background.
    least = float(f"{phase.values[f'{phase.name}.size.column_volume'] / 6:.2g}")
    part = {"median": {"min": least}, "sigma": {"min": 0.1, "max": 0.6}}
    laws = {
        "lognormal sizes": option(_DISTRIBUTION_KEYS, 0.0, False, **SIZE),
        "gamma sizes": option(_DISTRIBUTION_KEYS, COMMON, distribution="gamma")._replace(late=True),
        "mixture sizes": option(
            _DISTRIBUTION_KEYS, RARE, True, distribution="mixture", first=part, second=part
        ),
    }
    if law != "histogram":
        yield Question(DISTRIBUTION, phase.name, laws, f"{law} sizes")


def _shifts(phase: AskedPhase) -> Iterator[Question]:
    """A bank sees one direction of a specimen, along which a load strains each reflection differently."""
    if phase.table.get("free_shifts") or "reflections" in phase.table:
        return
    held = {f"phases.{name}": float(f"{phase.values[name]:.6g}") for name in phase.crystal.names}
    shifted = Option(held | {f"phases.{phase.name}.free_shifts": True}, USUAL)
    options = {"one cell": Option({}), "a lattice strain for each reflection": shifted}
    yield Question(SHIFTS, phase.name, options, "one cell")
