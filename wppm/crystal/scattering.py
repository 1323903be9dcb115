"""Structure factors for X-rays, neutrons and electrons, from gemmi's tables."""

import math
from collections import defaultdict
from collections.abc import Sequence

import gemmi
import numpy as np

from wppm.core.arrays import Array, Number
from wppm.core.errors import InputError
from wppm.core.parameters import pointwise
from wppm.crystal.ions import ion_factors
from wppm.crystal.species import Species, atomic_mass, neutron_length
from wppm.crystal.structure import Site

_EV_NM = 1239.841984
_FRAILEST = 5.0


class Contents:
    """The atoms of a cell. `mean_b` is in Å², None if no site has one; `mass` is in g/mol.

    `ionicity` is how far the X-ray form factors lie from the neutral atoms' towards the ions'.
    """

    def __init__(self, sites: Sequence[Site], ionicity: float = 0.0) -> None:
        self.sites, self.ionicity = sites, ionicity
        self.counts = np.array([site.occupancy * len(site.positions) for site in sites])
        self.mass = float(self.counts @ [atomic_mass(site.species) for site in sites])
        known = [
            (site.b, count) for site, count in zip(sites, self.counts, strict=True) if site.b is not None
        ]
        self.mean_b = (
            sum(b * count for b, count in known) / sum(count for _, count in known) if known else None
        )
        self.excess_b = np.array([0.0 if site.b is None else site.b - (self.mean_b or 0) for site in sites])

    @property
    def composition(self) -> dict[str, float]:
        """The atoms in the cell, by element."""
        amounts: dict[str, float] = defaultdict(float)
        for site, count in zip(self.sites, self.counts.tolist(), strict=True):
            amounts["H" if site.element == "D" else site.element] += count
        return dict(amounts)


class Scattering:
    """|F|² of these reflections, averaged over Friedel mates; in electrons², fm² or Å². λ in nm.

    `probe` is "xray", "neutron" or "electron"; True stands for neutrons and False for X-rays.
    It leaves out exp(−2B·sin²θ/λ²) for the mean B, and keeps how each site's B differs from that.
    """

    def __init__(self, contents: Contents, hkl: Array, wavelength: float, probe: str | bool) -> None:
        self.contents = contents
        probe = probe if isinstance(probe, str) else "neutron" if probe else "xray"
        self._factors = np.array([_factor(site.species, wavelength, probe) for site in contents.sites]).T
        if probe == "xray" and contents.ionicity:
            self._factors = _towards_ions(self._factors, contents)
        self._waves = np.array(
            [s.occupancy * np.exp(2j * math.pi * hkl @ s.positions.T).sum(axis=1) for s in contents.sites]
        ).T

    def _atoms(self, g: Number) -> tuple[Number, Number]:
        """f₀ + f′ and f″ with a last axis over the sites, for g = 1/d in nm⁻¹."""
        square, table = (g[..., None] / 20) ** 2, self._factors
        terms = len(table) // 2 - 1
        damping = np.exp(-self.contents.excess_b * square)
        real = table[-2] + sum(table[n] * np.exp(-table[terms + n] * square) for n in range(terms))
        return real * damping, table[-1] * damping

    def squared(self, g: Number) -> Number:
        return pointwise(self._squared, g)

    def _squared(self, g: Number) -> Number:
        # Real and imaginary parts are summed apart, since the imaginary part of g carries derivatives.
        waves = self._waves.real, self._waves.imag
        return sum((factor * wave).sum(axis=-1) ** 2 for factor in self._atoms(g) for wave in waves)

    def frailty(self, g: Array, lattice_points: int) -> Array:
        """How many times less sure each |F|² is than a strong one, as a share of itself.

        An error of a position or a form factor adds alike to any F, and so tells most where the atoms'
        waves nearly cancel: where |F|² is below its mean, which is Σ|f|² for each lattice point.
        """
        return np.sqrt(
            np.clip(lattice_points * self.incoherent(g) / (self.squared(g) + 1e-30), 1, _FRAILEST**2)
        )

    def incoherent(self, g: Number) -> Number:
        """Σ|f|² over the cell's atoms."""
        real, imaginary = self._atoms(g)
        return (real**2 + imaginary**2) @ self.contents.counts


def _towards_ions(factors: Array, contents: Contents) -> Array:
    """With the ions' Gaussians beside the atoms', and the same dispersion."""
    known, share = ion_factors(contents.composition), contents.ionicity
    neutral = [gemmi.Element(site.element).it92.get_coefs() for site in contents.sites]
    ions = np.transpose([known.get(s.element, own) for s, own in zip(contents.sites, neutral, strict=True)])
    constant = factors[8] + share * (ions[8] - np.transpose(neutral)[8])
    return np.vstack(
        [(1 - share) * factors[:4], share * ions[:4], factors[4:8], ions[4:8], constant, factors[9]]
    )


def _factor(species: Species, wavelength: float, probe: str) -> list[float]:
    """The heights a and then the widths b of a sum of Gaussians; its constant, with f′; and f″."""
    element = gemmi.Element(name := species.element)
    if probe == "neutron" and (length := neutron_length(species)):
        return [0.0, 0.0, length, 0.0]
    if probe == "electron" and element.c4322 is not None:
        return [*element.c4322.get_coefs(), 0.0, 0.0]
    if probe != "xray" or element.it92 is None:
        kind = "X-ray" if probe == "xray" else probe
        raise InputError(
            f"wppm has no {kind} scattering factor for {name}. Use a similar element in its place."
        )
    *gaussians, constant = element.it92.get_coefs()
    real, imaginary = gemmi.cromer_liberman(z=element.atomic_number, energy=_EV_NM / wavelength)
    return [*gaussians, constant + real, imaginary]
