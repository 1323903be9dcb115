"""Helpers that the tests of every model share."""

import math

import numpy as np

import wppm
from wppm.config.description import parse_config
from wppm.core.parameters import ParameterSet
from wppm.model.model import Model
from wppm.model.plan import first_values


def config_of(text):
    return parse_config(text, "test.toml")


def accuracy(calculated, exact):
    """The worst error as a multiple of the promised 2e-4·y + 1e-5·max(y)."""
    return (np.abs(calculated - exact) / (2e-4 * np.abs(exact) + 1e-5 * exact.max())).max()


def model_of(config):
    """The model over the config's range and step, at its starts."""
    low, high = config.selection.range
    model = Model(config, [np.arange(low, high + 1e-9, config.selection.step)])
    return model, ParameterSet(model.parameters.values(), first_values(model.parameters))


def coefficients_of(config, lengths):
    """C(L) of each reflection of the first phase, averaged over its family, by hkl."""
    model, parameters = model_of(config)
    phase, x = model.phases[0], parameters.start()
    total = np.ones((len(phase.owner), len(lengths)), complex)
    for effect, arguments in zip(phase.effects, phase.arguments(parameters.values(x)), strict=True):
        total *= effect.coefficients(arguments[0], np.asarray(lengths, float))[0]
    weighted = total * phase.share[:, None]
    return {
        r.families[0].hkl: weighted[phase.owner == n].sum(axis=0) for n, r in enumerate(phase.reflections)
    }


def assert_jacobian_matches_differences(config, tolerance=2e-3):
    """Every refined parameter of `config` needs a start; the config needs a range and a step."""
    model, parameters = model_of(config)
    workspace, start = model.workspace, parameters.start()
    coefficients = np.random.default_rng(0).uniform(500, 1000, len(model.plan.linear_names))

    def calculated(x):
        workspace.place(parameters, x)
        return workspace.curves(0, coefficients[None])[0]

    peak = calculated(start).max()
    workspace.differentiate(coefficients)
    jacobian = workspace.jacobian(0)
    assert len(start) > 0
    for index, parameter in enumerate(parameters.moving):
        largest = np.abs(jacobian[index]).max()
        assert largest > 0, f"{parameter.name} has no effect"
        step = np.zeros(len(start))
        room = min(start[index] - parameters.lower[index], parameters.upper[index] - start[index])
        step[index] = min(2e-3 * peak / largest, 0.01, 0.02 * abs(start[index]) or 1, room)
        difference = (calculated(start + step) - calculated(start - step)) / (2 * step[index])
        assert np.abs(difference - jacobian[index]).max() < tolerance * largest, parameter.name


def assert_recovered(truth_text, fit_text, names, seed=1, esds=4.0):
    """Simulate `truth_text` with noise, refine `fit_text` against it, and compare the named values."""
    truth = config_of(truth_text)
    result = wppm.fit(config_of(fit_text), wppm.simulate(truth, noise=seed))
    assert result.status == "converged"
    assert abs(result.gof - 1) < 0.05 + 4 / math.sqrt(2 * result.points)
    for name in names:
        true, found = truth.parameters[name].value, result[name]
        assert abs(found.value - true) < esds * found.esd, (name, true, found)
        assert true == 0 or found.esd < 0.5 * abs(true), f"{name} is not determined: {found}"
    return result
