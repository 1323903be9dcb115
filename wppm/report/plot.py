"""The picture of a fit: observed, calculated, difference, ticks, and each effect's own panel."""

import math
from collections.abc import Callable
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from wppm.broadening.effect import Effect
from wppm.config.description import Config
from wppm.core.arrays import Array, Values
from wppm.core.result import Curves, Result
from wppm.report.answer import Answer, answers
from wppm.report.figure import drawing, phase_colour
from wppm.report.instrument import draw_instrument
from wppm.report.shown import drawn_effects
from wppm.report.stress import stress_panels

_PANELS_PER_ROW = 3
_MOST_DIRECTIONS = 3
_GAP_STEPS = 20
_LONGEST_NAME = 44
_WIDTH, _PANEL_HEIGHT, _LANE_HEIGHT = 10.0, 2.4, 0.42  # Inches.
_MOST_LINES, _LONGEST_LINE, _MOST_WARNINGS = 12, 135, 4

Strip = tuple[float, Callable[[FigureBase], None]]
"""The height of something that takes the whole width, and what draws it."""


def _contents(result: Result) -> tuple[list[Strip], list[Callable[[Axes], None]]]:
    """The patterns and the instrument, and the small panels."""
    config: Config | None = result.config
    values = {name: entry.value for name, entry in result.parameters.items()}
    panels = stress_panels(result)
    # Of many directions, the stress's panels show more than each one's curves would.
    shown = result.curves[:: -(-len(result.curves) // _MOST_DIRECTIONS) if panels else 1]
    panels += [partial(_draw_effect, result, effect, values) for effect in drawn_effects(result)]
    height = 4.8 if len(shown) == 1 else 3.2
    strips: list[Strip] = [
        (height + _lanes_height(curves), partial(_draw_fitted, result, curves, height)) for curves in shown
    ]
    if config and config.calibrating:
        ticks = np.concatenate(list(result.curves[0].ticks.values()))
        ticks = ticks.clip(*np.concatenate([curves.x for curves in result.curves])[[0, -1]])
        instrument = config.experiments[0].instrument
        strips.append((_PANEL_HEIGHT, lambda row: draw_instrument(row, instrument, values, ticks)))
    return strips, panels


def plot_fit(result: Result, path: Path | None = None) -> Figure:
    (strips, panels), words = _contents(result), _headline(result)
    heights = [height for height, _ in strips] + [_PANEL_HEIGHT] * -(-len(panels) // _PANELS_PER_ROW)
    with drawing(path, (_WIDTH, sum(heights) + 0.16 * words.count("\n"))) as figure:
        if words:
            figure.suptitle(words, fontsize="medium")
        rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
        for row, (_, draw) in zip(rows, strips, strict=False):
            draw(row)
        for index, row in enumerate(rows[len(strips) :]):
            own = panels[index * _PANELS_PER_ROW : (index + 1) * _PANELS_PER_ROW]
            for column, panel in enumerate(own, 1):
                panel(row.add_subplot(1, max(len(own), 2), column))
    return figure


def separate_plots(result: Result) -> tuple[list[Figure], list[Figure]]:
    """The wide and the small, for a page to lay out on any screen, and to print without a cut."""
    strips, panels = _contents(result)
    wide, small = [], []
    for height, draw in strips:
        with drawing(None, (_WIDTH, height)) as figure:
            draw(figure)
        wide.append(figure)
    for panel in panels:
        with drawing(None, (_WIDTH / _PANELS_PER_ROW, _PANEL_HEIGHT)) as figure:
            panel(figure.add_subplot())
        small.append(figure)
    return wide, small


def _headline(result: Result) -> str:
    """The values to quote of each phase."""

    def said(one: Answer) -> str:
        label = one.label if one.label[1:2].isupper() else one.label[0].lower() + one.label[1:]
        systematic = f" ({one.systematic} systematic)" * bool(one.systematic)
        return f"{label} {one}{systematic}{' (in doubt)' * bool(one.doubt)}"

    lines = []
    for phase, own in groupby(answers(result.to_dict()), lambda one: one.phase):
        lines.append(f"{_shortened(phase)}:")
        for words in map(said, own):
            if len(lines[-1]) + len(words) > _LONGEST_LINE:
                lines.append("")
            lines[-1] = f"{lines[-1]} {words},".lstrip()
        lines[-1] = lines[-1].removesuffix(",")
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = ["and more, which the report has"]
    # A picture travels without the report that qualifies its numbers.
    doubts = ["± leaves out the choice of model"] if result.models is None else []
    if codes := list(dict.fromkeys(warning.code for warning in result.warnings)):
        doubts.append(f"warned of {', '.join(codes[:_MOST_WARNINGS])}")
    return "\n".join([*lines, *([f"({'; '.join(doubts)})"] if lines and doubts else [])])


def _draw_effect(result: Result, effect: Effect, values: Values, axes: Axes) -> None:
    effect.draw(axes, values=values)
    if any(warning.code == "no-instrument" for warning in result.warnings):
        axes.set_title(f"{axes.get_title()}\n(with the instrument's broadening)")


def _lanes_height(curves: Curves) -> float:
    return len(curves.ticks) * (_LANE_HEIGHT if len(curves.phases) > 1 else 0.2)


def _draw_fitted(result: Result, curves: Curves, height: float, row: FigureBase) -> None:
    ratios = [height - 1.6, _lanes_height(curves), 0.85]
    top, middle, bottom = row.subplots(3, 1, sharex=True, height_ratios=ratios)
    _draw_pattern(top, middle, bottom, curves)
    summary = f"{result.status}, GoF {result.gof:.3g}, Rwp {result.rwp:.4f}"
    if len(result.curves) > 1:
        misfit, signal = (curves.observed - curves.calculated, curves.observed) / curves.sigma
        summary += f" ({np.linalg.norm(misfit) / np.linalg.norm(signal):.4f} for this pattern)"
    top.set_title(f"{_shortened(curves.name or result.title)}: {summary}", loc="left")


def root_ticks(low: float, high: float) -> list[float]:
    """Round values that leave each other room on a square-root scale."""
    ticks, top = list[float](), math.floor(math.log10(high))
    for tick in (factor * 10.0**power for power in range(top, top - 4, -1) for factor in (5, 2, 1)):
        room = (math.sqrt(high) - math.sqrt(low)) / 14
        if low <= tick <= high and (not ticks or math.sqrt(ticks[-1]) - math.sqrt(tick) > room):
            ticks.append(tick)
    return ticks


def _shortened(name: str) -> str:
    """The title shares its line with the legend. Both ends of a file's name tell it from its neighbours."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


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
    # The tails hold the microstructure, and a linear scale hides them.
    if curves.observed.min() >= 0:
        top.set_yscale(
            "function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda r: r * abs(r))
        )
        top.set_ylim(bottom=0.7 * curves.observed.min())
        if (ends := top.get_ylim())[1] > 8 * ends[0] >= 0:
            top.set_yticks(root_ticks(*ends))
    top.set(ylabel="Intensity" + (" (square-root scale)" if curves.observed.min() >= 0 else ""))
    top.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), markerscale=3)
    is_mixture = len(curves.phases) > 1
    for index, (phase, ticks) in enumerate(curves.ticks.items()):
        colour = phase_colour(index)
        middle.vlines(
            ticks, -index - 0.45, -index + (-0.25 if is_mixture else 0.45), color=colour, linewidth=1
        )
        # Each to its own height: a phase's share of the intensity is not its share of the specimen.
        if is_mixture and (own := curves.phases[phase].clip(0)).any():
            middle.plot(
                broken(x), broken(0.65 * np.sqrt(own / own.max()) - index - 0.2), color=colour, linewidth=0.6
            )
    middle.set_yticks(-np.arange(len(curves.ticks)), list(map(_shortened, curves.ticks)))
    middle.set_ylim(0.45 - max(len(curves.ticks), 1), 0.5)
    middle.tick_params(length=0)
    middle.spines[:].set_visible(False)
    difference = (curves.observed - curves.calculated) / curves.sigma
    bottom.plot(broken(x), broken(difference), color="0.3", linewidth=0.5)
    bottom.axhline(0, color="0.2", linewidth=0.5)
    label = curves.scale.label
    bottom.set(xlabel=label, ylabel="Diff. / σ", xlim=(x[0], x[-1]))
