"""The modified Williamson–Hall and Warren–Averbach analyses of Ungár and Borbély, with g²C̄ in place of g².

    β       = 1/D + slope·g²C̄
    ln A(L) = ln A_size(L) − (π/2)·b²·ρ·L²·ln(Re/L)·g²C̄          for L well below Re

The contrast factors C̄ are those of the phase's dislocations. What the config leaves free of them (q; a1
and a2) is chosen, for each analysis, to bring the lines onto one straight line. So are the probabilities
of any faults, whose part of β and of ln A is taken off first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wppm.broadening.dislocations import PER_NM2, Dislocations
from wppm.broadening.effect import Components
from wppm.classic.config import Study
from wppm.classic.deconvolution.faulting import faulting
from wppm.classic.deconvolution.warren_averbach import SizeCurve, far_reaching, log_coefficients, size_curve
from wppm.classic.deconvolution.williamson_hall import Regression, breadths_of
from wppm.classic.lines.deconvolve import Unfolded
from wppm.classic.lines.error_propagation import (
    StraightLine,
    esd_of,
    estimate,
    inverse,
    linear_fit,
    straight_line,
)
from wppm.core.arrays import Array
from wppm.core.errors import blaming
from wppm.core.findings import Finding
from wppm.core.names import named
from wppm.core.parameters import ParameterSet, gradient_of, scalar_of, value_of, varies
from wppm.core.result import Estimate
from wppm.model.plan import first_values
from wppm.refine.descent.marquardt import Limits, minimise

# ρ and Re come from the L at which the strain coefficient of the broadest line lies between these.
_STRAIN_RANGES = ((0.7, 0.2), (0.85, 0.45))


@dataclass(frozen=True)
class StrainPlot:
    """ρ·ln(Re/L) in nm⁻² against L, and the part of it that the straight line was drawn through."""

    length: Array
    y: Array
    part: slice
    line: StraightLine


@dataclass(frozen=True)
class Modified:
    williamson_hall: dict[str, Regression]
    size: SizeCurve
    strain: StrainPlot
    warren_averbach: dict[str, Estimate]
    contrast: dict[str, Estimate]
    """The contrast parameters among `warren_averbach`."""

    @property
    def values(self) -> dict[str, dict[str, Estimate]]:
        plots = {f"modified_williamson_hall.{by}": plot.values for by, plot in self.williamson_hall.items()}
        return plots | {"modified_warren_averbach": self.warren_averbach}


class _State(NamedTuple):
    cost: float
    values: dict
    design: Array
    residual: Array
    slope: float


class _Straightened(NamedTuple):
    design: Array
    """Columns of 1, g²C̄, each unknown kind of fault, and the derivatives of g²C̄."""
    contrast: dict[str, Estimate]
    faults: dict[str, Estimate]


class _Contrast:
    """Finds the contrast parameters with which y is most nearly linear in g²C̄."""

    def __init__(self, study: Study, effect: Dislocations, lines: Sequence[Unfolded]) -> None:
        symmetry = study.phases[0].crystal.symmetry
        families = [symmetry.family(line.hkl) for line in lines if line.hkl]
        self.effect, self.g = effect, np.array([line.g for line in lines])
        self.prepared = effect.prepare(Components(np.array([family.hkl for family in families]), families))
        self.path, self.trust = study.path, np.array([line.trust for line in lines])
        declared = study.parameters_for([family.hkl for family in families])
        hold = {name for name in declared if not named(name).is_in(named(effect.name))}
        hold |= {effect.rho, effect.range, effect.burgers}
        self.parameters = ParameterSet(declared.values(), first_values(declared), hold)
        self.faults = faulting(study, lines)
        self.linear = 2 + len(self.faults.unknown)
        self.degrees_of_freedom = len(lines) - self.linear - len(self.parameters.moving)
        self.y, self.per_rate = np.zeros(len(lines)), np.ones(len(lines))

    def evaluate(self, x: Array) -> _State:
        values = self.parameters.values(x)
        abscissa = self.effect.anisotropy.factors(values, self.g, self.prepared) * self.g**2
        rates = gradient_of(abscissa) if varies(abscissa) else np.zeros((len(x), len(self.g)))
        faults = [self.per_rate * rate for rate in self.faults.unknown.values()]
        design = np.column_stack([np.ones(len(self.g)), value_of(abscissa), *faults, *rates])
        line = linear_fit(design[:, : self.linear], self.y[None], self.trust)[0][0]
        residual = self.trust * (self.y - design[:, : self.linear] @ line)
        return _State(float(residual @ residual), values, design, residual, float(line[1]))

    def normal_equations(self, state: _State) -> tuple[Array, Array]:
        design = state.design * self.trust[:, None]
        straight, moved = design[:, : self.linear], state.slope * design[:, self.linear :]
        jacobian = moved - straight @ np.linalg.lstsq(straight, moved)[0]
        return jacobian.T @ jacobian, jacobian.T @ state.residual

    def straighten(self, y: Array, per_rate: Array) -> _Straightened:
        """For the probes `y`, which change by `per_rate` with the rate k of faulting."""
        self.y, self.per_rate, parameters = y[0], per_rate, self.parameters
        with blaming(self.path):
            state = minimise(self, parameters, Limits(50, 1e-6)).state
        fitted, scatter = linear_fit(state.design, y, self.trust)
        found = {}
        for column, parameter in enumerate(parameters.moving, self.linear):
            value = scalar_of(state.values[parameter.name])
            scale = (value if parameter.log else 1.0) / (state.slope or math.nan)
            change = estimate(scale * fitted[:, column], parameter.unit, abs(scale) * scatter[column])
            found[".".join(parameter.place.path[1:])] = change._replace(value=value)
        faults = {
            key: estimate(fitted[:, column], "", scatter[column])
            if _is_independent(state.design[:, : self.linear], column)
            else Estimate(None, None, "")
            for column, key in enumerate(self.faults.unknown, 2)
        }
        return _Straightened(state.design, found, faults)


def _is_independent(design: Array, column: int) -> bool:
    """False if the other columns can stand for this one, as when no line feels one kind of fault alone."""
    own, others = design[:, column], np.delete(design, column, axis=1)
    left = own - others @ np.linalg.lstsq(others, own, rcond=1e-7)[0]
    return bool(np.linalg.norm(left) > 1e-3 * np.linalg.norm(own))


def dislocations_of(study: Study) -> Dislocations | None:
    return next((e for phase in study.phases[:1] for e in phase.effects if isinstance(e, Dislocations)), None)


def modified_analyses(study: Study, lines: Sequence[Unfolded], warnings: list[Finding]) -> Modified | None:
    """None unless the phase has a dislocations table and there are enough lines."""
    effect = dislocations_of(study)
    if effect is None:
        return None
    lines = far_reaching([line for line in lines if line.hkl and not study.coincides(line.hkl)])
    if len(lines) < 3 or (contrast := _Contrast(study, effect, lines)).degrees_of_freedom < 1:
        message = "the modified analyses need more lines than unknowns. Measure more, or hold some."
        warnings.append(Finding("too-few-lines", "modified_williamson_hall", message))
        return None
    plots = {}
    for measure in ("integral_breadth", "fwhm"):
        usable, y = breadths_of(lines, measure)
        if len(usable) == len(lines):
            widening = np.array([line.widening(measure) for line in lines])
            y = y - widening * contrast.faults.held
            design, found, faults = contrast.straighten(y, widening)
            fitted, scatter = linear_fit(design, y, contrast.trust)
            values = {
                "size": inverse(estimate(fitted[:, 0], "", scatter[0]), "nm"),
                "slope": estimate(fitted[:, 1], "nm", scatter[1]),
            }
            names = [line.name for line in lines]
            unfaulted = y[0] - design[:, 2 : contrast.linear] @ fitted[0, 2 : contrast.linear]
            plots[measure] = Regression(
                names, design[:, 1], unfaulted, esd_of(y), fitted[0, 0], fitted[0, 1], values | found | faults
            )

    length, logarithm = log_coefficients(lines)
    logarithm = logarithm + length[:, None] * contrast.faults.held
    at = len(length) // 3
    design, found, faults = contrast.straighten(logarithm[:, at], np.full(len(lines), -length[at]))
    fitted, scatter = linear_fit(design, logarithm, contrast.trust)
    size = size_curve(length, fitted[..., 0], scatter[:, 0])
    per_density = -2 / math.pi / (effect.burgers_length(study.values) * length[1:]) ** 2
    # The last row carries the scatter of the lines, which moves the whole curve.
    slopes = np.vstack([fitted[..., 1], fitted[0, :, 1] + scatter[:, 1]])[:, 1:]
    strain, values = _dislocations(length[1:], slopes * per_density, np.exp(slopes[0] * design[:, 1].max()))
    cut_off = values["re"].value
    if cut_off is None or strain.length[strain.part][-1] > cut_off / 2:
        message = (
            "the strain coefficients do not follow L²·ln(Re/L) at an L well below Re, so the modified "
            "Warren–Averbach ρ and Re are unreliable. Use `wppm mwp` or `wppm fit`, which have the full form."
        )
        warnings.append(Finding("outside-log-range", "modified_warren_averbach.rho", message))
    return Modified(plots, size, strain, size.values | values | found | faults, found)


def _dislocations(length: Array, rows: Array, coefficient: Array) -> tuple[StrainPlot, dict[str, Estimate]]:
    """ρ and Re from ρ·ln(Re/L). Their esds include the change with the choice of the range of L."""
    falling = np.minimum.accumulate(coefficient)
    parts = []
    for limits in _STRAIN_RANGES:
        stop = max(int(np.searchsorted(-falling, -limits[1])), 8)
        parts.append(slice(min(int(np.searchsorted(-falling, -limits[0])), stop // 2), stop))
    chosen, other = (straight_line(np.log(length[part]), rows[:, part])[0] for part in parts)
    plot = StrainPlot(length, rows[0], parts[0], StraightLine(*chosen[0]))
    fits = np.vstack([chosen, other[0]])
    if not (fits[:, 1] < 0).all() or (fits[:, 0] > -20 * fits[:, 1]).any():
        return plot, {"rho": Estimate(None, None, "m^-2"), "re": Estimate(None, None, "nm")}
    values = {}
    for key, column, unit in (
        ("rho", -fits[:, 1] / PER_NM2, "m^-2"),
        ("re", np.exp(-fits[:, 0] / fits[:, 1]), "nm"),
    ):
        found = estimate(column[:-2], unit, abs(column[-2] - column[0]))
        values[key] = found._replace(esd=math.hypot(found.esd or 0.0, column[-1] - column[0]))
    return plot, values
