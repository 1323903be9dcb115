"""The spread of the values over refits of patterns made from the model and its own residuals."""

import math

import numpy as np

from wppm.parameters import ParameterSet, scalar_of
from wppm.refine.fitting import Fitting, Solution
from wppm.refine.intervals import LEVEL
from wppm.refine.problem import Problem
from wppm.refine.quantities import quantities
from wppm.result import Spread


def resample(fitting: Fitting, best: Solution, draws: int, seed: int) -> dict[str, Spread]:
    """Each point keeps its own residual, with a random sign, so the weights need not be right."""
    random, problem = np.random.default_rng(seed), best.problem
    wanted = quantities(fitting.model, best.minimum.state.values)
    residuals = fitting.residuals(best)
    calculated = [
        data.intensity - residual for data, residual in zip(fitting.observed, residuals, strict=True)
    ]
    # The fit has already taken up part of the noise.
    swell = math.sqrt(problem.points / (problem.points - problem.free_count))
    samples = []
    for _ in range(draws):
        noise = [residual * random.choice((-swell, swell), len(residual)) for residual in residuals]
        drawn = fitting.weighted([curve + part for curve, part in zip(calculated, noise, strict=True)])
        # A prior is a measurement too, and has its own noise.
        parameters = [
            p._replace(prior=(random.normal(p.prior[0], p.prior[1] * best.gof), p.prior[1])) if p.prior else p
            for p in fitting.parameters.values()
        ]
        state = Problem(drawn, ParameterSet(parameters, best.values)).minimise(fitting.limits).state
        fitting.check_time()
        samples.append([scalar_of(quantity.number(state.values)) for quantity in wanted])
    if not wanted:
        return {}
    low, high = np.quantile(samples, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    spreads = np.array([np.std(samples, axis=0, ddof=1), low, high]).T.tolist()
    return {quantity.name: Spread(*spread) for quantity, spread in zip(wanted, spreads, strict=True)}
