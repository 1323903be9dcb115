"""Curves with a shape of their own under the reflections: a decay, small-angle scattering, foreign peaks."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.broadening.size.distributions import Gamma
from wppm.config.instrument import polarization_factor
from wppm.config.section import Section
from wppm.model.background import Setting, Term
from wppm.parameters import COMPLEX_STEP, Parameter, gradient_of, value_of, varies

HEIGHT = Parameter(unit="counts", low=0.0, linear=True, guess=0.0)
AREA = HEIGHT._replace(unit="counts*deg")
DECAY_ANGLE = Parameter(unit="deg", low=0.5, high=200.0, log=True, guess=10.0, step=0.7)
EXPONENT = Parameter(low=0.5, high=6.0, neutral=4.0, guess=4.0, step=0.5)
POSITION = Parameter(unit="deg", low=0.1, high=179.0, step=0.1)
FWHM = Parameter(unit="deg", low=1e-3, high=60.0, log=True, guess=0.3, step=0.7)
ETA = Parameter(low=0.0, high=1.0, guess=0.5, step=0.3, late=True)

_LN2 = math.log(2)


def pointwise(formula: Callable[..., Number], *arguments: Number) -> Number:
    """formula(*arguments), at the cost of one complex step for each argument instead of each parameter."""
    plain = [value_of(argument) for argument in arguments]
    value, change = None, 0.0
    for index, argument in enumerate(arguments):
        if varies(argument):
            value = formula(*plain[:index], plain[index] + 1j * COMPLEX_STEP, *plain[index + 1 :])
            change = change + gradient_of(value) * argument.imag
    return formula(*plain) if value is None else value.real + 1j * change


class SeenThroughInstrument(Term):
    """A term that depends on the instrument. `own` are its parameters, and `shape` adds the instrument's."""

    own: Sequence[str]

    def placed(self, setting: Setting) -> Term:
        term = copy.copy(self)
        term.prepare(setting)
        return term

    def prepare(self, setting: Setting) -> None:
        self.instrument = instrument = setting.instrument
        lines = [name for line in instrument.lines for name in (line.wavelength, line.weight) if name]
        self.shape = [*self.own, *lines, instrument.polarization, *instrument.offsets]

    def lines(self, values: Values) -> list[tuple[Number, Number]]:
        """Each line's wavelength in nm, and its share."""
        lines = self.instrument.lines
        weights = [values[line.weight] if line.weight else 1.0 for line in lines]
        return [
            (0.1 * values[line.wavelength], w / sum(weights)) for line, w in zip(lines, weights, strict=True)
        ]

    def sine(self, values: Values, x: Array) -> Number:
        """sinθ at the measured angles, corrected as for the reflections."""
        curves = zip(self.instrument.offsets, self.instrument.offset_curves(x), strict=True)
        angle = x - sum(values[name] * curve for name, curve in curves)
        return pointwise(lambda a: np.sin(a * (math.pi / 360)), angle)


class Decay(Term):
    """height·exp(−2θ/angle), such as the scattering by air."""

    def __init__(self, section: Section) -> None:
        self.coefficients = [section.parameter("height", HEIGHT)]
        self.shape = [section.parameter("angle", DECAY_ANGLE)]

    def columns(self, values: Values, two_theta: Array) -> list[Number]:
        return [pointwise(lambda angle: np.exp(-two_theta / angle), values[self.shape[0]])]


class SmallAngle(SeenThroughInstrument):
    """Porod's Q^(−exponent) with Q in nm⁻¹; or, given a mean diameter, dilute spheres with I(0) = height."""

    def __init__(self, section: Section) -> None:
        self.coefficients = [section.parameter("height", HEIGHT)]
        self.sizes = None
        if section.has("mean") | section.has("sd"):
            self.sizes = Gamma(section)
            self.own = [self.sizes.mean, self.sizes.sd]
        else:
            self.own = [section.parameter("exponent", EXPONENT)]

    def columns(self, values: Values, two_theta: Array) -> list[Number]:
        sine, polarization = self.sine(values, two_theta), values[self.instrument.polarization]
        formula, arguments = _power, [values[self.own[0]]]
        if self.sizes:
            formula, arguments = _spheres, list(self.sizes.arguments(values))
        curve = sum(
            share * pointwise(formula, sine * (4 * math.pi / wavelength), *arguments)
            for wavelength, share in self.lines(values)
        )
        return [curve * (polarization_factor(polarization, sine**2) / (1 + polarization))]


def _power(q: Number, *arguments: Number) -> Number:
    return (q * q) ** (-0.5 * arguments[0])


def _spheres(q: Number, *arguments: Number) -> Number:
    """⟨D⁶Φ²(QD/2)⟩/⟨D⁶⟩ for Φ(x) = 3(sin x − x cos x)/x³, over a gamma distribution (scale, shape).

    Φ² is a sum of terms Dⁿ·exp(iQD), whose means are Mₙ·(1 − iQ·scale)^−(shape + n).
    """
    scale, k = arguments
    u = q * scale
    size, angle = 0.5 * np.log(1 + u * u), np.arctan(u)
    cosine, sine, second = (
        np.exp(-(k + n) * size) * wave((k + n) * angle) for n, wave in enumerate((np.cos, np.sin, np.cos))
    )
    mean = 0.5 * (1 - cosine) - 0.5 * k * u * sine + k * (k + 1) * u * u * (1 + second) / 8
    exact = 576 * mean / (math.prod(k + n for n in range(6)) * u**6)
    # The terms cancel at small Q, where Guinier's series takes over.
    square = (k + 6) * (k + 7) * u * u
    series = 1 - square / 20 * (1 - (k + 8) * (k + 9) * u * u * (3 / 140))
    return np.where(square.real < 0.1, series, exact)


class ForeignPeak(SeenThroughInstrument):
    """A pseudo-Voigt in the measured 2θ for each emission line, the first at `position`."""

    def __init__(self, section: Section) -> None:
        self.coefficients = [section.parameter("intensity", AREA)]
        self.own = [
            section.required("position", POSITION, "Give it in degrees of 2θ, such as { start = 33.0 }."),
            section.parameter("fwhm", FWHM),
            section.parameter("eta", ETA),
        ]

    def prepare(self, setting: Setting) -> None:
        super().prepare(setting)
        self.shape = [name for name in self.shape if name not in self.instrument.offsets]

    def columns(self, values: Values, two_theta: Array) -> list[Number]:
        def peak(centre: Number, fwhm: Number, eta: Number) -> Number:
            square = (2 * (two_theta - centre) / fwhm) ** 2
            area = 0.5 * fwhm * (eta * math.pi + (1 - eta) * math.sqrt(math.pi / _LN2))
            return (eta / (1 + square) + (1 - eta) * np.exp(-_LN2 * square)) / area

        position, fwhm, eta = (values[name] for name in self.own)
        lines, total = self.lines(values), np.zeros(len(two_theta))
        for wavelength, share in lines:
            sine = np.sin(position * (math.pi / 360)) * (wavelength / lines[0][0])
            if value_of(sine) < 1:
                total = total + share * pointwise(peak, np.arcsin(sine) * (360 / math.pi), fwhm, eta)
        return [total]
