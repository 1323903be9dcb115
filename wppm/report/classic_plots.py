"""The pictures of the classical methods."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wppm.classic.deconvolution.analysis import ClassicResult
from wppm.classic.deconvolution.modified import Modified
from wppm.classic.deconvolution.variance import Variance
from wppm.classic.deconvolution.warren_averbach import Orders, SizeCurve
from wppm.classic.deconvolution.williamson_hall import FORMS, Regression
from wppm.classic.lines.deconvolve import Unfolded
from wppm.classic.lines.window_fit import WindowFit
from wppm.classic.peaks.result import PeaksResult
from wppm.core.result import Estimate
from wppm.report.figure import drawing
from wppm.report.numbers import format_estimate

if TYPE_CHECKING:
    from wppm.classic.mwp.fit import MwpResult

_COLUMNS = 4
_MOST_WINDOWS = 80
_FORM_TITLES = {"cauchy": "Cauchy", "gauss": "Gauss", "cauchy_gauss": "Cauchy–Gauss"}
_BREADTHS = {"integral_breadth": "Integral breadth", "second_moment": "Second-moment breadth", "fwhm": "FWHM"}


def plot_peaks(result: PeaksResult, path: Path | None) -> Figure:
    panels = [("Sample", fit) for fit in result.windows] + [
        ("Reference", fit) for fit in result.reference_windows
    ]
    panels = panels[:_MOST_WINDOWS]
    columns = min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    with drawing(path, (max(3.6 * columns, 7), 2.8 * rows if columns > 2 else 4.0), result.inputs) as figure:
        for index, (role, fit) in enumerate(panels, 1):
            _draw_window(figure.add_subplot(rows, columns, index), role, fit)
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
        )
    return figure


def _draw_window(axes: Axes, role: str, fit: WindowFit) -> None:
    angle, residual = fit.data.two_theta, fit.residual
    axes.plot(angle, fit.data.intensity, ".", color="0.4", markersize=2, label="observed", rasterized=True)
    axes.plot(angle, fit.calculated, color="C3", linewidth=0.9, label="calculated")
    for index, line in enumerate(fit.lines):
        curve = fit.background + line.peak(angle)
        axes.fill_between(angle, fit.background, curve, color=f"C{index % 2 * 8 + 1}", alpha=0.3, linewidth=0)
        top = (line.peak.position, np.interp(line.peak.position, angle, fit.calculated))
        axes.annotate(
            line.member.name, top, xytext=(-4, 2), textcoords="offset points", ha="right", fontsize=7
        )
    axes.plot(angle, fit.background, color="C2", linewidth=0.8, label="background")
    floor = fit.data.intensity.min() - residual.max() - 0.03 * np.ptp(fit.data.intensity)
    axes.plot(angle, residual + floor, color="C0", linewidth=0.5, label="difference, lowered")
    axes.set(xlabel="2θ (°)", ylabel="Intensity", title=f"{role}: R {fit.r:.4f}, COF {fit.cof:.4f}")


def plot_classic(result: ClassicResult, path: Path | None) -> Figure:
    orders, plots = result.warren_averbach, result.williamson_hall
    variances = result.variance.lines
    rows = 1 + (3 if plots else 0) + bool(orders) + bool(result.modified) + bool(variances)
    with drawing(path, (12.0, 2.9 * rows), result.inputs) as figure:
        grid = iter(figure.subplots(rows, 3, squeeze=False))
        first = next(grid)
        _draw_lines(first[0], first[1], result.lines)
        if orders:
            _draw_orders(first[2], orders[-1], result.options.lengths)
            _draw_curves(next(grid), orders)
        else:
            first[2].remove()
        if result.modified:
            _draw_modified(next(grid), result.modified)
        if variances:
            _draw_variances(next(grid), variances, result.variance.rho)
        for measure, breadth in _BREADTHS.items() if plots else ():
            for axes, (form, (y_power, x_power)) in zip(next(grid), FORMS.items(), strict=True):
                if plot := plots.get((form, measure)):
                    _draw_regression(axes, plot, f"Williamson–Hall, {_FORM_TITLES[form]}")
                axes.set_xlabel("g = 1/d (nm⁻¹)" if x_power == 1 else "g² (nm⁻²)")
                axes.set_ylabel(f"{breadth} (nm⁻¹)" if y_power == 1 else f"{breadth}² (nm⁻²)")
    return figure


def _draw_lines(left: Axes, right: Axes, lines: Sequence[Unfolded]) -> None:
    for line, colour in zip(lines, colormaps["viridis"](np.linspace(0, 0.9, len(lines))), strict=True):
        left.plot(line.s, line.profile[0] / line.profile[0].max(), color=colour, linewidth=0.8)
        measured, modulus = line.length <= line.reliable, np.abs(line.coefficients[0])
        right.plot(line.length[measured], modulus[measured], color=colour, linewidth=0.8, label=line.name)
        right.plot(line.length[~measured], modulus[~measured], ":", color=colour, linewidth=0.8)
    breadths = [line.measures["unfolded"]["integral_breadth"][0] for line in lines]
    left.set(xlabel="s (nm⁻¹)", ylabel="Relative intensity", title="Unfolded lines")
    left.set_xlim(-2.5 * max(breadths), 2.5 * max(breadths))
    right.set(
        xlabel="L (nm)",
        ylabel="|A(L)|",
        title="Coefficients (dotted: continued)",
        xlim=(0, 2 / min(breadths)),
    )
    if len(lines) <= 24:
        right.legend(frameon=False, fontsize=7, ncols=1 + len(lines) // 9)


def _draw_orders(axes: Axes, orders: Orders, lengths: Sequence[float]) -> None:
    square, known_at = np.array([line.g**2 for line in orders.lines]), orders.size.length
    ends = np.array([0, square.max()])
    for length in [at for at in lengths if at <= known_at[-1]] or known_at[[50, 100, 150]]:
        y = np.array([np.interp(length, known_at, column) for column in orders.logarithm.T])
        (points,) = axes.plot(square, y, "o", markersize=3, label=f"L = {length:.3g} nm")
        axes.plot(
            ends,
            np.polyval(np.polyfit(square, y, 1, w=[line.trust for line in orders.lines]), ends),
            color=points.get_color(),
            linewidth=0.8,
        )
    axes.set(xlabel="g² (nm⁻²)", ylabel="ln A(L)", title=f"Warren–Averbach, {orders.name}", xlim=(0, None))
    axes.margins(y=0.2)
    axes.legend(frameon=False, fontsize=7, ncols=3, loc="upper right")


def _draw_size(axes: Axes, size: SizeCurve, name: str, colour: str) -> None:
    area = size.values["column_area"]
    axes.plot(
        size.length,
        size.coefficients[0],
        color=colour,
        label=f"{name}: {format_estimate(area.value, area.esd)} nm",
    )
    if area.value:
        axes.plot([0, area.value], [size.tangent.intercept, 0], "--", color=colour, linewidth=0.6)
    axes.set(
        xlabel="L (nm)", ylabel="Size coefficient", title="Size coefficients and column_area", ylim=(0, 1.1)
    )
    axes.legend(frameon=False, fontsize=7)


def _draw_curves(row: Sequence[Axes], analyses: Sequence[Orders]) -> None:
    sizes, strains, columns = row
    highest = 0.0
    for index, orders in enumerate(analyses):
        colour, length = "black" if orders.name == "all" else f"C{index % 10}", orders.size.length
        _draw_size(sizes, orders.size, orders.name, colour)
        strain, esd = np.array([orders.strain(at)[:2] for at in length[4::4]], dtype=float).T
        highest = max(highest, strain[len(strain) // 10 :].max())
        curves = [(strains, length[4::4], strain, np.nan_to_num(esd))]
        if orders.size.values["column_area"].value:
            curves.append((columns, length, *orders.size.distribution()))
        for axes, x, y, error in curves:
            axes.plot(x, y, color=colour)
            axes.fill_between(x, y - error, y + error, color=colour, alpha=0.15, linewidth=0)
    strains.set(xlabel="L (nm)", ylabel="rms strain", title="Strain", ylim=(0, 1.5 * highest or 1e-4))
    peak = max((np.nanmax(line.get_ydata()[20:]) for line in columns.lines), default=1.0)  # type: ignore[index]
    columns.axhline(0, color="0.2", linewidth=0.5)
    columns.set(xlabel="Column length (nm)", ylabel="Density by area (nm⁻¹)", title="Column lengths")
    columns.set_ylim(-0.3 * abs(peak), 1.4 * abs(peak))


def _draw_regression(axes: Axes, plot: Regression, title: str) -> None:
    axes.errorbar(plot.x, plot.y, plot.esd, fmt="o", markersize=3, linewidth=0.8)
    ends = np.array([0, 1.05 * plot.x.max()])
    axes.plot(ends, plot.intercept + plot.slope * ends, color="C3", linewidth=0.9)
    for name, x, y in zip(plot.names, plot.x, plot.y, strict=True):
        axes.annotate(
            name, (x, y), xytext=(0, 6), textcoords="offset points", fontsize=6, rotation=90, ha="center"
        )
    values = ", ".join(
        f"{key} {format_estimate(value.value, value.esd)}"
        + " nm" * (key == "size" and value.value is not None)
        for key, value in plot.values.items()
        if key != "slope"
    )
    axes.set(title=f"{title}\n{values}", xlim=tuple(ends), ylim=(min(0, plot.intercept), 1.35 * plot.y.max()))


def _draw_modified(row: Sequence[Axes], modified: Modified) -> None:
    left, middle, right = row
    if plot := modified.williamson_hall.get("integral_breadth"):
        _draw_regression(left, plot, "Modified Williamson–Hall")
    less = ", less faults" if plot and any("faults" in key for key in plot.values) else ""
    left.set(xlabel="g²C̄ (nm⁻²)", ylabel=f"Integral breadth{less} (nm⁻¹)")
    _draw_size(middle, modified.size, "modified", "C0")
    strain = modified.strain
    shown = slice(strain.part.start // 2, None)
    right.semilogx(strain.length[shown], strain.y[shown], color="0.5")
    ends = strain.length[strain.part]
    right.semilogx(ends, strain.line.intercept + strain.line.slope * np.log(ends), color="C3", linewidth=2)
    rho, cut_off = (format_estimate(*modified.warren_averbach[key][:2]) for key in ("rho", "re"))
    right.set(
        xlabel="L (nm)",
        ylabel="ρ·ln(Re/L) (nm⁻²)",
        title=f"Modified Warren–Averbach\nρ {rho} m⁻², Re {cut_off} nm",
    )


def _draw_variances(row: Sequence[Axes], lines: Sequence[Variance], mean: Estimate | None) -> None:
    second, fourth, summary = row
    key, symbol = ("rho", "ρ") if mean else ("rho_star", "ρ*")
    for index, line in enumerate(lines):
        colour, fitted = f"C{index % 10}", (line.q >= line.range.low) & (line.q <= line.range.high)
        for axes, y, model in (
            (second, line.second, line.second_fitted),
            (fourth, line.fourth, line.fourth_fitted),
        ):
            axes.plot(line.q, y, ".", color=colour, markersize=2)
            axes.plot(line.q[fitted], model[fitted], color=colour, linewidth=0.9)
        near = line.q <= line.range.high
        fourth.plot(line.q[near], line.fourth_straight[near], "--", color=colour, linewidth=0.6)
        if found := line.values.get(key):
            summary.errorbar(index, found.value or 0.0, found.esd, fmt="o", color=colour, markersize=3)
    second.set(xlabel="q (nm⁻¹)", ylabel="M₂ (nm⁻²)", title="Second moment, and its fit", xlim=(0, None))
    fourth.set(xlabel="q (nm⁻¹)", ylabel="M₄/q² (nm⁻²)", title="Fourth moment (dashed: straight line)")
    fourth.set_xlim(0, None)
    shown = mean or (lines[0].values[key] if len(lines) == 1 else None)
    title = "Variance method" + (f"\n{symbol} {format_estimate(*shown[:2])} m⁻²" if shown else "")
    summary.set(ylabel=f"{symbol} (m⁻²)", title=title, xlim=(-0.5, len(lines) - 0.5), ylim=(0, None))
    summary.set_xticks(range(len(lines)), [line.name for line in lines], rotation=90 * (len(lines) > 6))
    if mean and mean.value:
        summary.axhline(mean.value, color="0.4", linewidth=0.6)


def plot_mwp(result: "MwpResult", path: Path | None) -> Figure:
    pairs = list(zip(result.curves["fourier"], result.curves["intensity"], strict=True))
    columns = min(len(pairs), 6)
    rows = 2 * math.ceil(len(pairs) / columns)
    with drawing(path, (max(2.4 * columns, 6), 2.5 * rows), result.inputs) as figure:
        for index, (fourier, intensity) in enumerate(pairs):
            place = index // columns * 2 * columns + index % columns + 1
            upper, lower = (figure.add_subplot(rows, columns, at) for at in (place, place + columns))
            for axes, curve in ((upper, fourier), (lower, intensity)):
                axes.plot(
                    curve.x, curve.observed, ".", color="0.4", markersize=2, label="measured", rasterized=True
                )
                axes.plot(curve.x, curve.calculated, color="C3", linewidth=0.9, label="model")
            upper.plot(
                fourier.x,
                fourier.observed - fourier.calculated - 0.1,
                linewidth=0.7,
                label="difference − 0.1",
            )
            upper.set(xlabel="L (nm)", title=fourier.name, ylabel="" if index % columns else "A(L)")
            shown = intensity.x[intensity.calculated > 1e-3]
            lower.set(xlabel="ΔK (nm⁻¹)", yscale="log", ylim=(5e-4, 1.5), xlim=(shown[0], shown[-1]))
            lower.set_ylabel("" if index % columns else "Intensity")
        title = f"{result.status} in {result.space} space, R {result.r:.4f}"
        handles = figure.axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False, title=title)
    return figure
