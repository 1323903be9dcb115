"""Which values the frames of a series can share, and what they then are.

Each frame is fitted with them held, and says how it would pull them. One value serves all unless the pulls
disagree, from frame to frame or between the earlier frames and the later ones.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wppm.autofit.series.model import SeriesModel
from wppm.config.description import Config
from wppm.core.arrays import Array
from wppm.core.parameters import Parameter
from wppm.refine.descent.marquardt import invert_curvature

# What differs from frame to frame, in the tables whose other values tell the form of the broadening.
_OWN = {
    "size": ("median", "mode"),
    "dislocations": ("rho", "asymmetry", "fraction"),
    "microstrain": ("a", "b"),
}
_FORMS = ("sigma", "exponent")
_STEP = 11.0  # χ² of the plainest step, which chance gives to one series in a hundred
_SCATTER = 3.5  # standard deviations of the frames' χ²


class Pull(NamedTuple):
    """One frame's normal equations in the values that are `names`d, on the scale of its misfit.

    `noise` is the share of that scale which is the noise's.
    """

    names: list[str]
    curvature: list[list[float]]
    descent: list[float]
    noise: float


class Pooled(NamedTuple):
    """The `spreads` of the `values` are in the driver's units. `step` is the longest, in spreads."""

    values: dict[str, float]
    spreads: dict[str, float]
    step: float


def shareable(config: Config, has_standard: bool) -> list[str]:
    """An internal standard measures each frame's own position, which must therefore stay free."""
    names = []
    for name, parameter in config.parameters.items():
        place = parameter.place
        if not parameter.free or parameter.linear:
            continue
        if place.owner == "instrument":
            is_of_position = place.role == "positions" or place.key in ("displacement", "difc")
            names += [name] * (not (is_of_position and (has_standard or place.pattern)))
        elif place.role == "size":
            names += [name] * (place.key in _FORMS)
        elif place.role in _OWN and len(place.path) == 2:
            names += [name] * (place.key not in _OWN[place.role])
    return names


def _embedded(pulls: Sequence[Pull], names: list[str]) -> tuple[Array, Array]:
    """For these names, while a frame's others go free."""
    curvatures, descents = np.zeros((len(pulls), len(names), len(names))), np.zeros((len(pulls), len(names)))
    for curvature, descent, pull in zip(curvatures, descents, pulls, strict=True):
        own, pulling = np.array(pull.curvature).reshape(len(pull.names), -1), np.array(pull.descent)
        kept = np.array([name in names for name in pull.names], bool)
        directions = np.eye(len(kept))[:, kept]
        if kept.any() and not kept.all():
            directions[~kept] = -invert_curvature(own[np.ix_(~kept, ~kept)]) @ own[np.ix_(~kept, kept)]
        places = [names.index(name) for name in pull.names if name in names]
        curvature[np.ix_(places, places)] = directions.T @ own @ directions
        descent[places] = pulling @ directions
    return curvatures, descents


def _disagreement(weights: Array, pulls: Array) -> tuple[float, float]:
    """As a ratio to what chance allows; and half the difference between the two halves of the series."""
    known = weights > 1e-6 * max(weights.max(), 1e-300)
    weights, pulls = weights[known], pulls[known]
    if (freedom := len(weights) - 1) < 1:
        return 0.0, 0.0
    pulls = pulls - weights * pulls.sum() / weights.sum()
    scatter = (pulls**2 / weights).sum() / (freedom + _SCATTER * math.sqrt(2 * freedom) + 4)
    before = weights.cumsum()[:-1]
    variances = 1 / before + 1 / np.maximum(weights.sum() - before, 1e-300)
    differences = pulls.cumsum()[:-1] * variances
    step = (differences**2 / variances).max() / _STEP
    return float(max(scatter, step)), float(differences[variances.argmin()] / 2)


def _internal(parameter: Parameter, value: float) -> float:
    return math.log(max(value, 1e-300)) if parameter.log else value


