"""The `[instrument]` table, and the instrument files that `calibrate` writes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wppm.arrays import Array
from wppm.broadening import INSTRUMENT_EFFECTS
from wppm.broadening.effect import Effect
from wppm.config.section import Document, Section
from wppm.parameters import Parameter

INSTRUMENT_FORMAT = 1
MAX_LINES = 12

# Kα1 and Kα2 in Å.
RADIATIONS = {
    "CuKa": (1.540598, 1.544426),
    "CoKa": (1.789010, 1.792900),
    "CrKa": (2.289760, 2.293663),
    "FeKa": (1.936042, 1.939980),
    "MoKa": (0.709319, 0.713609),
    "AgKa": (0.559421, 0.563812),
}

WAVELENGTH = Parameter(unit="Å", low=0.02, high=20.0, log=True, step=0.005)
FIRST_WEIGHT = Parameter(low=1e-9, high=1e9, neutral=1.0, guess=1.0)
WEIGHT = Parameter(low=0.0, high=1e9, neutral=0.5, guess=0.5, calibrated=True, late=True)
POLARIZATION = Parameter(low=0.0, high=1.0, neutral=1.0, guess=0.8, late=True)
OFFSET = Parameter(unit="deg", low=-5.0, high=5.0, neutral=0.0, guess=0.0, step=0.1, calibrated=True)

_SOURCE_KEYS = ("wavelength", "radiation", "lines")


class Line(NamedTuple):
    """The names of an emission line's parameters. A lone line has no weight."""

    wavelength: str
    weight: str | None


@dataclass(frozen=True)
class Instrument:
    """`offsets` name the coefficients of `offset_curves`."""

    name: str
    lines: tuple[Line, ...]
    polarization: str
    lorentz_polarization: bool
    """Whether LP varies across a reflection, point by point."""
    offsets: tuple[str, ...]
    effects: tuple[Effect, ...]
    table: dict[str, Any]
    """As written, with the instrument file merged in."""

    def offset_curves(self, x: Array) -> list[Array]:
        """The model is evaluated at 2θ = x − Σ offset·curve(x), for the measured angle x in degrees."""
        return [np.ones_like(x), np.cos(x * (np.pi / 360))]


def read_instrument(section: Section) -> Instrument:
    if (path := section.file("file")) is not None:
        section.table = _merge(_read_file(Document(section.file_text("file"), path)), section.table)
    if section.document.calibrating:
        section.table = {"profile": {}} | section.table
    return Instrument(
        name=section.name,
        lines=_read_lines(section),
        polarization=section.parameter("polarization", POLARIZATION),
        lorentz_polarization=section.flag("lorentz_polarization", True),
        offsets=(
            section.parameter("zero", OFFSET),
            section.parameter("displacement", OFFSET._replace(late=True)),
        ),
        effects=tuple(
            read(section.section(key)) for key, read in INSTRUMENT_EFFECTS.items() if section.has(key)
        ),
        table={key: value for key, value in section.table.items() if key != "file"},
    )


def _read_file(document: Document) -> dict[str, Any]:
    """The file's `[instrument]` table, checked alone so that its faults are reported under its name."""
    root = document.root
    if root.integer("format", INSTRUMENT_FORMAT, 1, 10**6) > INSTRUMENT_FORMAT:
        raise root.error("format", "this instrument file is from a later wppm. Upgrade wppm.")
    if not root.has("instrument") or root.has("phases"):
        raise root.error(None, "not an instrument file. Make one with wppm calibrate.")
    section = root.section("instrument")
    if "file" in section.table:
        raise section.error("file", "an instrument file cannot name another. Copy its keys here.")
    read_instrument(section)
    document.finish()
    return section.table


def _merge(base: dict[str, Any], override: dict[str, Any]) -> dict[str, Any]:
    if any(key in override for key in _SOURCE_KEYS):
        base = {key: value for key, value in base.items() if key not in _SOURCE_KEYS}
    merged = base | override
    for key in INSTRUMENT_EFFECTS:
        if isinstance(base.get(key), dict) and isinstance(override.get(key), dict):
            merged[key] = base[key] | override[key]
    return merged


def _read_lines(section: Section) -> tuple[Line, ...]:
    given = [key for key in _SOURCE_KEYS if section.has(key)]
    if not given:
        fix = 'Give wavelength = 0.826 (in Å), radiation = "CuKa", or file = "instrument.toml".'
        raise section.missing("wavelength", fix, also=("radiation", "lines", "file"))
    if len(given) > 1:
        raise section.error(given[1], f"{given[0]} is given too. Keep only one of them.")
    if given == ["wavelength"]:
        return (Line(section.required("wavelength", WAVELENGTH, "Give it in Å."), None),)
    if given == ["radiation"]:
        written = (section.text("radiation") or "").lower().replace("α", "a").replace("alpha", "a")
        known = [*RADIATIONS, *(f"{name}1" for name in RADIATIONS)]
        name = Section(section.document, {"radiation": written}, section.path).choice("radiation", known, "")
        wavelengths = RADIATIONS[name[:4]][: 1 if name.endswith("1") else 2]
        listed = {"lines": [{"wavelength": wavelength} for wavelength in wavelengths]}
        section = Section(section.document, listed, section.path)
    lines = section.sections("lines")
    if not 1 <= len(lines) <= MAX_LINES:
        raise section.error("lines", f"give 1 to {MAX_LINES} lines, each {{ wavelength = …, weight = … }}.")
    return tuple(
        Line(
            line.required("wavelength", WAVELENGTH, "Give it in Å."),
            line.parameter("weight", WEIGHT if index else FIRST_WEIGHT),
        )
        for index, line in enumerate(lines)
    )
