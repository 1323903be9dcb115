"""Reasons to doubt a fit that show in its curves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wppm.core.arrays import Array
from wppm.core.findings import Finding
from wppm.core.names import Name
from wppm.core.result import Curves
from wppm.refine.descent.solver import Solver
from wppm_kernels import residuals as kernels

_FEWEST_POINTS = 2.5
_CLEAR_LINE = 5.0  # its height in σ
_STRAY_PEAK = 5.5  # standard deviations
# In FWHM from a line: its flank, and its skirt for what is this many times lower.
_FLANK, _SKIRT, _FAR_HIGHER = 2.5, 6.0, 25.0
# In the FWHM of a line: a peak this near to it and at least this wide is the line itself.
_CENTRED, _AS_WIDE = 1 / 3, 1 / 4
_SHIFTS = np.linspace(-1, 1, 81)  # in FWHM
_LEFT_BY_A_SHIFT = 0.1  # of the misfit around the line
_POOR_FIT = 2.0
# Smoothing makes neighbours share a sign everywhere, and unlike a misfit it ends within this many points.
_SMOOTHING_REACH, _SHARED_SIGN = 12, 0.3
_CLEAR_CORRELATION = 4.0  # standard deviations
_NOTABLE_SWELLING = 1.25
_LAGS = (8, 64)
_AS_COUNTS = 0.15  # how far the noise may be from √y, as a share of it


class Lines(NamedTuple):
    """A phase's reflections as one pattern shows them."""

    ticks: Array
    widths: Array
    """The FWHM in degrees of a clear line, else 0."""
    doubts: Array | None = None
    """How many times its esd the misfit around a line could change its intensity, where that matters."""