def pool(
    parameters: Mapping[str, Parameter], held: Mapping[str, float], pulls: Sequence[Pull], may_part: bool
) -> Pooled:
    """One Newton step from the `held` values. With `may_part`, those that the frames dispute are left out."""
    names = [name for name in held if any(name in pull.names for pull in pulls)]
    while names:
        declared = [parameters[name] for name in names]
        curvatures, descents = _embedded(pulls, names)
        x = np.array([_internal(p, held[p.name]) for p in declared])
        low, high = (np.array([_internal(p, getattr(p, end)) for p in declared]) for end in ("low", "high"))
        reach = np.array([min(p.step, 1.0 if p.log else math.inf) for p in declared])
        # A value that nothing determines stays where it is, and is as uncertain as its range is wide.
        weights = np.minimum((high - low) / math.sqrt(12), 3 * reach) ** -2.0 + 1e-30
        towards = np.zeros(len(names))
        for at, p in ((at, p) for at, p in enumerate(declared) if p.prior):
            assert p.prior
            rate = held[p.name] if p.log else 1.0
            weights[at] += (rate / p.prior[1]) ** 2
            towards[at] = (p.prior[0] - held[p.name]) * rate / p.prior[1] ** 2
        total, descent = curvatures.sum(axis=0) + np.diag(weights), descents.sum(axis=0) + towards
        step = _bounded_step(total, descent, np.maximum(low - x, -reach), np.minimum(high - x, reach))
        left = descents - curvatures @ step
        verdicts = np.array([_disagreement(curvatures[:, n, n], left[:, n]) for n in range(len(names))])
        if may_part and verdicts[:, 0].max() > 1:
            del names[int(verdicts[:, 0].argmax())]
            continue
        variances = invert_curvature(total).diagonal()
        # A drift that the test cannot see is as large as the error itself, and a misfit does not average out.
        alone = invert_curvature(_mean_where_shown(curvatures) + np.diag(weights)).diagonal()
        misfit = max(1 - float(np.median([pull.noise for pull in pulls])), 0.0) * alone
        drift = np.maximum(variances, np.minimum(verdicts[:, 1] ** 2, alone))
        spreads = np.sqrt(np.minimum(variances + drift + misfit, 1 / weights))
        values = {
            p.name: math.exp(own) if p.log else own
            for p, own in zip(declared, (x + step).tolist(), strict=True)
        }
        values = {p.name: min(max(values[p.name], p.low), p.high) for p in declared}
        return Pooled(
            values, dict(zip(names, spreads.tolist(), strict=True)), float(np.abs(step / spreads).max())
        )
    return Pooled({}, {}, 0.0)


def _mean_where_shown(curvatures: Array) -> Array:
    """A typical frame's curvature, of those that carry the weight."""
    weights = np.maximum(np.einsum("fii->fi", curvatures), 1e-150)
    roots = np.sqrt((weights**2).sum(axis=0) / weights.sum(axis=0) ** 2)
    return curvatures.sum(axis=0) * np.outer(roots, roots)


def _bounded_step(curvature: Array, descent: Array, low: Array, high: Array) -> Array:
    from scipy.optimize import lsq_linear

    units = curvature.diagonal() ** -0.5
    sizes, axes = np.linalg.eigh(curvature * np.outer(units, units))
    sizes = np.sqrt(np.maximum(sizes, 1e-10))
    bounds = low / units, np.maximum(high / units, low / units + 1e-12)
    return lsq_linear(sizes[:, None] * axes.T, axes.T @ (descent * units) / sizes, bounds, "bvls").x * units


def in_words(model: SeriesModel, parted: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The shared values, each with its uncertainty and unit, and sentences on those and on the `parted`."""
    parameters, shared, words = model.config().parameters, {}, []
    for name, value in model.held.items():
        declared = parameters[name]
        spread = model.spreads[name] * (value if declared.log else 1.0)
        shared[name] = {"value": value, "uncertainty": spread, "unit": declared.unit}
        digits = max(1 - math.floor(math.log10(spread or 1.0)), 0)
        words.append(f"{name} = {value:.{digits}f} ± {spread:.{digits}f} {declared.unit}".rstrip())
    said = [f"All frames share {'; '.join(words)}."] * bool(words)
    return shared, said + [f"The frames differ in {', '.join(parted)}, so each has its own."] * bool(parted)
