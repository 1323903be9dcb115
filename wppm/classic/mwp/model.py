"""The theoretical profiles of single reflections: the engine's effects and transform, with no instrument."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wppm.config.phase import Phase
from wppm.core.arrays import Array, Values
from wppm.core.parameters import COMPLEX_STEP, gradient_of
from wppm.core.section import Document
from wppm.crystal.lattice import Miller
from wppm.instrument.description import read_instrument
from wppm.model.phase import PhaseModel
from wppm.model.plan import first_values
from wppm.model.workspace import group_record, tabulate_alone
from wppm_kernels.engine.mapping import profile_alone

# Specimen effects do not depend on the wavelength. This one, in Å, reaches every reflection.
_IDEAL = Document("[instrument]\nwavelength = 0.1", Path())
_INSTRUMENT = read_instrument(_IDEAL.root.section("instrument"))


class LineModel:
    """Each curve has the values in row 0, and then their derivative for each of `count` parameters."""

    def __init__(self, phase: Phase, hkls: Sequence[Miller], s_max: float) -> None:
        reflections = [
            phase.unlisted(phase.crystal.symmetry.family(hkl))._replace(shift=None) for hkl in hkls
        ]
        self.engine = PhaseModel(phase, _INSTRUMENT, reflections, s_max, {})
        self.groups = [group_record(self.engine, group, 0) for group in self.engine.groups]

    def at(self, values: Values, count: int) -> "Evaluation":
        return Evaluation(self, {**values, **first_values(_IDEAL.parameters)}, count)


class Evaluation:
    def __init__(self, model: LineModel, values: Values, count: int) -> None:
        self._model, self._count = model, count
        self._arguments = model.engine.arguments(values, count)

    def coefficients(self, index: int, length: Array) -> Array:
        """A(L) of one reflection, for ascending L ≥ 0."""
        engine, own = self._model.engine, self._model.engine.owner == index
        product = np.ones((max(self._count, 1), own.sum(), len(length)), dtype=complex)
        for effect, arguments in zip(engine.effects, self._arguments, strict=True):
            factor = effect.coefficients(arguments[0][:, own].copy(), np.maximum(length, 1e-9))
            steps = COMPLEX_STEP * arguments[1:, : len(factor) - 1, own]
            product *= (
                factor[0] + 1j * (steps[..., None] * factor[1:]).sum(axis=1) if self._count else factor[0]
            )
        mean = np.einsum("pkl,k->pl", product, engine.share[own])
        return np.vstack([mean[0].real, gradient_of(mean)[: self._count]])

    def profile(self, index: int, s: Array) -> Array:
        """p(s) of one reflection."""
        group = next(group for group in self._model.groups[::-1] if group.first_reflection <= index)
        tabulate_alone(group, self._arguments)
        padded = np.pad(s, (0, -len(s) % 4))
        return profile_alone(group, index - group.first_reflection, padded)[:, : len(s)]

    def curve(self, index: int, space: str, x: Array) -> Array:
        return self.coefficients(index, x) if space == "fourier" else self.profile(index, x)
