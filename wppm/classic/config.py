"""One config for `peaks`, `classic` and `mwp`: that of `fit`, with `[reference]` and a table for each."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wppm.classic.legacy.crysiz import translate_crysiz
from wppm.classic.legacy.records import first_name
from wppm.classic.legacy.xrayl import translate_xrayl
from wppm.classic.lines.analytic import Emission, EmissionLine, Peak
from wppm.classic.lines.search import Reflection
from wppm.classic.lines.window import Style, read_style
from wppm.classic.options import MwpOptions, Options, read_mwp_options, read_options
from wppm.classic.scans import NEEDS_DEGREES, Scan
from wppm.config.description import LINE_BY_LINE, Config
from wppm.config.editing import as_toml
from wppm.config.experiment import read_selection
from wppm.config.phase import Phase, read_phase
from wppm.core.errors import InputError, blaming
from wppm.core.observations import Selection
from wppm.core.parameters import Parameter
from wppm.core.section import Document, Section
from wppm.core.text import read_text
from wppm.crystal.lattice import Miller, label
from wppm.instrument.description import Instrument, read_instrument
from wppm.instrument.pseudo_voigt import PseudoVoigt
from wppm.instrument.two_theta import HIGHEST_SINE
from wppm.model.plan import first_values
from wppm.model.reflections import choose_reflections

# `background` and `fit` concern only `wppm fit`. They are let through so that one config serves both.
_TABLES = ("pattern", "instrument", "phases", *LINE_BY_LINE, "background", "fit")

StudySource = str | Path | Config | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """The first of `phases` is the one that is analysed. `values` has every parameter at its start."""

    path: Path
    files: list[Path]
    pattern: Selection
    reference: Selection
    instrument: Instrument | None
    phases: tuple[Phase, ...]
    parameters: dict[str, Parameter]
    values: dict[str, float]
    style: Style
    windows: list[dict[str, Any]]
    threshold: float
    interpolate: bool
    angles: tuple[float, ...]
    options: Options
    mwp: MwpOptions

    @cached_property
    def _emission(self) -> Emission:
        lines = self.instrument.lines if self.instrument else ()
        weights = [self.values[line.weight] if line.weight else 1.0 for line in lines]
        return tuple(
            EmissionLine(self.values[line.wavelength], w / weights[0])
            for line, w in zip(lines, weights, strict=True)
        )

    def inputs(self, *scans: Scan | None) -> list[Path | str]:
        """The files that no output may replace."""
        return [*self.files, *(scan.source for scan in scans if scan)]

    def emission_for(self, scan: Scan) -> Emission:
        """The config's emission lines. Separated lines need no more than their file's wavelength."""
        stated = scan.wavelength if scan.separated else None
        if stated and self._emission and abs(stated / self._emission[0].wavelength - 1) > 1e-3:
            raise InputError(
                f"{scan.source}: its wavelength is {stated:g} Å but that of {self.path} is "
                f"{self._emission[0].wavelength:g} Å. Correct one of them."
            )
        if emission := self._emission or (stated and (EmissionLine(stated, 1.0),)):
            return emission
        raise InputError(
            f"{self.path}: the radiation of {scan.source} is unknown. In a TOML config, under "
            '[instrument], give radiation = "CuKa" or wavelength = 0.826 (in Å).'
        )

    def instrument_line(self, position: float) -> Peak | None:
        """The line of `[instrument.profile]` at this 2θ, if the instrument has no other broadening."""
        effects = self.instrument.effects if self.instrument else ()
        if len(effects) != 1 or not isinstance(effect := effects[0], PseudoVoigt):
            return None
        square, eta = effect.width_and_shape(self.values, math.sin(math.radians(position / 2)))
        if square <= 0 or any(self.parameters[name].free for name in effect.names):
            raise InputError(
                f"{self.path}: instrument.profile gives no known width at {position:.1f}°. Hold u, v, w and "
                "eta at calibrated values, or give a reference pattern."
            )
        ratio = self._emission[1].weight if len(self._emission) > 1 else 0.0
        form = np.repeat([math.sqrt(square), min(max(eta, 0.0), 1.5)], 2)
        return Peak("pseudo-voigt", self._emission, np.array([position, 1.0, *form, ratio]))

    def reflections(self, low: float, high: float, wavelength: float) -> list[list[Reflection]]:
        """Those of each phase between these 2θ, and a little beyond."""
        g_low, g_high = (20 / wavelength * math.sin(math.radians(angle / 2)) for angle in (low, high))
        found = []
        for phase in self.phases:
            studied, lines = phase is self.phases[0], []
            for _, reflection in choose_reflections(
                phase, self.values, (0.97 * g_low, 1.03 * g_high), 20 * HIGHEST_SINE / wavelength
            ):
                hkl = reflection.families[0].hkl
                name = label(hkl) if studied else f"{phase.name.replace('-', '_')}_{label(hkl)}"
                if angle := self._angle(phase, hkl, wavelength):
                    lines.append(Reflection(name, hkl, angle, studied))
            found.append(lines)
        return found

    def position_of(self, hkl: Miller, wavelength: float) -> float | None:
        return self._angle(self.phases[0], hkl, wavelength) if self.phases else None

    def _angle(self, phase: Phase, hkl: Miller, wavelength: float) -> float | None:
        sine = float(phase.crystal.g(self.values, np.array([hkl]))[0]) * wavelength / 20
        return 2 * math.degrees(math.asin(sine)) if sine < 1 else None

    def parameters_for(self, hkls: Sequence[Miller]) -> dict[str, Parameter]:
        """The config's parameters, and those that the first phase has for each of these reflections."""
        phase = self.phases[0]
        families = [phase.crystal.symmetry.family(hkl) for hkl in hkls]
        with blaming(self.path):
            return self.parameters | {
                p.name: p for effect in phase.effects for p in effect.parameters_for(families)
            }

    def family_of(self, hkl: Miller) -> Miller:
        return self.phases[0].crystal.symmetry.family(hkl).hkl if self.phases else hkl

    def coincides(self, hkl: Miller) -> bool:
        """Whether another family has the same spacing, as 511 has that of 333."""
        if not self.phases:
            return False
        crystal = self.phases[0].crystal
        symmetry, g = crystal.symmetry, float(crystal.g(self.values, np.array([hkl]))[0])
        own = symmetry.family(hkl)
        near = symmetry.families(crystal.plain_cell(self.values), 0.999 * g, 1.001 * g)
        return any(other is not own and other.coincidence == own.coincidence for other in near)