def inspect_residuals(solver: Solver, curves: list[Curves]) -> tuple[list[Finding], list[Lines]]:
    """The findings, and the lines of each phase of each pattern."""
    findings, seen = [], []
    for index, one in enumerate(curves):
        lines, residual = one.calculated - one.background, one.observed - one.calculated
        scaled = residual / one.sigma
        noise = math.sqrt(scaled @ scaled / len(scaled))
        across: list[tuple[float, float]] = []
        own = []
        for ticks in one.ticks.values():
            fwhm, points, height = kernels.line_widths(one.x, lines, one.sigma, ticks)
            clear = height > _CLEAR_LINE * noise
            own.append(Lines(ticks, fwhm * clear))
            across += zip(points[clear].tolist(), ticks[clear].tolist(), strict=True)
        across.sort()
        typical = round(across[len(across) // 2][0]) if across else _LAGS[0]
        lags = min(max(typical, _LAGS[0]), _LAGS[1])
        found = [*_undersampled(across, one)]
        # Without noise, as in a simulation, the residuals are only the model's rounding.
        if np.abs(residual).max() > 1e-3 * lines.max():
            variance, size = solver.variances[index], solver.count_sizes[index]
            if size is not None:
                # Few counts are skewed.
                variance = np.maximum(variance + size * residual / 3, 0.5 * variance)
            found += _unindexed(
                stray_peaks(one, variance, _STRAY_PEAK, 1.0), solver.model.config.to_dict, one
            )
            found += _systematic(scaled, lags, solver.observed[index].has_scale)
        # A phase that is not there can still take up what the model misses of the others.
        if len(one.ticks) > 1 and _swelling(scaled, lags) > _NOTABLE_SWELLING**2:
            doubts = _doubts(one, scaled / noise, lags)
            own = [part._replace(doubts=doubt) for part, doubt in zip(own, doubts, strict=True)]
        seen += own
        findings += [replace(f, message=f"{one.name}: {f.message}") if one.name else f for f in found]
    return findings, seen


def warnings_of_data(solver: Solver, curves: list[Curves]) -> Iterator[Finding]:
    """Slightly corrected counts are not whole, yet they scatter as counts do, so GoF keeps its scale."""
    for data, one in zip(solver.observed, curves, strict=True):
        for finding in data.warnings:
            if finding.code == "not-counts":
                steps = np.diff((one.observed - one.calculated) / np.sqrt(data.variance))
                if abs(math.sqrt(steps @ steps / max(2 * len(steps), 1)) - 1) < _AS_COUNTS:
                    continue
            yield finding


def _doubts(curves: Curves, normalised: Array, lags: int) -> Iterator[Array]:
    """An esd assumes independent residuals that are as large everywhere. These are neither."""
    swelling = kernels.serial_correlation(normalised, lags)[2]
    squares = np.concatenate([[0.0], np.cumsum(normalised**2)])
    for ticks in curves.ticks.values():
        centres = np.searchsorted(curves.x, ticks)
        first, last = np.maximum(centres - lags, 0), np.minimum(centres + lags, len(normalised))
        yield np.sqrt(swelling * np.maximum((squares[last] - squares[first]) / (last - first), 1))


def _undersampled(across: list[tuple[float, float]], curves: Curves) -> Iterator[Finding]:
    if across and (narrowest := min(across))[0] < _FEWEST_POINTS:
        steps, position = narrowest
        message = (
            f"Only {steps:.1f} steps span the FWHM of the line at {curves.scale.written(position)}. Its "
            "shape is barely measured, and a detector's bins of that width broaden it. Measure or integrate "
            "with 5 or more steps to a FWHM, and the standard with the same step."
        )
        yield Finding("undersampled", None, message)


class StrayPeak(NamedTuple):
    position: float
    fwhm: float


def stray_peaks(curves: Curves, variance: Array, least: float, widest: float) -> list[StrayPeak]:
    """Peaks of the residual that stand clear of the lines, the strongest first.

    They stand out `least` times as much as is typical, and are up to `widest` times as wide as the lines.
    """
    x, lines, residual = (
        curves.x,
        curves.calculated - curves.background,
        curves.observed - curves.calculated,
    )
    ticks = np.concatenate(list(curves.ticks.values()))
    widths, points, heights = kernels.line_widths(x, lines, curves.sigma, ticks)
    seen = heights > 1
    typical = _median(points[seen].tolist() or _LAGS[:1])
    found = []
    for top in kernels.stray_peaks(residual, variance, lines, round(widest * typical) + 3, least).tolist():
        reach = max(round(typical / 6), 1)
        smooth = np.convolve(residual, np.ones(2 * reach + 1) / (2 * reach + 1), "same")
        sides = (smooth[top::-1], smooth[top:])
        left, right = (max(int(np.argmax(side < smooth[top] / 2)), 1) for side in sides)
        fwhm = x[min(top + right, len(x) - 1)] - x[max(top - left, 0)]
        # What lies on the flank of a far higher line is that line's misfit.
        over = np.interp(ticks, x, lines) / max(smooth[top], 1e-300)
        reach_of = np.where(over > _FAR_HIGHER, _SKIRT, _FLANK * (over > 2)) * widths * seen
        is_flank = (np.abs(ticks - x[top]) < reach_of).any() and lines[top] > smooth[top] / 3
        if is_flank or not (smooth[top] > 0 and fwhm > 0):
            continue
        beside = np.flatnonzero(seen & (np.abs(ticks - x[top]) < widths))
        if not any(_is_shifted(curves, ticks[n], widths[n]) for n in beside):
            found.append(StrayPeak(float(x[top]), float(fwhm)))
    return [peak for peak in found if not is_on_a_line(peak, curves)]


def _is_shifted(curves: Curves, tick: float, fwhm: float) -> bool:
    """Whether the misfit at a line goes once it is moved, as stress moves it, and given its own area."""
    near = np.abs(curves.x - tick) < 2 * fwhm
    x, lines, sigma = curves.x, curves.calculated - curves.background, curves.sigma[near]
    moved = np.interp(x[near] - fwhm * _SHIFTS[:, None], x, lines) / sigma
    net = (curves.observed - curves.background)[near] / sigma
    left = net - moved * (moved @ net / (moved**2).sum(axis=1))[:, None]
    # The products of neighbours hold the misfit without the noise.
    before, after = (np.sum(r[..., 1:] * r[..., :-1], axis=-1) for r in (net - lines[near] / sigma, left))
    return bool(after.min() < _LEFT_BY_A_SHIFT * before)


def is_on_a_line(peak: StrayPeak, curves: Curves) -> bool:
    """Such a peak would take over from the reflection, and hide what the model misses of its shape."""
    ticks, lines = np.concatenate(list(curves.ticks.values())), curves.calculated - curves.background
    widths, _, heights = kernels.line_widths(curves.x, lines, curves.sigma, ticks)
    is_centred = np.abs(ticks - peak.position) < _CENTRED * widths
    return bool((is_centred & (heights > _CLEAR_LINE) & (peak.fwhm > _AS_WIDE * widths)).any())


def _median(numbers: Sequence[float]) -> float:
    """NumPy's takes many times as long for so few."""
    ordered, middle = sorted(numbers), len(numbers) // 2
    return (ordered[middle] + ordered[~middle]) / 2


def _unindexed(
    peaks: list[StrayPeak], tables: Callable[[], dict[str, Any]], curves: Curves
) -> Iterator[Finding]:
    if not peaks:
        return
    peaks, own = sorted(peaks), tables()
    own = (own.get("patterns", {}).get(curves.name, {}) if curves.name else own).get("background", {})
    added = [
        {"position": {"start": round(p.position, 3)}, "fwhm": {"start": round(p.fwhm, 3)}} for p in peaks
    ]
    message = (
        f"No reflection accounts for the intensity at {curves.scale.symbol} = "
        f"{', '.join(curves.scale.written(peak.position) for peak in peaks)}, which biases the background "
        "and the tails nearby. Add the missing phase or emission line, or model it in background.peaks."
    )
    key = str(Name(curves.name, "background", ("peaks",)))
    yield Finding("unindexed-peaks", None, message, {key: [*own.get("peaks", []), *added]})


def _swelling(scaled: Array, lags: int) -> float:
    """The variance of a sum of residuals over that for independent ones; 1 unless clearly more."""
    _, neighbours, swelling = kernels.serial_correlation(scaled, lags)
    return swelling if neighbours * math.sqrt(len(scaled)) > _CLEAR_CORRELATION else 1.0


def _is_smoothed(scaled: Array) -> bool:
    signs, far = np.sign(scaled), _SMOOTHING_REACH
    near, beyond = (float(signs[lag:] @ signs[:-lag]) for lag in (1, far))
    return len(signs) > 200 and near > _SHARED_SIGN * len(signs) and beyond < near / 6


def _systematic(scaled: Array, lags: int, has_scale: bool) -> Iterator[Finding]:
    square, neighbours, _ = kernels.serial_correlation(scaled, lags)
    swelling = _swelling(scaled, lags)
    # Without a scale, the yardstick is the part of the residuals that changes from point to point.
    excess = math.sqrt(square if has_scale else 1 / max(1 - neighbours, 1e-6))
    noise = "the noise" if has_scale else "the scatter from point to point (GoF has no scale here)"
    if _is_smoothed(scaled) and swelling > 1:
        message = (
            f"Neighbouring residuals are correlated (Durbin–Watson {2 * (1 - neighbours):.2f}; 2 is "
            "none), as "
            "in smoothed or rebinned data. Fit the raw data if you can. The uncertainties "
            f"allow for it, but esds and intervals do not: widen those about "
            f"{math.sqrt(swelling):.1f} times."
        )
        yield Finding("correlated-residuals", None, message)
    elif excess > _POOR_FIT and swelling > 1:
        message = (
            f"The residuals are {excess:.1f} times {noise}, so the model misses something. The uncertainties "
            "allow for what shows, but not for what the values have absorbed. Look at the difference curve, "
            "and check the instrument's profile and emission lines, and for a missing phase."
        )
        yield Finding("poor-fit", None, message)
    elif excess > _POOR_FIT:
        message = (
            f"The residuals are {excess:.1f} times σ but look random, so σ is too small or a few points are "
            "wild. The esds allow for a wrong scale of σ. Look for spikes, and exclude them."
        )
        yield Finding("poor-fit", None, message)
