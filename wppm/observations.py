"""From a pattern to the points that a fit sees: 2θ ascending, within range, with variances."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wppm.arrays import Array
from wppm.errors import InputError
from wppm.findings import Finding
from wppm.pattern import Pattern, to_two_theta


@dataclass(frozen=True)
class Selection:
    """The `[pattern]` table. `range` and `exclude` are in degrees of 2θ, whatever the file's axis."""

    file: Path | None = None
    range: tuple[float, float] | None = None
    exclude: tuple[tuple[float, float], ...] = ()
    step: float | None = None
    axis: str | None = None
    dataset: str | None = None
    scan: int | str | None = None


@dataclass(frozen=True)
class Observations:
    source: str
    two_theta: Array
    intensity: Array
    variance: Array
    are_counts: bool
    """The variance is the Poisson estimate from whole counts, not a σ column or a guess."""
    warnings: tuple[Finding, ...] = ()


def observe(pattern: Pattern, selection: Selection, wavelength: float) -> Observations:
    """The usable points of `pattern`. `wavelength`, in Å, converts Q and d."""
    axis = pattern.axis or selection.axis or "two_theta"
    angle = to_two_theta(pattern.x, axis, wavelength, pattern.source)
    keep = (angle > 0) & (angle < 180) & np.isfinite(pattern.intensity)
    if selection.range:
        keep &= (angle >= selection.range[0]) & (angle <= selection.range[1])
    for low, high in selection.exclude:
        keep &= (angle < low) | (angle > high)
    if not keep.any():
        raise InputError(f"{pattern.source}: no point lies in the range. Check pattern.range.")
    index = np.flatnonzero(keep)
    index = index[np.argsort(angle[index], kind="stable")]
    intensity = pattern.intensity[index]
    variance = np.maximum(intensity, 1.0) if pattern.sigma is None else pattern.sigma[index] ** 2
    are_counts = pattern.sigma is None and bool((intensity == np.round(intensity)).all())
    return Observations(pattern.source, angle[index], intensity, variance, are_counts, (*pattern.warnings,))
