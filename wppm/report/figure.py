"""What all plots share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wppm.errors import InputError
from wppm.output import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A $ in a file's name is a $.
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.2,
}


def check_plot_path(path: Path, inputs: Iterable[Path | str | None] = ()) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: cannot tell the kind of picture. End the name with .png, .pdf or .svg.")
    check_writable(path, inputs)


@contextmanager
def drawing(path: Path, size: tuple[float, float]) -> Iterator["Figure"]:
    """A figure of `size` inches, saved to `path` when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure

    check_plot_path(path)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=130)