def load_study(config: StudySource, has_reference: bool) -> Study:
    """From a config, or from an instruction file of XRAYL or CRYSIZ."""
    files = None
    if isinstance(config, Config):
        text, path, files = config.text, config.path, config.files
    elif isinstance(config, Mapping):
        text, path = as_toml(config), Path("config")
    elif isinstance(config, str | os.PathLike):
        text, path = read_text(Path(config)), Path(config)
    else:
        raise InputError(f"a {type(config).__name__} is not a config. Give a file, a Config or a dict first.")
    first = first_name(text)
    legacy = first in ("TITLE", "GENREF", "OPTIONS", "QUANTITIES") or path.suffix.lower() in (".xin", ".cin")
    document = Document("" if legacy else text, path, files)
    root = document.root
    if first in ("OPTIONS", "QUANTITIES") or path.suffix.lower() == ".cin":
        root.table = translate_crysiz(text, path)
    elif legacy:
        root.table = translate_xrayl(text, path, has_reference)
    for key in _TABLES:
        root.has(key)
    root.refuse_unknown()

    peaks, reference, mwp = (root.section(key) for key in ("peaks", "reference", "mwp"))
    windows = peaks.raw("windows") or []
    if not isinstance(windows, list) or not all(isinstance(window, dict) for window in windows):
        raise peaks.error("windows", "must be a list of tables. Start each with [[peaks.windows]].")
    instrument = read_instrument(root.section("instrument")) if root.has("instrument") else None
    if instrument and not instrument.axis.scale.has_wavelength:
        raise InputError(f"{path}: the instrument is a time-of-flight one. {NEEDS_DEGREES}")
    phases = _read_phases(root.section("phases"), mwp)
    with blaming(path):
        values = first_values(document.parameters)
    study = Study(
        path=path,
        files=[path, *(path.parent / name for name in document.files)],
        pattern=read_selection(root.section("pattern")),
        reference=read_selection(reference),
        instrument=instrument,
        phases=phases,
        parameters=document.parameters,
        values=values,
        style=read_style(peaks, Style()),
        windows=windows,
        threshold=peaks.number("threshold", 2.0, 1e6) or 8.0,
        interpolate=reference.flag("interpolate", False),
        angles=tuple(
            peaks.as_number("angles", at, 1.0, 179.0, "deg") for at in peaks.numbers("angles") or ()
        ),
        options=read_options(root.section("classic")),
        mwp=read_mwp_options(mwp),
    )
    document.finish()
    return study


def _read_phases(listed: Section, mwp: Section) -> tuple[Phase, ...]:
    sections = [listed.section(name) for name in listed.table]
    if (m_star := mwp.number("wilkens_m_star", 0.001, 1000.0)) is not None:
        table = sections[0].table.get("dislocations") if sections else None
        if not isinstance(table, dict) or "re" in table or "wilkens_m" in table:
            raise mwp.error(
                "wilkens_m_star", "needs a dislocations table without re or wilkens_m. Remove one."
            )
        table["wilkens_m"] = m_star * math.e**2
    return tuple(read_phase(name, section) for name, section in zip(listed.table, sections, strict=True))
