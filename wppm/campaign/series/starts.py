"""Starts for the common parameters, from the single fits."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wppm.campaign.series.description import Series
from wppm.campaign.series.frame import Member
from wppm.core.arrays import Array
from wppm.core.errors import OutsideModel
from wppm.core.parameters import Parameter, ParameterSet, gradient_of, scalar_of, varies
from wppm.model.plan import first_values
from wppm.refine.descent.marquardt import Limits, minimise

_MOST_FRAMES = 300


def starts_of(series: Series, members: Sequence[Member]) -> dict[str, float]:
    """A shared one starts from the median, and the coefficients from a fit of their formulas."""
    values = first_values(series.common)
    for name in series.refined:
        if found := [m.values[name] for m in members if _is_determined(series.common[name], m)]:
            values[name] = float(np.median(found))
    shared = series.config.parameters.keys() & series.common.keys()
    coefficients = ParameterSet(series.common.values(), values, hold=shared)
    if coefficients.moving:
        trend = _Trend(series, members[:: len(members) // _MOST_FRAMES + 1], coefficients)
        with suppress(OutsideModel):
            best = coefficients.values(minimise(trend, coefficients, Limits()).x)
            values |= {p.name: scalar_of(best[p.name]) for p in coefficients.moving}
    return values


def _is_determined(parameter: Parameter, member: Member) -> bool:
    value, esd = member.values.get(parameter.name, math.nan), member.esds.get(parameter.name, math.nan)
    return 0 < esd < (value if parameter.log else math.inf) and parameter.low < value < parameter.high


class _Misses(NamedTuple):
    cost: float
    residuals: Array
    rates: Array


class _Trend:
    """The formulas against the values of the single fits, none of which counts more than the typical one."""

    def __init__(self, series: Series, members: Sequence[Member], coefficients: ParameterSet) -> None:
        self._coefficients, self._points = coefficients, []
        ties = [series.ties(member.metadata) for member in members]
        for name in series.follow:
            known = [n for n, m in enumerate(members) if _is_determined(series.config.parameters[name], m)]
            typical = float(np.median([members[n].esds[name] for n in known])) if known else 0.0
            for member, tie in ((members[n], ties[n][name]) for n in known):
                self._points.append(
                    (dict(member.values), tie, member.values[name], max(member.esds[name], typical))
                )
        self.degrees_of_freedom = len(self._points)

    def evaluate(self, x: Array) -> _Misses:
        common = self._coefficients.values(x)
        residuals, rates = np.zeros(len(self._points)), np.zeros((len(self._points), len(x)))
        for index, (values, tie, single, esd) in enumerate(self._points):
            number = tie(values | common)
            residuals[index] = (single - scalar_of(number)) / esd
            rates[index] = gradient_of(number)[:, 0] / esd if varies(number) else 0.0
        if not np.isfinite(residuals).all() or not np.isfinite(rates).all():
            raise OutsideModel("a formula is not finite")
        return _Misses(float(residuals @ residuals), residuals, rates)

    def normal_equations(self, state: _Misses) -> tuple[Array, Array]:
        return state.rates.T @ state.rates, state.residuals @ state.rates
