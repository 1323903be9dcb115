"""Why a phase's intensities differ from its structure's: B, bonding, texture, absorption, and the rest.

The sketch has measured each line. So the models are compared on those few numbers, by their marginal
likelihood, and the fit has only the winner to refine.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wppm.autofit.mixture.evidence import Evidence
from wppm.autofit.mixture.scan import Scan
from wppm.autofit.mixture.sketch import Part
from wppm.broadening.questions import COMMON, USUAL, Table
from wppm.core.arrays import Array
from wppm.crystal.ions import ion_factors
from wppm.crystal.scattering import Contents, Scattering
from wppm.crystal.texture import harmonics, pole_density
from wppm.instrument.absorption import FORMULAS
from wppm.instrument.two_theta import polarization_factor

B_SPREAD, HARMONIC_SPREAD = 1.0, 0.25
"""Of the priors: in Å², and for each coefficient."""
_USUAL_B = 0.7
_GRAPHITE = 0.3354  # nm
_TOLERANCES = np.array([0.02, 0.035, 0.06, 0.1, 0.17, 0.3, 0.5])
_LOG_RATIOS, _RATIO_SPREAD = np.linspace(-1.2, 1.2, 49), 0.35
_MOST_TERMS = 12
_IONICITIES, _FOR_IONS = (0.4, 0.8), 2.0
_ABSORPTIONS = {"roughness": (0.02, 0.05, 0.1, 0.2), "mu_r": (0.6, 1.0, 1.5, 2.2)}


class Model(NamedTuple):
    """`score` is −2·ln of its probability. `scale` is the logarithm of the phase's, with a `variance`."""

    words: str
    texture: Table | None
    score: float
    scale: float
    variance: float
    b_iso: float
    tolerance: float
    ionicity: float


class Intensities(NamedTuple):
    """`doubt` is what the other models add to the scale's variance, as a share of it squared."""

    best: Model
    doubt: float


class _Lines(NamedTuple):
    """Those that were measured: ln(area/structure's), and its variance."""

    part: Part
    chosen: Array
    logs: Array
    variances: Array
    ionicity: float = 0.0

    @property
    def g(self) -> Array:
        return self.part.g[self.chosen]


class _Fit(NamedTuple):
    """Averaged over the tolerances and the offsets, whose probabilities are in `odds`."""

    score: float
    terms: Array
    variance: float
    tolerance: float
    odds: Array


class Shared(NamedTuple):
    """What weakens all phases' lines alike: `changes` to the instrument's table, and a `factor` at sinθ."""

    words: str
    changes: Table
    factor: Callable[[Array], Array]
    price: float


def explain(
    scan: Scan, parts: Sequence[Part], evidence: Sequence[Evidence], is_polarization_assumed: bool
) -> tuple[list[Intensities], Shared]:
    measured = [_bonded(_measured(part, own), scan) for part, own in zip(parts, evidence, strict=True)]

    def corrected(shared: Shared) -> list[_Lines]:
        factors = (shared.factor(own.g * scan.wavelength / 2) for own in measured)
        return [own._replace(logs=own.logs - np.log(one)) for own, one in zip(measured, factors, strict=True)]

    shared = min(
        _shared(scan, is_polarization_assumed), key=lambda one: one.price + sum(map(_score, corrected(one)))
    )
    return [_weighed(list(_models(own))) for own in corrected(shared)], shared


def _shared(scan: Scan, is_polarization_assumed: bool) -> Iterator[Shared]:
    yield Shared("", {}, np.ones_like, 0.0)
    if not scan.wavelength:
        return
    key = "roughness" if scan.is_flat else "mu_r"
    for size in _ABSORPTIONS[key]:
        yield Shared(
            "absorption", {"absorption": {key: {"start": size}}}, partial(FORMULAS[key], size), 2 * COMMON
        )
    if is_polarization_assumed:
        own = round((1 - 2 * (scan.wavelength / (2 * _GRAPHITE)) ** 2) ** 2, 2)

        def factor(sine: Array) -> Array:
            return polarization_factor(own, sine**2) / polarization_factor(1.0, sine**2)

        yield Shared("the polarization of a graphite monochromator", {"polarization": own}, factor, USUAL)


def _measured(part: Part, evidence: Evidence) -> _Lines:
    shape, clear = part.shape, evidence.errors <= max(0.5, evidence.errors.min())
    smooth = shape.design[shape.free] @ part.values[shape.terms]
    return _Lines(part, shape.free[clear], (smooth + evidence.departures)[clear], evidence.errors[clear] ** 2)


def _bonded(lines: _Lines, scan: Scan) -> _Lines:
    """Against the form factors of partly charged atoms, if they suit better.

    Bonding changes the low lines of a light oxide by a tenth, which would pass for texture or few grains.
    """
    contents, shape = lines.part.candidate.contents, lines.part.shape
    if scan.probe != "xray" or not ion_factors(contents.composition):
        return lines
    hkl, g = shape.lines.hkl[lines.chosen], shape.lines.g[lines.chosen]
    neutral, *charged = (
        np.log(Scattering(Contents(contents.sites, own), hkl, scan.wavelength, "xray").squared(g) + 1e-9)
        for own in (0.0, *_IONICITIES)
    )
    others = (
        lines._replace(logs=lines.logs + neutral - own, ionicity=share)
        for share, own in zip(_IONICITIES, charged, strict=True)
    )
    return min([lines, *others], key=lambda one: _score(one) + _FOR_IONS * bool(one.ionicity))


