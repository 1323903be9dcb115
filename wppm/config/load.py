"""From a TOML file to a `Config`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wppm.config.description import Config, Experiment, FitOptions
from wppm.config.instrument import read_instrument
from wppm.config.phase import read_phase
from wppm.config.section import Document, Section
from wppm.formats.text import read_text
from wppm.model.background import read_background
from wppm.observations import Selection
from wppm.pattern import AXES

_SINGLE = ("pattern", "instrument", "background")
LINE_BY_LINE = ("reference", "peaks", "classic", "mwp")
"""The tables of the classical methods. A fit passes over them, so that one config serves both."""


def load_config(path: str | Path) -> Config:
    """Read and check a config. Bad input raises InputError."""
    return parse_config(read_text(Path(path)), Path(path))


def parse_config(
    text: str, path: str | Path, files: Mapping[str, str] | None = None, calibrating: bool = False
) -> Config:
    """A config from its text. `files` stands in for the files that it names."""
    document = Document(text, Path(path), files)
    document.calibrating = calibrating
    root = document.root
    for key in (*_SINGLE, "patterns", "phases", "fit", *LINE_BY_LINE):
        root.has(key)
    root.refuse_unknown()

    experiments = _read_experiments(root)
    listed = root.section("phases")
    if not listed.table:
        raise root.missing("phases", "Add a table such as [phases.iron], with space_group and a.")
    phases = tuple(read_phase(name, listed.section(name)) for name in listed.table)
    options = _read_options(root.section("fit"))
    document.finish()
    return Config(
        document.path, text, document.files, calibrating, document.parameters, phases, experiments, options
    )


def _read_options(section: Section) -> FitOptions:
    return FitOptions(
        max_iterations=section.integer("max_iterations", 200, 0, 100_000),
        statistic=section.choice("statistic", ("auto", "chi2", "poisson"), "auto"),
    )


def _read_experiments(root: Section) -> tuple[Experiment, ...]:
    if not root.has("patterns"):
        return (_read_experiment("", root.section("pattern"), root),)
    for key in _SINGLE:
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
    return Experiment(
        name,
        read_selection(pattern),
        read_instrument(parent.section("instrument")),
        tuple(read_background(parent.section("background"))),
    )


def read_selection(section: Section) -> Selection:
    excluded = section.raw("exclude") or []
    if not isinstance(excluded, list) or not all(isinstance(entry, list) for entry in excluded):
        raise section.error("exclude", "must be a list of ranges, such as exclude = [[50.1, 50.9]].")
    scan = section.raw("scan")
    if scan not in (None, "sum") and (type(scan) is not int or scan < 1):
        raise section.error("scan", 'must be a scan\'s number, from 1, or "sum".')
    return Selection(
        file=section.file("file"),
        range=_interval(section, "range", section.raw("range")) if section.has("range") else None,
        exclude=tuple(_interval(section, "exclude", entry) for entry in excluded),
        step=section.number("step", 1e-6, 10.0),
        axis=section.choice("axis", AXES, "") or None,
        dataset=section.text("dataset"),
        scan=scan,
        weights=section.choice("weights", ("auto", "1/y", "equal"), "auto"),
    )


def _interval(section: Section, key: str, written: Any) -> tuple[float, float]:
    low, high = section.as_numbers(key, written, 2)
    if not 0 <= low < high <= 180:
        raise section.error(
            key, f"{written} is impossible. Give [low, high] in degrees of 2θ, within 0 to 180."
        )
    return low, high
