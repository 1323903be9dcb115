"""From a pattern to the points that a fit sees: 2θ or time ascending, within range, with variances."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wppm.core.arrays import Array
from wppm.core.clipping import clipping
from wppm.core.errors import InputError
from wppm.core.findings import Finding
from wppm.core.noise import are_whole_counts, find_masked, relative_variance, scatter
from wppm.core.pattern import Pattern, to_two_theta
from wppm.core.scales import ANGLE, Scale, scale_of


@dataclass(frozen=True)
class Integration:
    """How a detector image becomes patterns."""

    poni: Path
    mask: Path | None = None
    sectors: int = 1
    polarization: float | None = None
    """pyFAI's factor, from −1 to 1, for which the intensities are corrected."""
    bins: int | None = None
    flip: bool | None = None
    flip_mask: bool | None = None
    """Whether the image is turned upside down, and whether the mask is so against it. None: found out."""
    recentre: bool = False
    """Each image is integrated about the centre of its own rings."""


@dataclass(frozen=True)
class Selection:
    """The `[pattern]` table.

    `range`, `exclude` and `step` are in µs for time of flight, else in degrees of 2θ, whatever the file's
    axis.
    """

    file: Path | None = None
    range: tuple[float, float] | None = None
    exclude: tuple[tuple[float, float], ...] = ()
    step: float | None = None
    axis: str | None = None
    dataset: str | None = None
    scan: int | str | None = None
    weights: str = "auto"
    columns: tuple[int | str, ...] | None = None
    """Of the position, the intensity and perhaps σ: each a heading, or a number from 1."""
    integration: Integration | None = None


@dataclass(frozen=True)
class Observations:
    source: str
    x: Array
    """2θ in degrees, or the time of flight in µs."""
    intensity: Array
    variance: Array
    are_counts: bool
    """The variance is the Poisson estimate from whole counts, not a σ column or a guess."""
    warnings: tuple[Finding, ...] = ()
    unitless: Pattern | None = None
    """The pattern, if it was taken for 2θ only because nothing says otherwise."""
    has_scale: bool = True
    """The variances are absolute, so that a good fit has a GoF of 1."""
    axis: str = "two_theta"
    """Or "tof"."""

    @property
    def two_theta(self) -> Array:
        """For the analyses that take only angles."""
        return self.x


def observe(pattern: Pattern, selection: Selection, wavelength: float | None) -> Observations:
    """The usable points of `pattern`.

    `wavelength`, in Å, converts Q and d. It is None for a time-of-flight instrument.
    """
    source = pattern.source
    warnings = [*pattern.warnings, *_disagreements(pattern, selection, wavelength)]
    axis = _axis(pattern, selection, is_timed=wavelength is None)
    scale = scale_of(axis)
    angle = to_two_theta(pattern.x, axis, wavelength, source) if scale.has_wavelength else pattern.x
    index = ((angle > 0) & (angle < scale.highest)).nonzero()[0]
    if not len(index):
        raise InputError(f"{source}: no point lies between {scale.reach}. Check pattern.axis.")
    if len(index) < 0.9 * len(angle):
        message = (
            f"{source}: {len(angle) - len(index)} of {len(angle)} points do not lie between {scale.reach} "
            f"and were left out. Check pattern.axis{' and the wavelength' if wavelength else ''}."
        )
        warnings.append(Finding("out-of-reach", None, message))
    angle = angle[index]
    if (angle[1:] < angle[:-1]).any():
        order = np.argsort(angle, kind="stable")
        index, angle = index[order], angle[order]
    wanted = _selected(angle, selection, scale, source)

    y = pattern.intensity[index]
    sigma = None if pattern.sigma is None else pattern.sigma[index]
    per_count = None if pattern.per_count is None else pattern.per_count[index]
    if sigma is not None and not (sigma > 0).any():
        message = f"{source}: the σ column holds no positive value, so it was ignored."
        warnings.append(Finding("sigma-ignored", None, message))
        sigma = None
    with np.errstate(all="ignore"):
        masked = find_masked(y, sigma, per_count) & wanted
        keep = wanted & ~masked
        if masked.any():
            warnings.append(_masked_warning(angle[masked], scale.unit, source))
        y = y[keep]
        if not (y > 0).any():
            raise InputError(
                f"{source}: no intensity in the range is above zero. Check the file and the range."
            )

        are_counts, has_scale = False, selection.weights == "auto"
        if selection.weights == "equal":
            variance = np.ones_like(y)
        elif selection.weights == "1/y":
            variance = np.maximum(y, y[y > 0].min())
            warnings += _too_few_counts(y, source)
        elif sigma is not None:
            variance = sigma[keep] ** 2
            if not variance.all():
                variance[variance == 0] = variance[variance > 0].min(initial=np.inf)
        elif per_count is None and (are_counts := are_whole_counts(y)):
            variance = np.maximum(y, 1.0)
        elif per_count is not None and _nearly_whole(y / per_count[keep]):
            variance = per_count[keep] * np.maximum(y, per_count[keep])
        else:
            has_scale = False
            factor = 1.0 if per_count is None else per_count[keep]
            variance = relative_variance(y / factor) * factor**2
            message = (
                f"{source}: the intensities are not counts and have no σ, so GoF and χ² are not absolute. "
                "Values and esds do not depend on the scale."
            )
            warnings.append(Finding("not-counts", None, message))
    if not (variance.min() > 1e-100 and variance.max() < 1e100 and np.abs(y).max() < 1e100):
        raise InputError(f"{source}: some intensities or σ are absurdly large or small. Check the file.")
    warnings += clipping(angle[keep], y, variance, scale, source)
    unitless = None if pattern.axis or selection.axis or not scale.has_wavelength else pattern
    return Observations(
        source, angle[keep], y, variance, are_counts, tuple(warnings), unitless, has_scale, scale.name
    )