def _harmonics(lines: _Lines, order: int) -> dict[str, Array]:
    material = lines.part.candidate.material
    return harmonics(material.symmetry, material.whole_cell, order, lines.part.shape.lines.hkl[lines.chosen])


def _score(lines: _Lines) -> float:
    """With room for texture, which must not pass for absorption."""
    return min(_fit(lines).score, _fit(lines, list(_harmonics(lines, 4).values())).score + USUAL)


def _fit(
    lines: _Lines, columns: Sequence[Array] = (), offsets: Array | None = None, prices: Array | None = None
) -> _Fit:
    """logs = scale − B·g²/200 + Σ term·column + one of the rows of `offsets`, within a tolerance."""
    usual = lines.part.candidate.material.b_iso or _USUAL_B
    design = np.column_stack([np.ones(len(lines.logs)), -(lines.g**2) / 200, *columns])
    # Heat raises B without limit, so only what is too low counts against a model.
    spreads = np.array(
        [1e3, max(B_SPREAD, (lines.part.values[1] - usual) / 1.5), *[HARMONIC_SPREAD] * len(columns)]
    )
    mean = np.zeros(len(spreads))
    mean[:2] = lines.logs.mean(), usual
    left = lines.logs - design @ mean - (np.zeros((1, 1)) if offsets is None else offsets)
    weights = 1 / (lines.variances + np.outer(_TOLERANCES, lines.part.shape.lines.frailty[lines.chosen]) ** 2)
    weighted = weights[:, :, None] * design
    normal = design.T @ weighted + np.diag(spreads**-2.0)
    inverse, pulls = np.linalg.inv(normal), left @ weighted
    terms = pulls @ inverse
    scores = weights @ (left**2).T - (terms * pulls).sum(axis=2) + (0.0 if prices is None else prices)
    scores += (np.linalg.slogdet(normal)[1] + 2 * np.log(spreads).sum() - np.log(weights).sum(axis=1))[
        :, None
    ]
    odds = np.exp((scores.min() - scores) / 2)
    score, odds = scores.min() - 2 * math.log(odds.sum()), odds / odds.sum()
    centre = np.einsum("to,top->p", odds, terms)
    variance = np.sum(odds * (inverse[:, :1, 0] + (terms[..., 0] - centre[0]) ** 2))
    tolerance = math.sqrt(odds.sum(axis=1) @ _TOLERANCES**2)
    return _Fit(float(score), centre + mean, float(variance), tolerance, odds.sum(axis=0))


def _models(lines: _Lines) -> Iterator[Model]:
    def model(words: str, texture: Table | None, fit: _Fit, price: float, more: float = 0.0) -> Model:
        scale, b_iso = fit.terms[:2].tolist()
        return Model(
            words,
            texture,
            fit.score + price,
            scale + more,
            fit.variance,
            b_iso,
            fit.tolerance,
            lines.ionicity,
        )

    yield model("no texture", None, _fit(lines), 0.0)
    axes = lines.part.shape.march
    prices = (_LOG_RATIOS / _RATIO_SPREAD) ** 2
    prices += 2 * math.log(np.exp(-prices / 2).sum() * len(axes))
    densities = pole_density(np.exp(_LOG_RATIOS)[:, None])
    for axis, weights in axes.items():
        factors = densities @ weights[:, np.searchsorted(lines.part.shape.free, lines.chosen)]
        fit = _fit(lines, offsets=np.log(factors), prices=prices)
        ratio = round(math.exp(_LOG_RATIOS[fit.odds.argmax()]), 3)
        texture: Table = {"axis": list(axis), "ratio": {"start": ratio, "prior": [1.0, 0.5]}}
        yield model(f"March–Dollase texture about ({' '.join(map(str, axis))})", texture, fit, 1.0)
    count = 0
    for order in (2, 4, 6, 8):
        terms = _harmonics(lines, order)
        if not count < len(terms) <= min(_MOST_TERMS, len(lines.logs) / 3):
            continue
        count, fit = len(terms), _fit(lines, list(terms.values()))
        own = fit.terms[2:]
        # The fit's model is linear in them, and must stay positive.
        if (own @ list(terms.values())).min() > -1.0:
            starts = ({"start": round(one, 3), "prior": [0.0, HARMONIC_SPREAD]} for one in own.tolist())
            texture = {"order": order, "terms": dict(zip(terms, starts, strict=True))}
            yield model(f"texture of order {order}", texture, fit, USUAL, float(own @ own) / 2)


def _weighed(models: list[Model]) -> Intensities:
    # To claim a texture takes more than to allow for one.
    best = min(models, key=lambda model: model.score + USUAL * bool(model.texture))
    odds = np.exp([(best.score - model.score) / 2 for model in models])
    squares = [(model.scale - best.scale) ** 2 + model.variance for model in models]
    return Intensities(best, max(float(odds @ squares / odds.sum()) - best.variance, 0.0))
