"""What further terms would do to a fit of one pattern, in the model linearised about its minimum.

A step costs next to nothing beside a trial fit, so it tells which trials are worth making.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from wppm.background.chebyshev import Chebyshev
from wppm.broadening.questions import PARAMETER_PRICE
from wppm.core.arrays import Array
from wppm.core.names import named
from wppm.model.mesh import Mesh
from wppm.model.phase import PhaseModel
from wppm.refine.alternatives.pattern_questions import DEGREES, THERMAL_PRICE
from wppm.refine.descent.solver import Solution
from wppm.refine.uncertainty.influence import Influence
from wppm.refine.uncertainty.misfit import Misfit
from wppm_kernels.effects.thermal import wings
from wppm_kernels.engine.quadratic import solve_rows

# Among few lines, anisotropy can hide the growth of the widths with the angle, and a trial fit is cheap.
_MANY_LINES = 30
# In GoF². A trial fit has to gain over twice as much before strain is advised.
_NO_GAIN = 4.0
_EVEN_STEPS = 0.2  # the change from one step to the next, as a share
# The gain in χ² that is no chance: in units of GoF², and of the misfit's scale.
_OVER_NOISE, _OVER_MISFIT = 9.0, 3.0
_PLAUSIBLE_B = (0.05, 5.0)  # Å²
_ROUNDING = 1 / 60  # nm⁻¹


class Step(NamedTuple):
    """The terms' normal equations with all else refined, and −∂(moving parameter)/∂(amount), a row each."""

    curvature: Array
    descent: Array
    response: Array


def step_along(influence: Influence, columns: Array) -> Step:
    """`columns` has each term's curve over the points."""
    solution = influence.solution
    minimum, state = solution.minimum, solution.minimum.state
    with solution.problem.showing(state) as workspace:
        linear = workspace.against_columns(0, columns).take(state.linear.free, axis=1)
    solved, scaled = linear.copy(), columns / influence.sigmas[0]
    solve_rows(state.linear.factor, solved)
    pull = scaled @ influence.rows[0][: influence.count].T
    response = pull @ minimum.inverse
    curvature = scaled @ scaled.T - solved @ linear.T - response @ pull.T
    return Step(curvature, scaled @ influence.residuals[0] - response @ minimum.descent, response)


def _q_of(solution: Solution) -> Array:
    """At the points, as the fit has calculated it."""
    with solution.problem.showing(solution.minimum.state) as workspace:
        return workspace.patterns[0].q[: solution.problem.points].copy()


def shows_no_strain(influence: Influence, names: Collection[str]) -> bool:
    """For all the phases with these `names`. False also where one step cannot tell."""
    solver, solution = influence.solver, influence.solution
    pattern, *others = solver.model.patterns
    phases = [phase for phase in pattern.phases if phase.phase.name in names]
    if (
        others
        or not pattern.axis.scale.has_wavelength
        or any(len(p.reflections) < _MANY_LINES for p in phases)
    ):
        return False
    q = _q_of(solution)
    if (np.abs(np.diff(q, 2)) > _EVEN_STEPS * np.diff(q)[1:]).any():
        return False
    curves = (solver.phase_curve(solution, 0, phase) for phase in phases)
    return all(
        _gain(step_along(influence, _strained(lines, q))) < _NO_GAIN * solution.gof**2 for lines in curves
    )


def _strained(lines: Array, q: Array) -> Array:
    """The change of `lines` as C(L) is multiplied by 1 − g²·L, and by 1 − g²·L². Any strain lies between."""
    spectrum = np.fft.rfft(np.concatenate([lines, lines[::-1]]))
    powers, lengths = np.array([[1], [2]]), np.linspace(0, 1, len(spectrum))
    return -np.fft.irfft(spectrum * lengths**powers)[:, : len(lines)] * q**2 / np.gradient(q) ** powers


def _gain(step: Step) -> float:
    """In χ², with neither amount negative."""
    scale = 1 / np.sqrt(np.maximum(step.curvature.diagonal(), 1e-300))
    curvature, descent = step.curvature * np.outer(scale, scale), step.descent * scale
    amounts = np.linalg.lstsq(curvature, descent, rcond=None)[0]
    return float(amounts @ descent if amounts.min() > 0 else max(descent.max(), 0.0) ** 2)


class Forecast(NamedTuple):
    """What lowers the score most: a `degree` of the background, None for its own, and `thermal` scattering.

    That would lower χ² by `gain`, and move the density of dislocations, whose name is `rho`, to `moved`.
    """

    degree: int | None
    thermal: bool
    gain: float
    rho: str
    moved: float


