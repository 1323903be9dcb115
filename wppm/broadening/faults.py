"""Deformation and twin faults on {111} in fcc crystals."""

import math
from collections.abc import Sequence

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.broadening.effect import Components, Effect, Geometry
from wppm.config.section import Section
from wppm.crystal.lattice import Crystal
from wppm.errors import OutsideModel
from wppm.parameters import Parameter, scalar_of
from wppm_kernels import faults as kernels

PROBABILITY = Parameter(low=0.0, high=0.4, guess=0.001, step=0.03, late=True)


class FccFaults(Effect):
    """C = (1 − iςβ/S)·Zⁿ·exp(iφn) over n layers, for independent faults on one set of {111} planes.

    Z·exp(iφ) is the eigenvalue nearest 1 of the layer transfer matrix, and the prefactor is its weight.
    """

    confines = False

    def __init__(self, section: Section, crystal: Crystal) -> None:
        if (crystal.symmetry.system, crystal.symmetry.centring) != ("cubic", "F"):
            raise section.error(None, "needs a face-centred cubic phase. Remove the table.")
        self.deformation = section.parameter("deformation", PROBABILITY)
        self.twin = section.parameter("twin", PROBABILITY)

    def distinguish(self, members: Array) -> Array:
        order = np.abs(members.sum(axis=1))
        return np.where(order % 3 == 0, 0, order)

    def prepare(self, components: Components) -> tuple[Array, Array]:
        """Layers crossed per unit of L·g, and ς."""
        order = self.distinguish(components.hkl)
        return order / (components.hkl**2).sum(axis=1), np.array([0.0, 1.0, -1.0])[order % 3]

    def arguments(
        self, values: Values, geometry: Geometry, prepared: tuple[Array, Array]
    ) -> Sequence[Number]:
        crossing, sign = prepared
        alpha, beta = values[self.deformation], values[self.twin]
        square = 3 - 12 * alpha - 6 * beta + 12 * alpha**2 - beta**2 + 24 * alpha * beta * (1 - alpha)
        if scalar_of(square) < 1e-4:
            raise OutsideModel(f"{self.deformation} and {self.twin} leave no fcc order. Lower them.")
        root = np.sqrt(square)
        layers = crossing * geometry.g
        damping = -0.5 * np.log(((1 - beta) ** 2 + square) / 4)
        turning = np.arctan(root / (1 - beta)) - math.pi / 3
        return damping * layers, turning * sign * layers, sign * (beta / root)

    def coefficients(self, arguments: Array, lengths: Array) -> Array:
        return kernels.damped_wave(arguments[0], arguments[1], arguments[2], lengths)
