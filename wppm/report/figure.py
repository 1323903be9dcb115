"""What all plots share."""

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, LogLocator, MaxNLocator, NullFormatter

from wppm.core.legible import legible
from wppm.core.output import check_plot_path, replacing

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A $ in a file's name is a $.
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.2,
    "savefig.dpi": 130,
    # Journals refuse Type 3 fonts, and an editor of figures wants text.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "agg.path.chunksize": 10_000,
}
# Okabe and Ito's, which readers who confuse red and green can tell apart, and then some darker ones.
_PHASE_COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5d3a9b", "#7f7f7f",
    "#b8b000", "#6b3e26", "#004d40", "#882255",
)  # fmt: skip


def phase_colour(number: int) -> str:
    return _PHASE_COLOURS[number % len(_PHASE_COLOURS)]


class InlineFigure(Figure):
    """Jupyter draws a plain `Figure` only once pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


@contextmanager
def drawing(
    path: Path | None,
    size: tuple[float, float],
    inputs: Iterable[Path | str | None] = (),
    style: Mapping[Any, Any] | None = None,
) -> Iterator[Figure]:
    """A figure of `size` inches, saved to `path`, if there is one and it is none of the `inputs`."""
    check_plot_path(path, inputs)
    with matplotlib.rc_context({**_STYLE, **(style or {})}):
        figure = InlineFigure(figsize=size, layout="constrained")
        yield figure
        _label_log_axes(figure)
        for label in figure.findobj(Text):
            label.set_text(legible(label.get_text()))
        if path is not None:
            with replacing(path) as scratch:
                figure.savefig(scratch)


def _tick_text(value: float, _: float) -> str:
    """With every digit that it has, however narrow the range."""
    if 1e-4 <= abs(value) < 1e6:
        return f"{value:.12g}"
    return np.format_float_scientific(value, 11, trim="-", exp_digits=1).replace("+", "")


def _label_log_axes(figure: Figure) -> None:
    """Their default labels are mathtext, which is switched off."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            low, high = sorted(axis.get_view_interval())
            if high < 300 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 8 * low else MaxNLocator(6))
            axis.set_major_formatter(_tick_text)
            axis.set_minor_formatter(NullFormatter())
