"""The picture of a fit: observed, calculated, difference, ticks, and each effect's own panel."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wppm.config.description import Config
from wppm.core.arrays import Array
from wppm.core.result import Curves, Result
from wppm.report.figure import drawing
from wppm.report.instrument import draw_instrument
from wppm.report.numbers import format_total, unit_words
from wppm.report.shown import drawn_effects, headline
from wppm.report.stress import stress_panels

_PANELS_PER_ROW = 3
_MOST_DIRECTIONS = 3
_GAP_STEPS = 20
_LONGEST_NAME = 44
_HEADLINES = {
    "structure.weight_fraction": "weight fraction",
    "size.column_volume": "column length",
    "dislocations.rho": "ρ",
}
_MOST_HEADLINES = 4


def plot_fit(result: Result, path: Path | None = None) -> Figure:
    config: Config | None = result.config
    calibrated = config.experiments[0].instrument if config and config.calibrating else None
    values = {name: entry.value for name, entry in result.parameters.items()}
    drawn = stress_panels(result)
    # Of many directions, the stress's panels show more than each one's curves would.
    shown = result.curves[:: -(-len(result.curves) // _MOST_DIRECTIONS) if drawn else 1]
    drawn += [partial(effect.draw, values=values) for effect in drawn_effects(result)]
    panel_rows = -(-len(drawn) // _PANELS_PER_ROW)
    heights = [5.0] * len(shown) + [2.4] * (panel_rows + bool(calibrated))
    with drawing(path, (10.0, sum(heights))) as figure:
        if words := _headline(result):
            figure.suptitle(words, fontsize="medium")
        rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
        for row, curves in zip(rows, shown, strict=False):
            ratios = [4, 0.22 * len(curves.ticks), 1]
            top, middle, bottom = row.subplots(3, 1, sharex=True, height_ratios=ratios)
            _draw_pattern(top, middle, bottom, curves)
            summary = f"{result.status}, GoF {result.gof:.3g}, Rwp {result.rwp:.4f}"
            if len(result.curves) > 1:
                misfit, signal = (curves.observed - curves.calculated, curves.observed) / curves.sigma
                summary += f" ({np.linalg.norm(misfit) / np.linalg.norm(signal):.4f} for this pattern)"
            top.set_title(f"{_shortened(curves.name or result.title)}: {summary}", loc="left")
        if calibrated:
            ticks = np.concatenate(list(result.curves[0].ticks.values()))
            ticks = ticks.clip(*np.concatenate([curves.x for curves in result.curves])[[0, -1]])
            draw_instrument(rows[-1], calibrated, values, ticks)
        for index, row in enumerate(rows[len(shown) :]):
            own = drawn[index * _PANELS_PER_ROW : (index + 1) * _PANELS_PER_ROW]
            for column, draw in enumerate(own, 1):
                draw(row.add_subplot(1, max(len(own), 2), column))
    return figure


def _headline(result: Result) -> str:
    """Each phase's fraction, size and dislocation density, with their total uncertainties."""
    lines, shown = [], headline(result)
    for phase in result.curves[0].ticks:
        found = [
            f"{label} {format_total(entry)} {unit_words(entry)}".strip()
            for key, label in _HEADLINES.items()
            if (entry := shown.get(f"{phase}.{key}")) and entry.value is not None
        ]
        lines += [f"{phase}: {', '.join(found)}"] if found else []
    # A picture travels without the report that qualifies its numbers.
    doubts = ["± leaves out the choice of model"] if result.models is None else []
    if result.warnings:
        doubts.append(
            f"warned of {', '.join(list(dict.fromkeys(w.code for w in result.warnings))[:_MOST_HEADLINES])}"
        )
    return "\n".join([*lines[:_MOST_HEADLINES], *([f"({'; '.join(doubts)})"] if lines and doubts else [])])


def _shortened(name: str) -> str:
    """The title shares its line with the legend. Both ends of a file's name tell it from its neighbours."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def _colour(phase: int) -> str:
    """Neither the model's red nor the background's green."""
    return f"C{(0, 4, 1, 9, 5, 6, 8)[phase % 7]}"


def _draw_pattern(top: Axes, middle: Axes, bottom: Axes, curves: Curves) -> None:
    x = curves.x
    steps = np.diff(x)
    gaps = np.flatnonzero(steps > _GAP_STEPS * np.median(steps[steps > 0])) + 1

    def broken(values: Array) -> Array:
        """No line is drawn across an excluded or unmeasured stretch."""
        return np.insert(values, gaps, np.nan)

    top.plot(x, curves.observed, ".", color="0.35", markersize=2.5, label="observed", rasterized=True)
    top.plot(broken(x), broken(curves.calculated), color="C3", linewidth=1, label="calculated")
    top.plot(broken(x), broken(curves.background), color="C2", linewidth=0.8, label="background")
    for index, own in enumerate(curves.phases.values() if len(curves.phases) > 1 else ()):
        top.plot(broken(x), broken(own + curves.background), color=_colour(index), linewidth=0.6, zorder=1.9)
    # The tails hold the microstructure, and a linear scale hides them.
    if curves.observed.min() >= 0:
        top.set_yscale(
            "function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda r: r * abs(r))
        )
        top.set_ylim(bottom=0.7 * curves.observed.min())
        low, high = np.sqrt(top.get_ylim())
        roots = np.linspace(low, high, 8)[1:-1]
        top.set_yticks(
            sorted({float(f"{root**2:.1g}" if n < 2 else f"{root**2:.2g}") for n, root in enumerate(roots)})
        )
    top.set(ylabel="Intensity" + (" (square-root scale)" if curves.observed.min() >= 0 else ""))
    top.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), markerscale=3)
    for index, ticks in enumerate(curves.ticks.values()):
        middle.vlines(ticks, -index - 0.35, -index + 0.35, color=_colour(index), linewidth=1)
    middle.set_yticks(-np.arange(len(curves.ticks)), list(curves.ticks))
    middle.tick_params(length=0)
    middle.spines[:].set_visible(False)
    difference = (curves.observed - curves.calculated) / curves.sigma
    bottom.plot(broken(x), broken(difference), color="C0", linewidth=0.5)
    bottom.axhline(0, color="0.2", linewidth=0.5)
    label = curves.scale.label
    bottom.set(xlabel=label, ylabel="Diff. / σ", xlim=(x[0], x[-1]))
