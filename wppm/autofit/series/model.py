"""The one model of a series, put together from the studies of a few frames."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from wppm.autofit.config_text import config_text
from wppm.autofit.first_config import phase_table
from wppm.autofit.first_fit import with_starts
from wppm.autofit.library.candidate import Candidate
from wppm.autofit.series.crew import digest_of
from wppm.autofit.series.studies import Study
from wppm.broadening.questions import Table
from wppm.config.description import Config, parse_config
from wppm.config.editing import changed
from wppm.core.names import CELL, Name, named
from wppm.core.output import as_seen_from
from wppm.core.text import read_text
from wppm.refine.alternatives.tables import USUAL_B

# In Å². Heat changes B by far more than one frame's prior allows.
_B_SPREAD = 2.5
_HOTTEST_B = 8.0  # As near a melting point. With more, a phase is down to its first line.
_COLDEST_B = -3.0  # Absorption lowers it.
_USUAL_SIGMA = {"prior": [0.4, 0.2]}
_FRACTIONS = ("weight_fraction", "volume_fraction")
_LEAST_SCALE_DOUBT, _MOST_SCALE_DOUBT = 0.03, 0.3
_EDGE_REACH, _ANGLE_REACH = 0.08, 0.15  # Step by step, a cell may go further than one fit lets it.
_CELL_MARGIN = 0.006
_PROFILES = {"file", "profile", "optics", "measured"}
_STRAINS, _SLIGHT_STRAIN = {"microstrain", "dislocations", "grain_stress", "composition"}, 2e-4
# With more, weak lines take up the peaks of a phase that comes unannounced, and carry the scale with them.
_WIDEST_TOLERANCE = 0.15
_LARGEST_START = 100.0  # nm


@dataclass(frozen=True)
class SeriesModel:
    """`values` start each phase as in the frame that shows it best.

    `held` has the values that all frames share, and `spreads` their uncertainties once these are known.
    `doubts` are the model's parts of the uncertainties: shares of the value, but for what `is_absolute`.
    That of a phase's `structure.scale` is what its fractions inherit.
    """

    path: str
    tables: Table
    files: dict[str, str]
    remarks: dict[str, str]
    values: dict[str, float]
    doubts: dict[str, float]
    standard: str | None = None
    offered: tuple[str, ...] = ()
    """The phases that only a library has offered, and that the user has not claimed."""
    guessed: tuple[str, ...] = ()
    """Of those, the ones that no search has found. They are followed, but not sought afar."""
    held: dict[str, float] = field(default_factory=dict)
    spreads: dict[str, float] = field(default_factory=dict)
    alike: float = 0.0
    """The share of the misfit's variance that all frames have in common."""

    @cached_property
    def digest(self) -> str:
        """Of the config."""
        return digest_of(self.tables, self.files)

    @property
    def key(self) -> str:
        return digest_of(self.digest, self.values, self.doubts, self.held, self.spreads, self.alike)

    @property
    def phases(self) -> list[str]:
        return list(self.tables["phases"])

    def config(self, tables: Table | None = None, notes: Sequence[str] = ()) -> Config:
        text = config_text(tables or self.tables, notes, self.remarks, {})
        return parse_config(text, Path(self.path), self.files)

    def for_batch(self, seen: Mapping[str, Sequence[float]], notes: Sequence[str]) -> Config:
        """With the shared values held, and bounds that keep a vanished phase from straying.

        `seen` has the values that the cells and the sizes took.
        """
        parameters = self.config().parameters
        tables = with_starts(self.tables, parameters, self.values)
        changes: Table = {name: float(f"{value:.7g}") for name, value in self.held.items()}
        for name, values in seen.items() if len(self.phases) > 1 else ():
            values = [*values, self.values.get(name, values[0])]
            if named(name).role == "cell":
                changes[f"phases.{name}.min"] = round(min(values) * (1 - _CELL_MARGIN), 4)
                changes[f"phases.{name}.max"] = round(max(values) * (1 + _CELL_MARGIN), 4)
            else:
                changes[f"phases.{name}.min"] = max(float(f"{min(values) / 3:.2g}"), parameters[name].low)
        return self.config(changed(tables, changes), notes)


