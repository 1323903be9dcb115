"""Reading an archive from Python."""

import operator
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from wppm.archive.metadata.annotations import Entry, Joined, annotated, has_annotations
from wppm.archive.rows.block import decoded, metadata_of
from wppm.archive.rows.presence import without_phases
from wppm.archive.rows.row import FIELDS, Row, fit_options
from wppm.archive.store import Store
from wppm.archive.table.account import account_of
from wppm.archive.table.choosing import Rows, chosen_rows
from wppm.archive.table.columns import Table, windows
from wppm.core.arrays import Array
from wppm.core.declarations import quantity_of
from wppm.core.errors import InputError, suggest
from wppm.core.output import import_pandas
from wppm.core.pattern import Pattern
from wppm.core.result import Curves, Result
from wppm.core.views import view

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from wppm.config.description import Config

_NO_TIME = 1e-9  # A fit that has so many seconds takes no step.


@dataclass(frozen=True)
class Frame:
    """All that an archive holds of one fit. `result` is its `Result.to_dict()`, or None if it has none."""

    source: str
    status: str
    error: str
    metadata: dict[str, float | str]
    result: dict[str, Any] | None
    refined: list[str]
    covariance: Array
    start: dict[str, float] | None
    patterns: list[Pattern]
    curves: list[Curves]


def frame_of(row: Row) -> Frame:
    facts = row.facts
    starts = zip(row.layout, row.numbers[:, FIELDS.index("start")], strict=True)
    patterns = [
        Pattern(
            part.pattern["x"],
            part.pattern["intensity"],
            part.pattern.get("sigma"),
            per_count=part.pattern.get("per_count"),
            axis=part.axis or None,
            wavelength=part.wavelength if part.wavelength > 0 else None,
            metadata=row.metadata,
            source=facts["source"],
        )
        for part in row.parts
    ]
    return Frame(
        facts["source"],
        facts["status"],
        facts["error"],
        row.metadata,
        row.to_dict() if row.layout else None,
        row.refined,
        row.covariance,
        {name: float(value) for (name, _, _), value in starts if not np.isnan(value)} or None,
        patterns,
        [
            Curves(
                name=part.name,
                ticks=part.ticks,
                hkl=part.hkl,
                axis=part.fitted_axis,
                **dict[str, Any](part.curves),
            )
            for part in row.parts
            if part.curves
        ],
    )


