"""A validated config."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wppm.config.editing import edited
from wppm.config.experiment import SINGLE, Experiment, FitOptions, read_experiments, read_options
from wppm.config.phase import Phase, read_phase
from wppm.core.observations import Selection
from wppm.core.parameters import Parameter
from wppm.core.section import Document, Readings, parse_toml

LINE_BY_LINE = ("reference", "peaks", "classic", "mwp")
"""The tables of the classical methods. A fit passes over them, so that one config serves both."""


@dataclass(frozen=True, eq=False)
class Config:
    """A checked model, made by `load_config`. `text` and `files` (name → text) are all it was made from.

    Example:
        >>> config = wppm.load_config("nickel.toml")
        >>> result = wppm.fit(config.updated({"Ni.size.shape": "cube"}))
    """

    path: Path
    text: str = field(repr=False)
    files: dict[str, str] = field(repr=False)
    calibrating: bool = field(repr=False)
    parameters: dict[str, Parameter] = field(repr=False)
    phases: tuple[Phase, ...] = field(repr=False)
    experiments: tuple[Experiment, ...] = field(repr=False)
    options: FitOptions = field(repr=False)
    _readings: Readings = field(default_factory=dict, init=False, repr=False)

    @property
    def selection(self) -> Selection:
        return self.experiments[0].selection

    @property
    def inputs(self) -> list[Path | None]:
        """The files that no output may replace."""
        selections = [experiment.selection for experiment in self.experiments]
        images = [s.integration for s in selections if s.integration]
        patterns = [*(s.file for s in selections), *(file for one in images for file in (one.poni, one.mask))]
        return [self.path, *patterns, *(self.path.parent / name for name in self.files)]

    def to_dict(self) -> dict[str, Any]:
        """The config's tables. Its paths are as written, so relative to its own folder."""
        return parse_toml(self.text, self.path)

    def updated(self, changes: Mapping[str, Any]) -> "Config":
        """A copy with some keys set, and its comments kept.

        Args:
            changes: Values by dotted key. `phases.` may be left out, as in the names of results. A dict
                replaces the whole table or parameter, and None removes the key.

        Example:
            >>> config.updated({"Ni.size.sigma": 0.3, "Ni.faults": {}, "pattern.range": [30, 100]})
        """
        return parse_config(edited(self.text, changes), self.path, self.files, self.calibrating)

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_config, (self.text, self.path, self.files, self.calibrating)


def parse_config(
    text: str, path: str | Path, files: Mapping[str, str] | None = None, calibrating: bool = False
) -> Config:
    """A config from its text. `files` stands in for the files that it names."""
    document = Document(text, Path(path), files)
    document.calibrating = calibrating
    return _read(document)


def variant_of(config: Config, tables: dict[str, Any]) -> Config:
    """Other tables with the same files, for a trial fit. It has no text, which would take longer to write."""
    document = Document("", config.path, config.files, tables)
    document.readings = config._readings
    return _read(document)


def _read(document: Document) -> Config:
    root, text, calibrating = document.root, document.text, document.calibrating
    for key in (*SINGLE, "patterns", "phases", "fit", "series", *LINE_BY_LINE):
        root.has(key)
    root.refuse_unknown()

    experiments = read_experiments(root)
    listed = root.section("phases")
    if not listed.table:
        raise root.missing("phases", "Add a table such as [phases.iron], with space_group and a.")
    phases = tuple(read_phase(name, listed.section(name)) for name in listed.table)
    standards = [phase.name for phase in phases if phase.structure and phase.structure.weighed]
    if len(standards) > 1:
        raise listed.error(
            f"{standards[1]}.structure.weighed", f"{standards[0]} is the standard. Remove one."
        )
    options = read_options(root.section("fit"))
    document.finish()
    return Config(
        document.path, text, document.files, calibrating, document.parameters, phases, experiments, options
    )