def is_absolute(name: Name) -> bool:
    """Whether the model's doubt of it stays the same as its value changes."""
    return name.role not in ("size", "dislocations", "microstrain", "structure") or name.key == "b_iso"


def _loosened(table: Table) -> Table:
    """A phase's table, without what holds only for the frame that it was made for."""
    changes: Table = {}
    for key in (key for key in CELL if isinstance(table.get(key), dict)):
        start, reach = _number(table[key]), _EDGE_REACH if key in CELL[:3] else _ANGLE_REACH
        changes |= {f"{key}.min": round(start * (1 - reach), 3), f"{key}.max": round(start * (1 + reach), 3)}
    if isinstance(b_iso := table.get("structure", {}).get("b_iso"), dict) and "prior" in b_iso:
        # Its start is a trial's, and may have run away.
        usual, start = b_iso["prior"][0], max(b_iso.get("start", 0.0), _COLDEST_B)
        bounds = {"min": round(min(start, 0.0) - 1, 1), "max": round(max(usual + _B_SPREAD, _HOTTEST_B), 1)}
        changes["structure.b_iso"] = {
            "start": min(start, bounds["max"]),
            "prior": [usual, _B_SPREAD],
        } | bounds
    if table.get("structure", {}).get("tolerance", 0.0) > _WIDEST_TOLERANCE:
        changes["structure.tolerance"] = _WIDEST_TOLERANCE
    if isinstance(sigma := table.get("size", {}).get("sigma"), float):
        changes["size.sigma"] = _USUAL_SIGMA | {"start": sigma}
    return changed(table, changes)


def _number(written: Any) -> float:
    return float(written.get("start", 0.0) if isinstance(written, dict) else written or 0.0)


def _are_near(one: Table, other: Table, share: float) -> bool:
    width = max(_number(one.get("fwhm")), _number(other.get("fwhm")))
    return abs(_number(one["position"]) - _number(other["position"])) < share * width


def _is_hump(peak: Table, tables: Table) -> bool:
    low, high = tables["pattern"]["range"]
    return _number(peak.get("fwhm")) > (high - low) / 40


def foreign_peaks(model: SeriesModel) -> list[float]:
    peaks = model.tables["background"].get("peaks", ())
    return sorted(_number(peak["position"]) for peak in peaks if not _is_hump(peak, model.tables))


def without_foreign_peaks(model: SeriesModel) -> SeriesModel:
    humps = [peak for peak in model.tables["background"].get("peaks", ()) if _is_hump(peak, model.tables)]
    return replace(model, tables=changed(model.tables, {"background.peaks": humps or None}))


def _background(lead: Study, studies: Sequence[Study], phases: Collection[str]) -> Table:
    """The highest degree and every hump. A sharp peak stays only if every study has it."""
    backgrounds = [study.tables.get("background", {}) for study in (lead, *studies)]
    table: Table = {key: own for one in backgrounds[::-1] for key, own in one.items()}
    table["degree"] = max(one.get("degree", 0) for one in backgrounds)
    peaks: list[Table] = []
    for peak in (peak for one in backgrounds for peak in one.get("peaks", ())):
        is_hump = _is_hump(peak, lead.tables)
        is_in_all = all(any(_are_near(peak, own, 0.5) for own in one.get("peaks", ())) for one in backgrounds)
        if (is_hump or is_in_all) and not any(
            _are_near(peak, own, 0.2) and _is_like(peak, own) for own in peaks
        ):
            peaks.append(peak)
    thermal: Table = {}
    for own in (one.get("thermal", []) for one in backgrounds[::-1]):
        thermal |= {entry.get("phase"): entry for entry in (own if isinstance(own, list) else [own])}
    table |= {"peaks": peaks, "thermal": [own for name, own in thermal.items() if name in (None, *phases)]}
    return {key: own for key, own in table.items() if own != []}


def _is_like(one: Table, other: Table) -> bool:
    return 0.6 < _number(one.get("fwhm")) / (_number(other.get("fwhm")) or math.inf) < 1.6


