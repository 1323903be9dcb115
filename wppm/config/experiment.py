"""The tables of one pattern, and the `[fit]` table."""

import re
from dataclasses import dataclass, replace
from typing import Any

from wppm.background.registry import read_background
from wppm.background.term import Term
from wppm.core.observations import Selection
from wppm.core.orientation import Orientation
from wppm.core.pattern import AXES
from wppm.core.scales import ANGLE, Scale, scale_of
from wppm.core.section import Section
from wppm.formats.reading import read_columns, read_integration
from wppm.instrument.description import Instrument, read_instrument

SINGLE = ("pattern", "instrument", "background")
"""The tables of a config with one pattern."""


@dataclass(frozen=True)
class Experiment:
    """One pattern with its instrument and background. A config's only pattern has the name ""."""

    name: str
    selection: Selection
    instrument: Instrument
    background: tuple[Term, ...]

    @property
    def prefix(self) -> str:
        """What the names of this pattern's own parameters start with."""
        return f"patterns.{self.name}." if self.name else ""


@dataclass(frozen=True)
class FitOptions:
    """The `[fit]` table."""

    max_iterations: int
    statistic: str


def read_options(section: Section) -> FitOptions:
    return FitOptions(
        max_iterations=section.integer("max_iterations", 200, 0, 100_000),
        statistic=section.choice("statistic", ("auto", "chi2", "poisson"), "auto"),
    )


def read_experiments(root: Section) -> tuple[Experiment, ...]:
    if not root.has("patterns"):
        return (_read_experiment("", root.section("pattern"), root),)
    for key in SINGLE:
        if root.has(key):
            raise root.error(key, "with [patterns.NAME] tables, each pattern has its own. Move it there.")
    listed = root.section("patterns")
    if not listed.table:
        raise listed.error(None, "is empty. Add a table such as [patterns.xray].")
    experiments = []
    for name in listed.table:
        if not re.fullmatch(r"[\w-]{1,60}", name):
            raise listed.error(name, "this cannot name a pattern. Choose a name of letters, digits and _.")
        section = listed.section(name)
        experiments.append(_read_experiment(name, section, section))
    return tuple(experiments)


def _read_experiment(name: str, pattern: Section, parent: Section) -> Experiment:
    described = parent.section("instrument")
    if pattern.has("poni") and pattern.has("polarization"):
        if described.table.get("polarization", 0) != 0:
            raise described.error(
                "polarization",
                "the image is corrected by pattern.polarization already. Remove one of the two.",
            )
        described.table = described.table | {"polarization": 0.0}
    instrument = described.recall(read_instrument)
    scale = parent.document.scales[name] = instrument.axis.scale
    selection = read_selection(pattern, scale)
    if selection.axis and scale_of(selection.axis) != scale:
        kind = "has a constant wavelength" if scale.has_wavelength else "is a time-of-flight one"
        raise pattern.error(
            "axis", f'is "{selection.axis}", but the instrument {kind}. Give the instrument of this pattern.'
        )
    instrument = replace(instrument, orientation=_read_orientation(pattern, selection))
    return Experiment(name, selection, instrument, tuple(read_background(parent.section("background"))))


def _read_orientation(section: Section, selection: Selection) -> Orientation | None:
    """None where it is not one direction for every pattern that the config is given."""
    tilt, azimuth = section.number("tilt", -180, 180), section.number("azimuth", -360, 360)
    if tilt is not None or azimuth is not None:
        return Orientation(tilt, azimuth or 0.0)
    if (image := selection.integration) is None:
        return Orientation()
    if image.sectors == 1 or selection.scan == "sum":
        return Orientation(None, 0.0, 360.0)
    width = 360 / image.sectors
    return None if selection.scan is None else Orientation(None, (int(selection.scan) - 1) * width, width)


def read_selection(section: Section, scale: Scale = ANGLE) -> Selection:
    axis = section.choice("axis", AXES, "") or None
    scale = scale_of(axis) if scale.has_wavelength else scale
    excluded = section.raw("exclude") or []
    if not isinstance(excluded, list) or not all(isinstance(entry, list) for entry in excluded):
        raise section.error("exclude", "must be a list of ranges, such as exclude = [[50.1, 50.9]].")
    scan = section.raw("scan")
    if scan not in (None, "sum") and (type(scan) is not int or scan < 1):
        raise section.error("scan", 'must be a scan\'s number, from 1, or "sum".')
    return Selection(
        file=section.file("file"),
        range=_interval(section, "range", section.raw("range"), scale) if section.has("range") else None,
        exclude=tuple(_interval(section, "exclude", entry, scale) for entry in excluded),
        step=section.number("step", 1e-6, 10.0 if scale.has_wavelength else 1e4),
        axis=axis or (None if scale.has_wavelength else scale.name),
        dataset=section.text("dataset"),
        scan=scan,
        weights=section.choice("weights", ("auto", "1/y", "equal"), "auto"),
        columns=read_columns(section),
        integration=read_integration(section),
    )


def _interval(section: Section, key: str, written: Any, scale: Scale) -> tuple[float, float]:
    low, high = section.as_numbers(key, written, 2)
    if not 0 <= low < high <= scale.highest:
        unit = "degrees of 2θ, within 0 to 180" if scale.has_wavelength else "µs"
        raise section.error(key, f"{written} is impossible. Give [low, high] in {unit}.")
    return low, high