def forecast(misfit: Misfit) -> Forecast | None:
    """Where thermal scattering would help, and move ρ by over an esd.

    Its wings grow with the angle as strain broadening does, so a fit without it looks sound and overstates ρ.
    A background that is too stiff leaves the same misfit, so the higher degrees compete with it.
    """
    influence, solution = misfit.influence, misfit.influence.solution
    pattern, *others = solution.problem.model.patterns
    names = [parameter.name for parameter in solution.problem.parameters.moving]
    if others or not pattern.axis.scale.has_wavelength or pattern.instrument.emission:
        return None
    if any(named(name).role == "thermal" for name in solution.values):
        return None
    for phase in pattern.phases:
        if (rho := f"{phase.phase.name}.dislocations.rho") not in names or phase.phase.structure:
            continue
        at, column = names.index(rho), _wings(solution, phase, _q_of(solution))
        ((left,),), (descent,), (response,) = step_along(influence, column[None])
        b_iso = descent / max(left, 1e-300)
        is_evident = b_iso**2 * left > max(_OVER_NOISE * solution.gof**2, _OVER_MISFIT * misfit.scale)
        moves_rho = (b_iso * response[at]) ** 2 > solution.covariance[at, at]
        if _PLAUSIBLE_B[0] < b_iso < _PLAUSIBLE_B[1] and is_evident and moves_rho:
            degree, thermal, gain, change = _best_step(misfit, column)
            return Forecast(degree, thermal, gain, rho, solution.values[rho] * math.exp(min(change[at], 1.0)))
    return None


def _best_step(misfit: Misfit, wings: Array) -> tuple[int | None, bool, float, Array]:
    """By the prices of `Comparison.score`. The last is the change of the moving parameters."""
    solver = misfit.influence.solver
    (experiment,), mesh = solver.model.config.experiments, solver.model.patterns[0].mesh
    series, parameters = experiment.background[0], solver.model.parameters
    is_free = isinstance(series, Chebyshev) and all(parameters[name].free for name in series.coefficients)
    own = len(series.coefficients) - 1 if is_free else DEGREES[-1]
    degrees = [degree for degree in DEGREES if degree > own]
    step = step_along(misfit.influence, np.concatenate([wings[None], _polynomials(mesh)[own + 1 :]]))
    outcomes = []
    for degree, thermal in [(None, True), *product(degrees, (False, True))]:
        terms = slice(0 if thermal else 1, 1 + (degree or own) - own)
        try:
            amounts = np.linalg.solve(step.curvature[terms, terms], step.descent[terms])
        except np.linalg.LinAlgError:
            continue
        gain = float(amounts @ step.descent[terms])
        if not thermal or amounts[0] > 0:
            price = PARAMETER_PRICE * len(amounts) + THERMAL_PRICE * thermal
            outcomes.append((price, gain, degree, thermal, -amounts @ step.response[terms]))
    # The closest fit sets the scale, which falls with what χ² has beyond the noise.
    solution, most = misfit.influence.solution, max(outcome[1] for outcome in outcomes)
    excess = solution.minimum.state.chi2 - solution.problem.points + solution.problem.free_count
    scale = max(misfit.scale * (1 - most / excess if excess > 0 else 1), solution.gof**2)
    _, gain, degree, thermal, change = min(outcomes, key=lambda outcome: outcome[0] - outcome[1] / scale)
    return degree, thermal, gain, change


@lru_cache(maxsize=1)
def _polynomials(mesh: Mesh) -> Array:
    """The background's, to the highest degree that is tried."""
    return chebvander(np.interp(mesh.x, mesh.x[[0, -1]], [-1, 1]), DEGREES[-1]).T


def _wings(solution: Solution, phase: PhaseModel, q: Array) -> Array:
    """Warren's wings for B = 1 Å², on the refined intensities."""
    values, crystal = solution.values, phase.phase.crystal
    g = phase.g(values)
    lattice_points = len(crystal.symmetry.group.operations().cen_ops)
    reach = 10 * (0.75 / math.pi * lattice_points / crystal.volume(values)) ** (1 / 3)
    areas = np.array([values[reflection.intensity.name] for reflection in phase.reflections])
    strength = areas * phase.axis.s_per_unit(values, g) * g * g / (400 * reach)
    s = q / phase.geometry(values, g).wavelength
    return wings(s, g[None], strength[None], np.array([[reach, _ROUNDING]]))[0]
