"""A validated config."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wppm.config.instrument import Instrument
from wppm.config.phase import Phase
from wppm.model.background import Term
from wppm.observations import Selection
from wppm.parameters import Parameter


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


@dataclass(frozen=True, eq=False)
class Config:
    """Made by `load_config`. `text` and `files` (name → text) are all it was made from."""

    path: Path
    text: str = field(repr=False)
    files: dict[str, str] = field(repr=False)
    calibrating: bool = field(repr=False)
    parameters: dict[str, Parameter] = field(repr=False)
    phases: tuple[Phase, ...] = field(repr=False)
    experiments: tuple[Experiment, ...] = field(repr=False)
    options: FitOptions = field(repr=False)

    @property
    def selection(self) -> Selection:
        return self.experiments[0].selection

    @property
    def inputs(self) -> list[Path | None]:
        """The files that no output may replace."""
        patterns = [experiment.selection.file for experiment in self.experiments]
        return [self.path, *patterns, *(self.path.parent / name for name in self.files)]

    def __reduce__(self) -> tuple[Any, ...]:
        from wppm.config.load import parse_config

        return parse_config, (self.text, self.path, self.files, self.calibrating)
