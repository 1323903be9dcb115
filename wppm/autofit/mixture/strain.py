"""A cell's departure from a structure's, as a strain that keeps the symmetry."""

from collections.abc import Sequence
from itertools import product

import gemmi
import numpy as np

from wppm.core.arrays import Array
from wppm.crystal.lattice import CELL_KEYS, Symmetry
from wppm.crystal.texture import directions, harmonics

# How far a search goes: in the mean strain, and in each term that leaves the volume alone. Together they
# cover edges that are each up to 2 % off.
REACH, ANISOTROPIC_REACH = 0.025, 0.012
FAR_REACH = 0.045
"""For a named phase that is not found nearer."""
NEAR_REACH = 0.006
"""Two determinations of one compound, at room temperature, mostly agree as well as this."""
_PROBES = np.array([hkl for hkl in product((-1, 0, 1), repeat=3) if any(hkl)])


def strain_terms(symmetry: Symmetry, cell: tuple[float, ...], hkl: Array) -> Array:
    """J, such that (g/g₀)² = 1 − 2·J @ terms. The first term is the mean strain."""
    return np.column_stack([np.ones(len(hkl)), *harmonics(symmetry, cell, 2, hkl).values()])


def is_near(terms: Array) -> bool:
    return bool(np.linalg.norm(terms) < NEAR_REACH)


def strained_cell(
    symmetry: Symmetry, cell: tuple[float, ...], terms: Sequence[float] | Array
) -> dict[str, float]:
    """By config key."""
    unit = directions(cell, _PROBES)
    products = (unit[:, :, None] * unit[:, None]).reshape(-1, 9)
    tensor = np.linalg.lstsq(products, strain_terms(symmetry, cell, _PROBES) @ terms, rcond=None)[0]
    reciprocal = np.array(gemmi.UnitCell(*cell).frac.mat.tolist())
    metric = np.linalg.inv(reciprocal @ (np.eye(3) - 2 * tensor.reshape(3, 3)) @ reciprocal.T)
    edges = np.sqrt(metric.diagonal())
    angles = np.degrees(np.arccos((metric / np.outer(edges, edges))[[1, 0, 0], [2, 2, 1]]))
    sizes = zip(CELL_KEYS, (*edges, *angles), strict=True)
    return {key: float(size) for key, size in sizes if key in symmetry.cell_layout}
