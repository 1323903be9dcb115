"""A figure of a series, fit for a paper: panels of values, stacked fractions and a waterfall, on one axis."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from wppm.archive.reader import Archive
from wppm.archive.table.choosing import Rows, listed
from wppm.archive.table.series import grouping_of, groups_of, level_of
from wppm.core.arrays import Array
from wppm.core.errors import InputError
from wppm.core.names import named
from wppm.report.figure import drawing, phase_colour
from wppm.report.series.trend import (
    FRACTIONS,
    INDEX,
    WATERFALL,
    Abscissa,
    Trend,
    abscissa_of,
    chosen_values,
    conditions_of,
    has_a_hold,
    in_one_unit,
    is_mostly_a_limit,
    leading_kinds,
    leading_names,
    phases_of,
    rows_of,
    trend_of,
    usual_axis,
    weight_fractions,
    with_unit,
)
from wppm.report.series.waterfall import draw_waterfall

_WIDTH, _PANEL_HEIGHT = 6.3, 1.9  # Inches: across the text of a page.
_MOST_PANELS, _MOST_KEYS, _MOST_GROUPS_APART, _USUAL_PANELS = 12, 9, 3, 4
_MOST_MARKED, _MOST_AS_VECTORS = 80, 3000
_TURN = 0.05  # Of the whole range. A lesser step back is jitter.
_STYLE: dict[str, Any] = {
    "font.size": 8,
    "axes.spines.top": True,
    "axes.spines.right": True,
    "savefig.dpi": 300,
}
_STYLE |= {"xtick.direction": "in", "ytick.direction": "in", "xtick.top": True, "ytick.right": True}


class _Group(NamedTuple):
    """One bank or sector: its places among the chosen rows."""

    label: str
    places: Array


def _groups(archive: Archive, rows: Array, against: str) -> list[_Group]:
    names = [name for name in grouping_of(archive._columns) if len(set(archive[name][rows].tolist())) > 1]
    if not names or against in names:
        return [_Group("", np.arange(len(rows)))]
    found = [at for own in groups_of(archive._columns) if len(at := np.flatnonzero(np.isin(rows, own)))]
    levels = archive[names[-1]][rows]
    return [_Group(f"{names[-1]} {level_of(levels[at])}" * (len(found) > 1), at) for at in found]


def legs_of(x: Array) -> list[Array]:
    """The places of each stretch along which x rises or falls, as in heating and then cooling.

    Rows in no order, such as specimens that were measured one by one, are one stretch, sorted.
    """
    known = np.flatnonzero(np.isfinite(x))
    if len(known) < 3:
        return [known]
    values, turns, way, far = x[known].tolist(), [0], 0, 0
    least = _TURN * (max(values) - min(values))
    for at, value in enumerate(values):
        if not way and abs(value - values[0]) > least:
            way, far = (1 if value > values[0] else -1), at
        elif way * (value - values[far]) > 0:
            far = at
        elif way * (values[far] - value) > least:
            turns.append(far)
            way, far = -way, at
    if len(turns) > max(2, len(known) / 4):
        return [known[np.argsort(x[known], kind="stable")]]
    return [known[first : last + 1] for first, last in pairwise([*turns, len(known) - 1])]


def _runs_one_way(x: Array) -> bool:
    """Whether each frame has room of its own, as a stack or a waterfall needs: no turn, and no long hold."""
    return len(legs_of(x)) == 1 and bool(np.isfinite(x).all()) and not has_a_hold(x)


def _draw_trend(
    axes: Axes, x: Array, trend: Trend, at: Array, colour: Any, marker: str, joined: bool
) -> None:
    """A line in its band where rows follow each other. Limits and doubtful values stand apart from it."""
    x, value, error, doubtful = x[at], trend.value[at], trend.uncertainty[at], trend.doubtful[at]
    sound, is_few = np.where(doubtful, np.nan, value), len(at) <= _MOST_MARKED
    style: dict[str, Any] = {"color": colour, "rasterized": len(at) > _MOST_AS_VECTORS}
    alone, has_two = np.isfinite(sound), trend.shares_much
    own = np.sqrt(np.maximum(error**2 - np.nan_to_num(trend.shared[at]) ** 2, 0))
    for leg in (legs := legs_of(x)) if joined else ():
        if (known := np.isfinite(sound[leg])).any():
            is_return = len(legs) > 1 and x[leg[-1]] < x[leg[0]]
            for band in (error[leg], *[own[leg]] * has_two):
                ends = sound[leg] - band, sound[leg] + band
                axes.fill_between(x[leg], *ends, alpha=0.17 if has_two else 0.25, linewidth=0, **style)
            axes.plot(x[leg], sound[leg], "--" if is_return else "-", linewidth=0.9, **style)
            alone[leg[known & (np.r_[False, known[:-1]] | np.r_[known[1:], False])]] = False
    size = 3.2 if is_few else 2.2
    if is_few:
        axes.plot(x, sound, marker, markersize=size, markeredgewidth=0, **style)
    if alone.any():
        axes.errorbar(
            x[alone], value[alone], error[alone], fmt=marker, markersize=size, elinewidth=0.7, mew=0, **style
        )
    style |= {"markersize": size, "markerfacecolor": "none", "markeredgewidth": 0.5}
    axes.plot(x[doubtful], value[doubtful], "o", alpha=0.7, **style)
    style["markersize"] = size + 0.8
    for limit, sign in ((trend.lower[at], "^"), (trend.upper[at], "v")):
        axes.plot(x[np.isfinite(limit)], limit[np.isfinite(limit)], sign, **style)


def _set_range(axes: Axes, trends: Sequence[Trend]) -> None:
    """Doubtful values and the widest bands must not flatten the rest."""
    numbers = np.concatenate(
        [np.ravel([own[~t.doubtful] for own in (t.value, t.lower, t.upper)]) for t in trends]
    )
    if not len(numbers := numbers[np.isfinite(numbers)]):
        return
    errors = np.concatenate([t.uncertainty[~t.doubtful & np.isfinite(t.uncertainty)] for t in trends])
    low, high, bar = numbers.min(), numbers.max(), float(np.quantile(errors, 0.9)) if len(errors) else 0.0
    if low > 0 and high > 30 * low and named(trends[0].name).key in ("column_volume", "column_area", "rho"):
        axes.set(yscale="log", ylim=(low / 1.6, high * 1.6))
    elif margin := bar + 0.06 * (high - low) or 0.05 * abs(high):
        is_positive = low >= 0 and named(trends[0].name).role in ("size", "dislocations", "structure")
        axes.set_ylim(max(low - margin, 0) if is_positive else low - margin, high + margin)


def _add_key(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    key = axes.legend(
        [handle for handle, _ in entries], ["."] * len(entries), loc="upper left", bbox_to_anchor=(1.0, 1.0),
        frameon=False, fontsize=7, handlelength=1.4, labelspacing=0.25, borderaxespad=0.3,
    )  # fmt: skip
    # Given as a label, a name that begins with _ would be dropped.
    for text, (_, words) in zip(key.get_texts(), entries, strict=True):
        text.set_text(words if len(words) <= 32 else f"{words[:15]}…{words[-16:]}")


def _kind(trend: Trend) -> str:
    """The label, without what tells one reflection from another."""
    place = named(trend.name)
    indices = place.table.key.replace("_", " ").replace("m", "−")
    return trend.label.removesuffix(f" {indices}").removesuffix(" of") if trend.is_fitted else trend.label


class _Drawing(NamedTuple):
    along: Abscissa
    groups: list[_Group]
    owners: list[str]
    """In the order of their colours."""

    def values(self, trends: Sequence[Trend], axes: Axes) -> None:
        trends, entries = in_one_unit(trends), list[tuple[Artist, str]]()
        kinds, owners = {_kind(t) for t in trends}, {t.owner for t in trends}
        count = len(trends) * len(self.groups)
        for number, (trend, group) in enumerate((t, g) for t in trends for g in self.groups):
            if count == len(owners):
                colour: Any = self.colour(trend)
            else:
                colour = phase_colour(number) if count <= 8 else colormaps["viridis"](0.9 * number / count)
            marker = "osD"[number % 3]
            _draw_trend(axes, self.along.x, trend, group.places, colour, marker, not self.along.texts)
            own = trend.label if len(kinds) > 1 else trend.label.removeprefix(_kind(trend)).strip()
            words = ", ".join(filter(None, (trend.owner, own, group.label)))
            marker *= len(group.places) <= _MOST_MARKED
            entries += [(Line2D([], [], color=colour, marker=marker, markersize=3), words)] * bool(words)
        marks = {"^": "lower limit", "v": "upper limit", "o": "doubtful"}
        shown = ([np.isfinite(t.lower).any(), np.isfinite(t.upper).any(), t.doubtful.any()] for t in trends)
        entries = entries[:: -(-len(entries) // _MOST_KEYS) or 1]
        for (sign, words), is_shown in zip(marks.items(), np.any(list(shown), axis=0), strict=True):
            if is_shown:
                entries.append(
                    (Line2D([], [], color="0.3", marker=sign, ls="", mfc="none", ms=4, mew=0.6), words)
                )
        if any(len(legs_of(self.along.x[group.places])) > 1 for group in self.groups[:1]):
            entries.append((Line2D([], [], color="0.3", linestyle="--", linewidth=0.9), "on the way down"))
        if any((t.uncertainty[~t.doubtful & np.isfinite(t.value)] > 0).any() for t in trends):
            entries.append((Patch(color="0.85"), "± uncertainty"))
            entries += [(Patch(color="0.7"), "its unshared part")] * any(t.shares_much for t in trends)
        if entries:
            _add_key(axes, entries)
        if not any(len(trend.known) for trend in trends):
            is_absent = all(trend.absent.all() for trend in trends)
            axes.text(0.5, 0.5, "absent" if is_absent else "no value", transform=axes.transAxes, ha="center")
            axes.set_yticks([])
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 7))
        _set_range(axes, trends)
        label = kinds.pop() if len(kinds) == 1 else "Value"
        axes.set_ylabel(with_unit(label, trends[0].unit).replace(" (", "\n(" if len(label) > 16 else " (", 1))

    def colour(self, trend: Trend) -> str:
        return phase_colour(self.owners.index(trend.owner) if trend.owner in self.owners else 0)

    def stack(self, trends: Sequence[Trend], group: _Group, axes: Axes) -> None:
        """Each frame is as wide as the stretch that is nearest to it, so a failed one leaves a gap."""
        at = group.places[np.argsort(self.along.x[group.places], kind="stable")]
        at = at[np.isfinite(self.along.x[at])]
        edges, base, entries = edges_of(self.along.x[at]), np.zeros(len(at)), list[tuple[Artist, str]]()
        for trend in (trend for trend in trends if np.isfinite(trend.value[at]).any()):
            top = base + np.nan_to_num(trend.value[at])
            ends = np.repeat(base, 2), np.repeat(top, 2)
            colour, is_large = self.colour(trend), len(at) > _MOST_AS_VECTORS
            axes.fill_between(
                np.repeat(edges, 2)[1:-1], *ends, color=colour, linewidth=0, rasterized=is_large
            )
            base, entries = top, [(Patch(color=colour), trend.owner), *entries]
        # In a plain batch, a phase that is judged absent may still have taken a share.
        if (is_short := (base > 0) & (base < 99.5)).any():
            look: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.6", "hatch": "////", "linewidth": 0}
            ends = np.repeat(base, 2), np.repeat(np.where(is_short, 100, base), 2)
            axes.fill_between(np.repeat(edges, 2)[1:-1], *ends, rasterized=len(at) > _MOST_AS_VECTORS, **look)
            entries.insert(0, (Patch(**look), "unassigned"))
        if (doubtful := np.any([trend.doubtful[at] for trend in trends], axis=0)).any():
            marks = axes.plot(
                self.along.x[at][doubtful], 102 + 0 * base[doubtful], "|", color="0.2", ms=3, mew=0.5
            )
            marks[0].set(clip_on=False, rasterized=len(at) > _MOST_AS_VECTORS)
            entries.append((marks[0], "doubtful"))
        if entries:
            _add_key(axes, entries)
        axes.set(ylim=(0, 100), ylabel="\n".join(filter(None, ("Weight fraction (%)", group.label))))


def edges_of(x: Array) -> Array:
    """Halfway between places that are sorted."""
    if len(x) < 2 or x[0] == x[-1]:
        return np.linspace(-0.5, 0.5, len(x) + 1) + (x[0] if len(x) else 0)
    middles = (x[1:] + x[:-1]) / 2
    return np.r_[2 * x[0] - middles[0], middles, 2 * x[-1] - middles[-1]]


def _usual_panels(archive: Archive) -> list[list[str]]:
    panels: list[list[str]] = []
    for kind in leading_kinds(archive):
        if panels and all(is_mostly_a_limit(archive, name) for name in kind):
            break
        if named(kind[0]).key == "weight_fraction":
            panels.append([FRACTIONS])
        elif named(kind[0]).role == "cell":
            panels += [[name] for name in kind if named(name).owner == named(kind[0]).owner]
        else:
            panels.append(kind)
    return panels[:_USUAL_PANELS] or [leading_names(archive)[:1]]


def _apart(trends: Sequence[Trend]) -> Iterator[list[Trend]]:
    """A panel for each quantity. Cells and spacings change by far less than they differ, and get one each."""
    panels: dict[object, list[Trend]] = {}
    for trend in trends:
        place = named(trend.name)
        is_alone = place.role == "cell" or place.key in ("d", "volume")
        kind = place.role if place.role == "stress" else _kind(trend)
        panels.setdefault(trend.name if is_alone else (kind, trend.unit), []).append(trend)
    yield from panels.values()


def _against(
    archive: Archive, rows: Array, x: str | None, needs_room: bool
) -> tuple[Abscissa, Abscissa | None]:
    """The axis, and the log that is drawn above the rest, where frames would hide each other along it."""
    names = [x] if x else [*conditions_of(archive), INDEX]
    first = abscissa_of(archive, names[0], rows)

    def has_room(along: Abscissa) -> bool:
        each = (along.x[group.places] for group in _groups(archive, rows, along.name))
        return all(len(legs_of(own)) == 1 if x else _runs_one_way(own) for own in each)

    if not (needs_room or (not x and usual_axis(archive) != first.name)) or has_room(first):
        return first, None
    others = (abscissa_of(archive, name, rows) for name in names[1:])
    return next(filter(has_room, others), abscissa_of(archive, INDEX, rows)), first


def plot_series(
    archive: Archive,
    path: Path | None = None,
    y: str | Sequence[str] = (),
    x: str | None = None,
    rows: Rows = (),
) -> Figure:
    """A panel for each of `y`, against `x`. Both are chosen if they are not given."""
    if not len(chosen := rows_of(archive, rows)):
        raise InputError("there is no pattern to draw: the archive is empty, or `rows=` chooses none.")
    wanted = chosen_values(archive, listed(y), "y", [FRACTIONS, WATERFALL]) or _usual_panels(archive)
    along, log = _against(archive, chosen, x, [FRACTIONS] in wanted or [WATERFALL] in wanted)
    pen = _Drawing(along, _groups(archive, chosen, along.name), [*phases_of(archive), "amorphous"])
    some = pen.groups if len(pen.groups) <= _MOST_GROUPS_APART else pen.groups[:1]
    panels: list[Callable[[Axes], None]] = [partial(_draw_log, along, log, some[0])] if log else []
    for names in wanted:
        if names == [WATERFALL]:
            for group in some:
                at = group.places[np.argsort(along.x[group.places], kind="stable")]
                at = at[np.isfinite(along.x[at])]
                panels.append(
                    partial(draw_waterfall, archive, chosen[at], edges_of(along.x[at]), group.label)
                )
        elif names == [FRACTIONS]:
            trends = [trend_of(archive, name, chosen) for name in weight_fractions(archive)]
            panels += [partial(pen.stack, trends, group) for group in some]
        elif not (numeric := [name for name in names if archive[name].dtype.kind != "O"]):
            raise InputError(f'`y=`: "{names[0]}" is text, and cannot be drawn. Choose a value.')
        else:
            panels += [
                partial(pen.values, own) for own in _apart([trend_of(archive, n, chosen) for n in numeric])
            ]
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"`y=`: these make {len(panels)} panels, and a page holds {_MOST_PANELS}. Choose fewer."
        )
    height = 0.5 + _PANEL_HEIGHT * len(panels) + 1.2 * (len(panels) == 1)
    with drawing(path, (_WIDTH, height), style=_STYLE) as figure:
        grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for draw, axes in zip(panels, grid, strict=True):
            draw(axes)
        _label_abscissa(grid[-1], along, [FRACTIONS] in wanted or [WATERFALL] in wanted)
        figure.align_ylabels(grid)
    return figure


def _draw_log(along: Abscissa, log: Abscissa, group: _Group, axes: Axes) -> None:
    axes.plot(along.x[group.places], log.x[group.places], color="0.2", linewidth=0.9)
    axes.set_ylabel(log.label)


def _label_abscissa(axes: Axes, along: Abscissa, is_filled: bool) -> None:
    axes.set_xlabel(along.label)
    axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-5, 7))
    if along.texts:
        step = len(along.texts) // 20 + 1
        texts = [text if len(text) <= 24 else f"…{text[-23:]}" for text in along.texts[::step]]
        axes.set_xticks(range(0, len(along.texts), step), texts, rotation=45, ha="right")
    elif along.name == INDEX:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    # Over the whole series, so that it shows where a phase is absent.
    edges = edges_of(np.unique(along.x[np.isfinite(along.x)]))
    margin = 0 if is_filled else 0.015 * (edges[-1] - edges[0])
    axes.set_xlim(edges[0] - margin, edges[-1] + margin)
