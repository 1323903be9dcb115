"""The pattern that a config describes."""

import math

import numpy as np

from wppm.config.description import Config
from wppm.core.arrays import Array
from wppm.core.errors import InputError, blaming
from wppm.core.parameters import ParameterSet
from wppm.core.pattern import Pattern
from wppm.instrument.axis import Axis
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.model.threads import serial_blas, thread_count

MAX_POINTS = 2_000_000
STRONGEST_INTENSITY = 1e4


def simulate(config: Config, *, noise: int | None = None, threads: int | None = None) -> Pattern:
    """The pattern over `pattern.range` at every `pattern.step`.

    Args:
        config: Its refined parameters take their starts. A background that is left out is zero, and
            intensities that are left out follow multiplicity × LP.
        noise: The seed of a draw of Poisson counts. Without it there is no noise.
        threads: How many threads may calculate.

    Example:
        >>> config = wppm.load_config("nickel.toml").updated({"pattern.step": 0.02})
        >>> pattern = wppm.simulate(config, noise=1)
    """
    workers = thread_count(threads)
    if noise is not None and noise < 0:
        raise InputError(f"the noise seed {noise} is negative. Give a whole number from 0 up.")
    with blaming(config.path), serial_blas():
        x, axis = _points(config), config.experiments[0].instrument.axis
        model = Model(config, [x], workers)
        for name, parameter in model.parameters.items():
            if parameter.free and parameter.value is None and not parameter.linear:
                raise InputError(f"{name}: missing. A simulation needs a value for it.")
        starts = first_values(model.parameters, _default_intensities(model))
        parameters = ParameterSet(model.parameters.values(), starts, hold=model.parameters)
        values = parameters.values(np.empty(0))
        model.workspace.place(parameters, np.empty(0))
        (intensity,) = model.workspace.curves(
            0, np.array([[values[n] for n in model.plan.linear_names]], float)
        )
        if noise is not None:
            _check_countable(x, intensity, axis)
            intensity = np.random.default_rng(noise).poisson(np.maximum(intensity, 0)).astype(float)
    return Pattern(x, intensity, axis=axis.scale.name, source=f"simulation of {config.path}")


def _check_countable(x: Array, intensity: Array, axis: Axis) -> None:
    if intensity.max() > 1e18:
        raise InputError("the pattern is too large for counts. Lower the intensities and the background.")
    if intensity.min() < -1e-6 * intensity.max():
        raise InputError(
            f"the pattern falls to {intensity.min():.3g} at {axis.scale.symbol} = "
            f"{axis.scale.written(x[intensity.argmin()])}, and counts cannot be negative. Raise "
            "background.coefficients: twins, for one, give a line a negative tail."
        )


def _points(config: Config) -> Array:
    if len(config.experiments) > 1:
        raise InputError("patterns: a simulation makes one pattern. Keep one of them in the config.")
    selection, scale = config.selection, config.experiments[0].instrument.axis.scale
    if selection.range is None or selection.step is None:
        raise InputError(f"pattern: a simulation needs range = [low, high] and step, in {scale.unit_words}.")
    low, high = selection.range
    count = math.floor((high - low) / selection.step + 1e-6) + 1
    if not 2 <= count <= MAX_POINTS:
        raise InputError(f"pattern.step: it gives {count} points. Change it to give 2 to {MAX_POINTS}.")
    if low == 0:
        cause = (
            "the Lorentz factor is infinite at 0°" if scale.has_wavelength else "no neutron arrives at 0 µs"
        )
        raise InputError(f"pattern.range: {cause}. Start above it.")
    return low + selection.step * np.arange(count)


def _default_intensities(model: Model) -> dict[str, float]:
    values, defaults = first_values(model.parameters), {}
    for phase in model.phases:
        relative = phase.multiplicities * phase.axis.lorentz(values, phase.g(values))
        relative /= relative.max()
        if phase.phase.structure:
            relative[:] = 1 / max(area or 1e-9 for *_, area in phase.distinct_reflections(values))
        for reflection, intensity in zip(phase.reflections, relative, strict=True):
            if reflection.intensity.value is None:
                given = phase.scale and phase.scale.value
                defaults[reflection.intensity.name] = (
                    STRONGEST_INTENSITY * intensity if given is None else given
                )
    return defaults
