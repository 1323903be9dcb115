"""The measured patterns of a series as one picture."""

from typing import TYPE_CHECKING

import numpy as np

from wppm.archive.reader import Archive
from wppm.archive.rows.row import Part
from wppm.core.arrays import Array
from wppm.core.errors import InputError
from wppm.core.scales import scale_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FRAMES, _MOST_POINTS = 1200, 900  # About the pixels of a panel in print.
_OTHER_AXES = {"q_per_angstrom": "Q (1/Å)", "q_per_nm": "Q (1/nm)", "d_angstrom": "d (Å)"}


def _measured(part: Part) -> tuple[Array, Array]:
    x, y = part.pattern["x"], part.pattern["intensity"]
    keep = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    keep = keep[np.argsort(x[keep])]
    return x[keep], y[keep]


def columns_of(x: Array, edges: Array) -> tuple[Array, Array]:
    """Each column's first point, and whether it has one. It may borrow the next, but not over a gap."""
    starts = np.minimum(np.searchsorted(x, edges[:-1]), len(x) - 1)
    step = float(np.median(np.diff(x[:200]))) if len(x) > 1 else 0.0
    return starts, np.abs(x[starts] - edges[:-1]) <= edges[1] - edges[0] + 3 * step


def draw_waterfall(archive: Archive, rows: Array, edges: Array, title: str, axes: "Axes") -> None:
    """Each of the `rows` between two `edges`, over the range that was fitted."""
    from matplotlib.colors import PowerNorm

    step = -(-len(rows) // _MOST_FRAMES)
    rows, edges = rows[::step], np.r_[edges[:-1:step], edges[-1]]
    ranges = np.array([archive["range_low"][rows], archive["range_high"][rows]])
    grid, axis, image = None, "", np.full((_MOST_POINTS, len(rows)), np.nan)
    for column, index in enumerate(rows.tolist()):
        for part in archive._store.row(archive._keys[index]).parts[:1]:
            x, y = _measured(part)
            if len(x) < 2:
                continue
            if grid is None:
                axis, (low, high) = part.axis, x[[0, -1]]
                if axis not in _OTHER_AXES and np.isfinite(ranges).any():
                    low, high = np.nanmin(ranges), np.nanmax(ranges)
                grid = np.linspace(low, high, _MOST_POINTS + 1)
            starts, near = columns_of(x, grid)
            last = max(int(np.searchsorted(x, grid[-1], "right")), starts[-1] + 1)
            image[near, column] = np.maximum.reduceat(y[:last], starts)[near]
    if grid is None or not np.isfinite(image).any():
        raise InputError("`y=`: none of these patterns could be read, so there is no waterfall.")
    shades = PowerNorm(0.5, *np.nanpercentile(image, [1, 99.8]))
    mesh = axes.pcolormesh(edges, grid, image, norm=shades, rasterized=True)
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)))
    bar.set_label("Intensity, square-root scale", fontsize=7)
    axes.set_ylabel("\n".join(filter(None, (_OTHER_AXES.get(axis, scale_of(axis).label), title))))