def _doubts(phase: str | None, studies: Sequence[Study]) -> dict[str, float]:
    """The RMS over these studies, for the values of one phase or of none."""
    found: dict[str, list[float]] = {}
    for study in studies:
        for name, size in study.doubts.items():
            place, value = named(name), study.values[name]
            if place.phase != phase or place.key == "scale":
                continue
            if place.key == "weight_fraction" and phase and 0 < value < 0.99:
                # Half of that variance is the other phases'.
                share = size / (value * (1 - value) * math.sqrt(2))
                share = min(max(share, _LEAST_SCALE_DOUBT), _MOST_SCALE_DOUBT)
                found.setdefault(place.beside("scale"), []).append(share)
            elif place.key not in _FRACTIONS and (is_absolute(place) or value):
                found.setdefault(name, []).append(size if is_absolute(place) else min(size / abs(value), 1.0))
    doubts = {name: math.hypot(*sizes) / math.sqrt(len(sizes)) for name, sizes in found.items()}
    return {f"{phase}.structure.scale": 1.5 * _LEAST_SCALE_DOUBT} | doubts if phase else doubts


def _with_table(model: SeriesModel, name: str, table: Table) -> SeriesModel:
    """Strain that one frame hides shows in another, once the grains have grown, and would pass for size."""
    table, is_calibrated = _loosened(table), bool(model.tables["instrument"].keys() & _PROFILES)
    if is_calibrated and "size" in table and not table.keys() & _STRAINS:
        table["microstrain"] = {"isotropic": True, "a": {"start": 0.0}, "b": {"start": _SLIGHT_STRAIN**2}}
    return replace(model, tables=model.tables | {"phases": model.tables["phases"] | {name: table}})


def with_phase(model: SeriesModel, name: str, studies: Sequence[Study]) -> SeriesModel:
    """As the first of the studies has it. All of them show it well."""
    best = studies[0]
    return replace(
        _with_table(model, name, best.tables["phases"][name]),
        files=best.files | model.files,
        values=model.values | {key: own for key, own in best.values.items() if named(key).phase == name},
        doubts=model.doubts | _doubts(name, studies),
    )


def with_unstudied(model: SeriesModel, candidate: Candidate, tolerance: float) -> SeriesModel:
    """With its structure's own cell and intensities, and lines as wide as the other phases'."""
    material, name = candidate.material, candidate.name
    sizes = sorted(own for key, own in model.values.items() if named(key).path == ("size", "column_volume"))
    values = {f"{name}.{key}": size for key, size in material.cell.items()}
    values[f"{name}.size.median"] = 0.75 * min([*sizes[len(sizes) // 2 :], _LARGEST_START])
    values[f"{name}.size.sigma"] = _USUAL_SIGMA["prior"][0]
    file = as_seen_from(Path(model.path), material.cif) if material.cif else candidate.text and f"{name}.cif"
    b_iso = round(material.b_iso or USUAL_B, 2)
    structure: Table = {"file": file} if file else {"material": material.built_in}
    structure |= {"b_iso": {"start": b_iso, "prior": [b_iso, 1.0]}, "tolerance": tolerance}
    table = phase_table(material, False, False, False, False) | {"structure": structure}
    files = {file: read_text(material.cif) if material.cif else candidate.text or ""} if file else {}
    return replace(
        _with_table(model, name, table),
        files=files | model.files,
        values=model.values | values,
        doubts=model.doubts | {f"{name}.structure.scale": tolerance},
    )


def merged(path: Path, by_phase: Mapping[str, Sequence[Study]], standard: str | None) -> SeriesModel:
    """The instrument is that of the study which is the first for the most phases."""
    studies = list({id(study): study for own in by_phase.values() for study in own}.values())
    lead = max(studies, key=lambda study: sum(own[0] is study for own in by_phase.values()))
    pattern = {key: own for key, own in lead.tables["pattern"].items() if key not in ("file", "exclude")}
    ranges = [study.tables["pattern"]["range"] for study in studies]
    common = [max(low for low, _ in ranges), min(high for _, high in ranges)]
    tables = lead.tables | {
        "pattern": pattern | ({"range": common} if common[0] < common[1] else {}),
        "background": _background(lead, studies, by_phase),
        "phases": {},
    }
    values = {name: own for name, own in lead.values.items() if named(name).owner == "instrument"}
    files = {name: text for study in studies for name, text in study.files.items()}
    model = SeriesModel(str(path), tables, files, lead.remarks, values, _doubts(None, [lead]), standard)
    for name, own in by_phase.items():
        model = with_phase(model, name, own)
    return model