def _too_few_counts(y: Array, source: str) -> list[Finding]:
    # The root of a count scatters by ½, which gives the intensity of one count on any scale.
    if np.median(y) >= 10 * (2 * scatter(np.sqrt(np.maximum(y, 0)))) ** 2:
        return []
    message = (
        f"{source}: half the points hold fewer than about 10 counts, where weights of 1/y pull the fit below "
        'the data and bias the tails. Remove pattern.weights, and write statistic = "poisson" under [fit].'
    )
    return [Finding("biased-weights", None, message)]


def _nearly_whole(counts: Array) -> bool:
    """Counts that were multiplied by a factor and then rounded for the file."""
    return bool(np.mean(np.abs(counts - np.rint(counts)) < 0.1) > 0.8) and counts.min() >= 0


def _axis(pattern: Pattern, selection: Selection, is_timed: bool) -> str:
    axis = pattern.axis or selection.axis
    if axis is None and pattern.metadata.get("quantity") == "Q":
        raise InputError(
            f"{pattern.source}: the axis is Q, but the file does not give its unit. Under [pattern], write "
            'axis = "q_per_angstrom" or axis = "q_per_nm".'
        )
    if axis is None:
        # No angle is that large, and no neutron is that quick.
        axis = "tof" if is_timed and (pattern.x > ANGLE.highest).any() else "two_theta"
    if axis == "tof" and not is_timed:
        raise InputError(
            f"{pattern.source}: these are time-of-flight data, but the instrument has a constant wavelength. "
            "Give the instrument file of this bank (.instprm, .prm or .irf), or one from `wppm calibrate`."
        )
    if axis != "tof" and is_timed:
        raise InputError(
            f"{pattern.source}: the axis is {axis}, but the instrument is a time-of-flight one. "
            "Give the pattern against time in µs, or an instrument with a wavelength."
        )
    return axis


def _disagreements(pattern: Pattern, selection: Selection, wavelength: float | None) -> list[Finding]:
    found = []
    if pattern.axis and selection.axis and pattern.axis != selection.axis:
        message = (
            f'{pattern.source}: the file says that its axis is {pattern.axis}, so axis = "{selection.axis}" '
            "was ignored. Remove pattern.axis."
        )
        found.append(Finding("axis-mismatch", None, message))
    if pattern.wavelength and wavelength:
        # A header that gives 1.54 or 0.413 has rounded the wavelength; it does not contradict it.
        digits = next((n for n in (2, 3) if round(pattern.wavelength, n) == pattern.wavelength), 9)
        rounding = min(0.5 * 10.0**-digits, 1e-3 * wavelength)
        if abs(pattern.wavelength - wavelength) > max(1e-4 * wavelength, rounding):
            message = (
                f"{pattern.source}: the file gives a wavelength of {pattern.wavelength:.7g} Å but the config "
                f"{wavelength:.7g} Å, which was used. Check which is right: cells and sizes scale with it."
            )
            found.append(Finding("wavelength-mismatch", None, message))
    return found


def _selected(angle: Array, selection: Selection, scale: Scale, source: str) -> Array:
    # A point on a limit stays on the same side of it after the round trip through Q or d.
    slack = 1e-6
    wanted = np.ones(len(angle), dtype=bool)
    if selection.range:
        wanted = (angle >= selection.range[0] - slack) & (angle <= selection.range[1] + slack)
    for low, high in selection.exclude:
        wanted &= (angle < low - slack) | (angle > high + slack)
    if not wanted.any():
        raise InputError(
            f"{source}: no point lies in the range; the pattern runs from {angle[0]:.6g}{scale.unit} to "
            f"{angle[-1]:.6g}{scale.unit}. Check pattern.range, pattern.exclude and pattern.axis."
        )
    return wanted


def _masked_warning(angles: Array, unit: str, source: str) -> Finding:
    count = f"{len(angles)} masked point{'s were' if len(angles) > 1 else ' was'}"
    first, last = (f"{angles[end]:.5g}{unit}" for end in (0, -1))
    where = f"at {first}" if first == last else f"from {first} to {last}"
    return Finding(
        "masked-points",
        None,
        f"{source}: {count} left out, {where} (NaN, no σ, or the 0 or −1 of a detector gap).",
    )
