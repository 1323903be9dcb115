"""What a fit's fractions lack: the choice of model, microabsorption, and limits for the absent phases."""

import math
from collections.abc import Mapping, Sequence

import gemmi
import numpy as np

from wppm.autofit.library.candidate import Candidate
from wppm.autofit.mixture.evidence import weigh
from wppm.autofit.mixture.search import least_for_named
from wppm.autofit.mixture.sketch import SCALE, SIZE, Drawn, Part, Sketch, shape_of
from wppm.autofit.mixture.strays import strays_last
from wppm.core.arrays import Array
from wppm.core.findings import Finding
from wppm.core.result import Estimate, Result

# As a share of each scale: neutral atoms' form factors, one B for all, and tails lost in the background.
_UNTRIED = 0.025
# In cm. Brindley's particles are grains or lumps, which the lines' widths say nothing of. A well ground
# powder has the first diameter, and one that was only mixed the second.
_GROUND, _COARSE = 2e-4, 6e-4
_LIKELY = 0.15
"""The error of a scale, in a coarse powder, from which microabsorption is warned of."""
_ROUGHNESS = "instrument.absorption.roughness"
_ELECTRON_RADIUS = 2.8179403e-13  # cm


def attenuation(candidate: Candidate, wavelength: float) -> float:
    """μ for X-rays in cm⁻¹, at λ in nm: 2·r_e·λ·Σf″/V. Scattering, which this leaves out, adds under 10."""
    energy = 1239.841984 / wavelength
    imaginary = sum(
        count * gemmi.cromer_liberman(z=gemmi.Element(element).atomic_number, energy=energy)[1]
        for element, count in candidate.composition.items()
    )
    return 2 * _ELECTRON_RADIUS * 1e-7 * wavelength * imaginary / (1e-24 * candidate.volume)


def add_fraction_budgets(
    result: Result,
    phases: Mapping[str, Candidate],
    doubts: Mapping[str, float],
    standard: str | None,
    wavelength: float,
) -> list[Finding]:
    """`doubts` are variances of ln(scale). `standard` is one that was weighed, and λ is 0 but for X-rays."""
    names = list(phases)
    if len(names) == 1:
        for key in ("weight_fraction", "volume_fraction"):
            result.derived[f"{names[0]}.structure.{key}"] = Estimate(1.0, None, "", True)
        return []
    scales = [result[f"{name}.structure.scale"] for name in names]
    # Of what a rough specimen loses, only the change with the angle shows. A part as large does not, and each
    # phase loses its own.
    unseen = (result[_ROUGHNESS].value or 0.0) if _ROUGHNESS in result else 0.0
    covariance = np.diag([doubts[name] + _UNTRIED**2 + unseen**2 for name in names])
    volumes = np.array(
        [(own.value or 0.0) * phases[n].volume ** 2 for n, own in zip(names, scales, strict=True)]
    )
    mu = np.array([attenuation(phases[name], wavelength) if wavelength else 0.0 for name in names])
    # Brindley: ln τ = −¾·(μ − μ̄)·D for small spheres.
    contrast = 0.75 * (mu - mu @ volumes / max(volumes.sum(), 1e-300))
    is_likely = np.ptp(contrast) * _COARSE > _LIKELY
    errors = np.tanh(contrast * (_COARSE if is_likely else _GROUND))
    # Each phase has particles of its own size, but all err the same way.
    covariance += (np.outer(errors, errors) + np.diag(errors**2)) / 2
    for name, rates in _rates(result, names, standard).items():
        if (own := result.derived[name]).budget:
            spread = math.sqrt(rates @ covariance @ rates)
            result.derived[name] = own.with_budget({**own.budget, "model": spread})
    if not is_likely:
        return []
    most, least = int(mu.argmax()), int(mu.argmin())
    message = (
        f"{names[most]} absorbs far more than {names[least]} (μ = {mu[most]:.0f} and {mu[least]:.0f} cm⁻¹). "
        f"With particles over {1e4 * 0.1 / np.ptp(contrast):.1g} µm, microabsorption makes its fraction too "
        f"low, and the others too high. The uncertainties allow for {1e4 * _COARSE:g} µm. Grind finer, or "
        "use a wavelength that it absorbs less."
    )
    return [Finding("microabsorption", f"{names[most]}.structure.weight_fraction", message)]


def _rates(result: Result, names: list[str], standard: str | None) -> dict[str, Array]:
    """The derivatives of each fraction by the logarithms of the scales."""
    found, unit = {}, np.eye(len(names))
    for key in ("weight_fraction", "volume_fraction"):
        own = [f"{name}.structure.{key}" for name in names]
        shares = np.array([(result[name].value or 0.0) if name in result else 0.0 for name in own])
        if standard:
            shares[names.index(standard)] = 0.0
        against = shares
        if standard and key == "weight_fraction":
            against = unit[names.index(standard)]
            found["amorphous.weight_fraction"] = -shares @ (unit - against)
        found |= dict(zip(own, shares[:, None] * (unit - against), strict=True))
    return {name: rates for name, rates in found.items() if name in result.derived}


def detection_limits(sketch: Sketch, absent: Sequence[Candidate]) -> dict[Candidate, float]:
    """The mass of each that would have been found, over that of the phases that were.

    It holds for the structure's own cell, no texture, and lines as wide as the others'.
    """
    scan, present, limits = sketch.scan, sketch.phases, {}
    size = float(np.median([np.log(np.median(part.widths)) for part in present]))
    for shape in (shape for candidate in absent if (shape := shape_of(candidate, scan))):
        part = Part(shape, shape.mean).with_values(
            {SIZE: size, SCALE: math.log(np.ptp(scan.y) / shape.unit.max())}
        )
        height = (Drawn(scan, part, sketch.shared).curve / scan.noise).max()
        part = part.with_values({SCALE: part.values[SCALE] + math.log(5 / max(height, 1e-30))})
        if signal := weigh(strays_last(sketch.with_part(part)))[-1].signal:
            limits[part.candidate] = _mass(part) * math.sqrt(least_for_named(sketch) / signal)
    whole = sum(map(_mass, present))
    return {candidate: limit / (whole + limit) for candidate, limit in limits.items()}


def _mass(part: Part) -> float:
    return math.exp(part.values[SCALE]) * part.candidate.contents.mass * part.candidate.volume
