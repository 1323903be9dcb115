"""The reports of the classical methods for the terminal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wppm.classic.deconvolution.analysis import ClassicResult, measures_of
from wppm.classic.lines.window_fit import WindowFit
from wppm.classic.peaks.result import PeaksResult, form_of
from wppm.core.names import named
from wppm.core.result import Estimate
from wppm.report.numbers import format_estimate
from wppm.report.terminal import estimate_table, print_table

if TYPE_CHECKING:
    from wppm.classic.mwp.fit import MwpResult

Row = Sequence[str | Estimate | None]

# What the paper on MWP-fit calls each value.
_MWP_SYMBOLS = {
    "median": "m", "sigma": "σ", "scherrer": "D", "column_volume": "d", "column_area": "L₀",
    "rho": "ρ", "re_star": "Re*", "wilkens_m_star": "M*",
}  # fmt: skip


def _print_table(title: str, heads: Sequence[str], rows: Iterable[Row]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, head in enumerate(heads):
        table.add_column(Text(head), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(_cell(entry)) for entry in row))
    if table.row_count:
        Console(highlight=False).print(Text(f"\n{title}", "bold"))
        print_table(table)


def _cell(entry: str | Estimate | None) -> str:
    if isinstance(entry, Estimate):
        return (
            f"{entry.value:.5g}" if entry.value and not entry.esd else format_estimate(entry.value, entry.esd)
        )
    return entry or ""


def print_peaks(result: PeaksResult) -> None:
    for title, fits in (("Sample", result.windows), ("Reference", result.reference_windows)):
        _print_table(
            f"{title}: windows",
            ("2θ (°)", "Function", "Points", "R", "COF", "GoF"),
            (_window_row(fit) for fit in fits),
        )
        lines = [line for fit in fits for line in fit.lines]
        sides = ["fwhm_low", "fwhm_high", "shape_low", "shape_high"]
        keys = ["position", "area", "fwhm", "shape"]
        if all("fwhm_low" in line.values for line in lines):
            keys = ["position", "area", *sides]
        elif any("fwhm_low" in line.values for line in lines):
            keys += sides
        keys = [key for key in keys if any(key in line.values for line in lines)]
        _print_table(
            f"{title}: lines (degrees of 2θ; those in brackets are not kept)",
            ("Line", *keys),
            (
                (
                    line.member.name if line.usable else f"({line.member.name})",
                    *map(line.values.get, keys),
                )
                for line in lines
            ),
        )
    if forms := [form_of(peak) for peak in result.at_angles]:
        _print_table(
            "Reference lines from the standard", list(forms[0]), (list(form.values()) for form in forms)
        )


def _window_row(fit: WindowFit) -> Row:
    angle, style = fit.data.two_theta, fit.window.style
    function = ("split " if style.split else "") + style.function
    return (
        f"{angle[0]:.2f}–{angle[-1]:.2f}",
        function,
        str(len(angle)),
        f"{fit.r:.4f}",
        f"{fit.cof:.5f}",
        f"{fit.gof:.3g}",
    )


def print_classic(result: ClassicResult) -> None:
    keys = ("fwhm", "integral_breadth", "second_moment")
    _print_table(
        f"Unfolded lines ({result.options.deconvolution}; breadths in nm⁻¹)",
        ("Line", "2θ (°)", *keys),
        (
            (
                line.name,
                f"{line.two_theta:.3f}".replace("nan", ""),
                *map(measures_of(line, "unfolded").get, keys),
            )
            for line in result.lines
        ),
    )
    _print_table(
        "Williamson–Hall",
        ("Form", "Breadth", "size (nm)", "strain"),
        ((form, by, *plot.values.values()) for (form, by), plot in result.williamson_hall.items()),
    )
    _print_table(
        "Warren–Averbach: sizes (nm), and rms strain at half of column_area",
        ("Orders", "column_area", "column_volume", "strain"),
        (
            (
                "all lines" if orders.name == "all" else " ".join(line.name for line in orders.lines),
                *orders.values.values(),
            )
            for orders in result.warren_averbach
        ),
    )
    lengths = result.options.lengths
    _print_table(
        "Warren–Averbach: rms strain",
        ("Orders", *(f"L = {length:g} nm" for length in lengths)),
        ((orders.name, *map(orders.strain, lengths)) for orders in result.warren_averbach),
    )
    for name, values in (result.modified.values if result.modified else {}).items():
        print()
        print_table(estimate_table(name, values))
    variance = result.variance
    units = {"rho_star": "m⁻²", "rho_star_straight": "m⁻²", "column_area": "nm"}
    units |= {"rho": "m⁻²"} if variance.rho else {}
    rows: list[Row] = [
        (line.name, f"{line.range.low:.3g}–{line.range.high:.3g}", *map(line.values.get, units))
        for line in variance.lines
    ]
    if variance.rho and len(rows) > 1:
        rows.append(("mean", "", "", "", "", variance.rho))
    _print_table("Variance method", ("Line", "q (nm⁻¹)", *(f"{k} ({u})" for k, u in units.items())), rows)


def print_mwp(result: "MwpResult") -> None:
    console = Console(highlight=False)
    names = " ".join(curve.name for curve in result.curves[result.space])
    console.print(
        Text(
            f"{result.status} after {result.iterations} iterations in {result.space} space, R {result.r:.4f}"
        )
    )
    console.print(Text(f"Profiles: {names}"))
    refined = {name: value for name, value in result.parameters.items() if not value.held}
    for title, values in (("Refined", refined), ("Derived", result.derived)):
        if values:
            console.print()
            print_table(estimate_table(title, {_with_symbol(name): value for name, value in values.items()}))


def _with_symbol(name: str) -> str:
    symbol = _MWP_SYMBOLS.get(named(name).path[1].removesuffix("_axial").removesuffix("_transverse"))
    return f"{name} ({symbol})" if symbol else name
