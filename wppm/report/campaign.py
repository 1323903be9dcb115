"""The HTML report of a campaign.

The page holds its data as named blocks, deflated and in base64, which it unpacks only when they are shown.
So it opens quickly at any size, and no text of the user's is ever parsed as HTML.
"""

import base64
import hashlib
import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from wppm.archive.journal import journal_path
from wppm.archive.reader import Archive
from wppm.archive.rows.row import Part, add_curves, now, storable
from wppm.archive.table.choosing import value_of_column
from wppm.archive.table.series import grouping_of
from wppm.core.arrays import Array
from wppm.core.declarations import quantity_of, warning_kind
from wppm.core.errors import InputError
from wppm.core.findings import voids
from wppm.core.names import named
from wppm.core.output import check_writable, replacing
from wppm.core.version import __version__
from wppm.report.numbers import shown_unit
from wppm.report.series.account import account_of
from wppm.report.series.trend import leading_kinds, leading_names, owner_of, phases_of, trend_of, usual_axis
from wppm.report.series.waterfall import columns_of
from wppm.report.shown import few_to_quote, is_a_fraction
from wppm.report.wording import as_words

_SCRIPTS = ("data", "numbers", "chart", "values", "trends", "nearest", "map", "report")
_POINT_BUDGET = 8_000_000  # Over all curves: about 20 MB. Beyond it, neighbouring points are averaged.
_FEWEST_POINTS = 400
_MOST_STORED = 20_000  # Up to so many rows, all have their curves in the page, at 3 ms each.
_SAMPLE = 1200  # Of more, or where curves must be computed: enough for every line of the waterfall.
_NUMBER_BUDGET = 5_000_000  # Rows times values. Beyond it, intensities and the background are left out.
_BLOCK_ROWS = 50  # That have curves.
_UNSHOWN = ("checksum", "refined", "models")
_LEVELS = 4095  # Of the square root of intensity: finer than a screen.
_STEPS_PER_SIGMA = 8
_WATERFALL = 600, 1000  # Rows, columns.


def _block(name: str, data: bytes) -> str:
    text = base64.b64encode(zlib.compress(data, 4)).decode()
    return f'<script type="text/plain" id="{name}">{text}</script>\n'


def _json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def _lines(part: Part) -> tuple[Array, Array, Array]:
    """Positions; observed, calculated and background; residuals in σ. Without a fit, the pattern as read."""
    if curves := part.curves:
        heights = np.array([curves["observed"], curves["calculated"], curves["background"]])
        x, residual = curves["two_theta"], (heights[0] - heights[1]) / curves["sigma"]
    else:
        keep = np.flatnonzero(np.isfinite(part.pattern["x"]) & np.isfinite(part.pattern["intensity"]))
        keep = keep[np.argsort(part.pattern["x"][keep])]
        x, heights, residual = (
            part.pattern["x"][keep],
            part.pattern["intensity"][None, keep],
            np.zeros(len(keep)),
        )
    return x, np.nan_to_num(heights, posinf=0, neginf=0), np.nan_to_num(residual, posinf=0, neginf=0)


def _axis(part: Part) -> str:
    """A fit turns Q and d into 2θ."""
    return part.fitted_axis if part.curves else part.axis