class Archive:
    """The fits of a campaign, in natural order, as they were when it was opened.

    Args:
        path: The HDF5 file. Rows that are still in its journal are read too.
        reference: The frame of no lattice strain, in place of the archive's own.

    Example:
        >>> archive = wppm.open_archive("run.h5")
        >>> archive["Ni.a"][archive["status"] == "converged"]
        >>> archive.refit(0).plot()
    """

    def __init__(self, path: str | Path, reference: str | int | None = None) -> None:
        self._store = Store(Path(path))
        self._reference = self._store.settings.get("reference") if reference is None else str(reference)
        self._keys = self._store.keys()
        self._configs: dict[str, Config] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"<Archive {str(self._store.path)!r}: {len(self)} patterns>"

    @property
    def incomplete(self) -> str:
        """Why rows are missing, as when the archive was copied without its journal; empty if none are."""
        return self._store.incomplete

    @cached_property
    def _columns(self) -> Table:
        metadata = self._annotations.metadata if has_annotations(self._store.settings) else None
        return Table(self._store, self._keys, self._reference, metadata)

    @cached_property
    def _annotations(self) -> Joined:
        sheets = (sheet for _, some in windows(self._store, self._keys) for sheet in some)
        stated = (
            pair
            for s in sheets
            for pair in zip(s.texts["source"], metadata_of(s.texts["metadata"]), strict=True)
        )
        rows = zip(self._keys, stated, strict=True)
        return annotated(
            self._store.settings, {k: Entry(decoded(source), k.scan, own) for k, (source, own) in rows}
        )

    @property
    def columns(self) -> Mapping[str, Array]:
        """The columns of `wppm export`: numbers, with NaN for the unknown, or text."""
        return dict(self._columns.arrays)

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each parameter and derived value, and of the metadata that have one."""
        return dict(self._columns.units)

    @property
    def labels(self) -> Mapping[str, str]:
        """What each parameter and derived value is, in plain words."""
        return {name: quantity_of(name).label for name in self.units if name not in self._columns.metadata}

    def uncertainty(self, name: str) -> Array:
        """The total standard uncertainty of a parameter or derived value, for each row."""
        return self[f"{name}.uncertainty"]

    def shared(self, name: str) -> Array:
        """The part of that uncertainty which all rows share, and which a trend is therefore free of.

        Of a plain batch, it is the instrument's and the model's.
        """
        total = self.uncertainty(name)
        if f"{name}.shared" in self:
            return self[f"{name}.shared"]
        parts = (self[own] for part in ("instrument", "model") if (own := f"{name}.budget.{part}") in self)
        return np.sqrt(sum((np.nan_to_num(part) ** 2 for part in parts), np.where(np.isnan(total), total, 0)))

    @cached_property
    def account(self) -> dict[str, Any] | None:
        """What `auto` found: its `summary`, `axis`, `phases`, `shared` values and `doubtful` rows."""
        stored = self._store.settings.get("account")
        return account_of(stored, self._columns) if stored and len(self) else None

    @property
    def summary(self) -> list[str]:
        """The account in words. A plain batch has none."""
        return list((self.account or {}).get("summary", ()))

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each pattern, with the `columns`, and `units` and `labels` in `attrs`. Needs pandas."""
        frame = import_pandas().DataFrame(self.columns)
        frame.attrs.update(units=self.units, labels=self.labels)
        return frame

    def plot(
        self,
        path: str | Path | None = None,
        y: str | Sequence[str] = (),
        x: str | None = None,
        rows: Rows = (),
    ) -> "Figure":
        """A figure for a paper, with the arguments of `wppm.export`. With a `path`, it is saved there too."""
        return view("series_figure")(self, None if path is None else Path(path), y, x, rows)

    def __getitem__(self, name: str) -> Array:
        arrays = self._columns.arrays
        if name not in arrays:
            hint = suggest(name, arrays) if isinstance(name, str) else "For one fit, use .frame(index)."
            raise KeyError(f"{self._store.path} has no column {name!r}. {hint}")
        return arrays[name]

    def __iter__(self) -> Iterator[Frame]:
        return map(self.frame, range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in self._columns.arrays

    def frame(self, index: int) -> Frame:
        row = self._store.row(self._keys[operator.index(index)])
        if has_annotations(self._store.settings):
            row.metadata = dict(self._annotations.metadata[index])
        return frame_of(row)

    def select(self, rows: Rows) -> list[int]:
        """The indices of the rows that meet a condition such as "gof>2", or are named by a file or a glob."""
        return chosen_rows(rows, self._columns.arrays, self._columns.units)

    def _config(self, name: str) -> "Config":
        from wppm.config.description import parse_config

        if name not in self._configs:
            origin = self._store.origin
            own = {"text": origin.config_text, "path": origin.config_path, "files": origin.files}
            stored: Any = self._store.settings["configs"][name] if name else own
            self._configs[name] = parse_config(stored["text"], Path(stored["path"]), stored["files"])
        return self._configs[name]

    @property
    def config(self) -> "Config":
        """The `Config` of the fits, rebuilt from the archive alone."""
        return self._config("")

    def _fit(self, index: int, frame: Frame, **options: Any) -> Result:
        from wppm.refine.fit import fit

        config = self._config(self._store.fact(self._keys[index], "config"))
        series = (frame.result or {}).get("series", {})
        if changes := series.get("held", {}) | without_phases(config.to_dict(), series.get("absent", ())):
            config = config.updated(changes)
        patterns = dict(zip((one.name for one in config.experiments), frame.patterns, strict=True))
        return fit(config, patterns, advice=False, **options)

    def refit(self, index: int) -> Result:
        """Redo a fit from the stored config, pattern and, in a chain, starting values."""
        frame = self.frame(index)
        if not frame.patterns:
            raise InputError(
                f"{frame.source} could not be read, so the archive has no pattern: {frame.error}"
            )
        options = fit_options(self._store.fact(self._keys[index], "options"))
        return self._fit(index, frame, start=frame.start, **options)

    def curves(self, index: int) -> list[Curves]:
        """Those of a row's fit. An archive that keeps none computes them from the row's values."""
        frame = self.frame(index)
        if frame.curves or not frame.result or frame.status == "failed":
            return frame.curves
        values = {name: frame.result["parameters"][name]["value"] for name in frame.refined}
        start = {name: value for name, value in values.items() if value is not None}
        return self._fit(index, frame, start=start, time_limit=_NO_TIME).curves


def open_archive(path: str | Path, reference: str | int | None = None) -> Archive:
    """Open an archive of `wppm batch` or `wppm fit --archive`, even one that is being written.

    Args:
        path: The HDF5 file. If rows are missing from it, a warning and `incomplete` say why.
        reference: The frame of no lattice strain: an index, a file's name, or as in "stress=0".

    Example:
        >>> with wppm.open_archive("run.h5") as archive:
        ...     table = archive.to_dataframe()
    """
    archive = Archive(path, reference)
    if archive.incomplete:
        warnings.warn(archive.incomplete, stacklevel=2)
    return archive