def _pack(part: Part, limit: int) -> tuple[dict[str, Any], bytes, bytes]:
    """A description, the positions, and the curves as differences of 16-bit levels, low bytes first."""
    x, heights, residual = _lines(part)
    merged = max(1, -(-len(x) // limit))
    if merged > 1:
        starts = np.arange(0, len(x), merged)
        sizes = np.diff(starts, append=len(x))
        x, heights = np.add.reduceat(x, starts) / sizes, np.add.reduceat(heights, starts, axis=1) / sizes
        residual = np.add.reduceat(residual, starts) / np.sqrt(sizes)
    low = float(heights.min()) if len(x) else 0.0
    span = (float(heights.max()) - low if len(x) else 0.0) or 1.0
    per_sigma = min(_STEPS_PER_SIGMA, 32000 / max(float(np.abs(residual).max(initial=0)), 1))
    levels = np.rint(np.sqrt(np.nan_to_num((heights - low) / span)) * _LEVELS)
    steps = np.vstack([np.rint(residual * per_sigma), np.diff(levels, prepend=0)]).astype("<i2")
    folded = (steps << 1) ^ (steps >> 15)  # Small negative numbers become small positive ones.
    about = {
        "name": part.name,
        "axis": _axis(part),
        "points": len(x),
        "lines": len(steps),
        "merged": merged,
        "low": low,
        "span": min(span, 1e308),
        "perSigma": per_sigma,
        "ticks": {phase: ticks[np.isfinite(ticks)].round(3).tolist() for phase, ticks in part.ticks.items()},
    }
    return about, x.astype("<f4").tobytes(), folded.view(np.uint8).reshape(-1, 2).T.tobytes()


class _Waterfall:
    """Data and residuals on one grid. Where patterns share a line of it, the extreme value shows."""

    def __init__(self, count: int, low: float, high: float) -> None:
        self._count = count
        self.range, self.axis = (low, high), ""
        shape = min(count, _WATERFALL[0]), _WATERFALL[1]
        self._edges = np.linspace(low, high, shape[1] + 1)
        self._data, self._residual = np.full(shape, np.nan), np.full(shape, np.nan)

    def add(self, index: int, part: Part) -> None:
        self.axis = _axis(part)
        x, heights, residual = _lines(part)
        starts, near = columns_of(x, self._edges)
        sizes = np.maximum(np.diff(starts, append=len(x)), 1)
        data = np.where(near, np.maximum.reduceat(heights[0], starts), np.nan)
        misfit = np.where(near, np.add.reduceat(residual, starts) / np.sqrt(sizes), np.nan)
        line = index * len(self._data) // self._count
        self._data[line] = np.fmax(self._data[line], data)
        np.copyto(self._residual[line], misfit, where=near & ~(np.abs(self._residual[line]) > np.abs(misfit)))

    def images(self) -> tuple[dict[str, Any], bytes]:
        """Two images of levels from 1 to 255, with 0 for no data."""
        seen = np.isfinite(self._data)
        low, high = map(float, np.percentile(self._data[seen], [0.5, 99.95]))
        reach = max(8.0, float(np.percentile(np.abs(self._residual[seen]), 99)))
        data = np.sqrt(np.clip((self._data - low) / ((high - low) or 1.0), 0, 1))
        residual = np.clip(self._residual / reach, -1, 1) / 2 + 0.5
        levels = np.where(seen, np.rint(1 + 254 * np.array([data, residual])), 0).astype(np.uint8)
        about = {"rows": len(data), "columns": data.shape[1], "range": self.range, "axis": self.axis}
        return about | {"data": [low, high], "residual": [-reach, reach]}, levels.tobytes()


def _parts(archive: Archive, index: int) -> list[Part]:
    parts = archive._store.row(archive._keys[index]).parts
    if not any(part.curves for part in parts):
        with suppress(InputError):  # Then it shows the pattern alone.
            add_curves(parts, archive.curves(index))
    return parts


def _new_waterfall(archive: Archive, shown: Array) -> _Waterfall | None:
    """Over the range of a sample of the fits, which spares a second pass through all curves."""
    fitted = np.flatnonzero(shown & (archive["points"] > 0))
    parts = (
        part for index in fitted[:: len(fitted) // 300 + 1].tolist() for part in _parts(archive, index)[:1]
    )
    ends = [float(part.curves["two_theta"][end]) for part in parts if part.curves for end in (0, -1)]
    return _Waterfall(len(archive), min(ends), max(ends)) if len(set(ends)) > 1 else None


def _shown(archive: Archive) -> tuple[Array, int]:
    """The rows that get their curves: one in so many, and the first of those that went wrong."""
    most = _MOST_STORED if archive._store.keeps_curves and len(archive) <= _MOST_STORED else _SAMPLE
    shown = np.arange(len(archive)) % (stride := max(-(-len(archive) // most), 1)) == 0
    shown[np.flatnonzero((archive["status"] != "converged") | (archive["breaks"] != ""))[: most // 4]] = True
    return shown, stride


@lru_cache(maxsize=64)
def _worded(warnings: str) -> list[dict[str, Any]]:
    return [one | {"message": as_words(one["message"])} for one in json.loads(warnings)]


def _curve_blocks(archive: Archive, summary: dict[str, Any]) -> Iterator[str]:
    store, keys = archive._store, iter(archive._keys)
    shown, summary["stride"] = _shown(archive)
    limit = max(_FEWEST_POINTS, _POINT_BUDGET // max(int(shown.sum()), 1))
    waterfall = _new_waterfall(archive, shown)
    summary["blockRows"] = size = _BLOCK_ROWS * min(summary["stride"], 40)
    for first in range(0, len(archive), size):
        frames, positions, curves = [], [], []
        for index, key in enumerate(islice(keys, size), first):
            parts = _parts(archive, index) if shown[index] else []
            packed = [_pack(part, limit) for part in parts]
            warnings = _worded(store.fact(key, "warnings"))
            frames.append({"warnings": warnings, "parts": [about for about, _, _ in packed]})
            positions += [x for _, x, _ in packed]
            curves += [lines for _, _, lines in packed]
            if waterfall and parts and parts[0].curves:
                waterfall.add(index, parts[0])
        yield _block(f"frames-{first // size}", _json(frames))
        yield _block(f"curves-{first // size}", b"".join(positions + curves))
    if waterfall:
        summary["waterfall"], images = waterfall.images()
        yield _block("waterfall-levels", images)


def _leading(archive: Archive) -> dict[str, Any]:
    """What the page opens with. A value that several phases have is one trend, named with a *."""
    alike = {
        f"*.{'.'.join(named(kind[0]).path)}": kind
        for kind in leading_kinds(archive)
        if len(kind) > 1 and len({named(name).path for name in kind}) == 1 and named(kind[0]).role != "cell"
    }
    joint = {name: family for family, names in alike.items() for name in names}
    return {
        "account": [as_words(line) for line in account_of(archive)],
        "isJudged": archive.account is not None,
        "phases": phases_of(archive),
        "against": usual_axis(archive),
        "alike": list(alike.items()),
        "leading": list(dict.fromkeys(joint.get(name, name) for name in leading_names(archive))),
    }


def _page_columns(archive: Archive, left_out: set[str]) -> Iterator[tuple[str, Array]]:
    """Fractions are in per cent, and that of an absent phase is only its limit of detection."""
    columns, rows = archive._columns, np.arange(len(archive))
    for name in columns.arrays:
        value = value_of_column(name)
        if name in columns.metadata:
            yield name, archive[name]
        elif value in left_out or name in _UNSHOWN or name.endswith(".esd") or ".budget." in name:
            continue
        elif value not in columns.units or not is_a_fraction(value):
            yield name, archive[name]
        elif name == value:
            trend = trend_of(archive, name, rows)
            yield from ((name, trend.value), (f"{name}.upper_limit", trend.upper))
        elif not name.endswith(".upper_limit"):
            yield name, 100 * archive[name]


def _column_blocks(archive: Archive, summary: dict[str, Any]) -> Iterator[str]:
    columns = archive._columns
    names = [name for name in columns.units if name not in columns.metadata]
    is_large = columns.arrays.rows * len(names) > _NUMBER_BUDGET
    left_out = {
        n for n in names if is_large and (named(n).key == "intensity" or named(n).owner == "background")
    }
    names = [name for name in names if name not in left_out]
    warnings = {word for text in set(columns.arrays["warnings"].tolist()) for word in text.split()}
    subjects = {word: word.partition(":") for word in warnings}
    summary |= {
        "labels": [(name, quantity_of(name).headline or quantity_of(name).label) for name in names],
        "owners": [(name, owner_of(archive, name) or "series") for name in names],
        "quoted": few_to_quote(names),
        "voids": [(word, [n for n in names if voids(c, of, n)]) for word, (c, _, of) in subjects.items()],
        # An absent phase is allowed for in the columns.
        "notes": [w for w, (c, *_) in subjects.items() if warning_kind(c).rank >= 90 or c == "phase-absent"],
        "units": [(name, "%" if is_a_fraction(name) else shown_unit(columns.units[name])) for name in names],
        "metadataUnits": [(name, columns.units.get(name, "")) for name in columns.metadata],
        "grouping": grouping_of(columns),
        "held": list(columns.held),
        "metadata": columns.metadata,
    }
    summary["columns"] = []
    for name, values in _page_columns(archive, left_out):
        is_own, is_text = name not in columns.metadata, values.dtype.kind == "O"
        if is_text:
            data = _json([as_words(text) for text in values.tolist()] if name == "error" else values.tolist())
        else:
            # Ten digits for a value and four for its uncertainty. The zeros after them cost no space.
            dropped = (36 if name.endswith((".uncertainty", ".shared", ".systematic")) else 16) * is_own
            bits = values.astype("<f8").view("<u8") >> np.uint64(dropped) << np.uint64(dropped)
            data = bits.view(np.uint8).reshape(-1, 8).T.tobytes()
        yield _block(f"column-{len(summary['columns'])}", data)
        summary["columns"].append([name, is_text])


def _page(archive: Archive) -> Iterator[str]:
    folder, store = files("wppm.report") / "page", archive._store
    script = "".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    yield (folder / "report.html").read_text("utf-8").replace("SCRIPT_DIGEST", digest)
    summary = {
        "name": storable(store.path.name),
        "count": len(archive),
        "incomplete": archive.incomplete,
        "made": f"wppm {__version__}, {now()}",
        "config": store.origin.config_text,
        "levels": _LEVELS,
    }
    summary |= _leading(archive)
    yield from _column_blocks(archive, summary)
    yield from _curve_blocks(archive, summary)
    yield _block("summary", _json(summary))
    yield f"<script>{script}</script>\n"


def write_report(archive: Path, path: Path, reference: str | None = None) -> Archive:
    """Write the page, and return the archive, closed."""
    check_writable(path, [archive, journal_path(archive)])
    with (
        Archive(archive, reference) as opened,
        replacing(path) as scratch,
        np.errstate(all="ignore"),
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        file.writelines(_page(opened))
    return opened
