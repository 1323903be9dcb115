from itertools import product

import gemmi
import numpy as np
import pytest

from wppm.crystal.invariants import invariants, monomials, powder_symmetry
from wppm.crystal.lattice import find_symmetry

# The dimensions of the totally symmetric tensors of rank 4.
COUNTS = {"-1": 15, "2/m": 9, "mmm": 6, "4/m": 5, "4/mmm": 4, "-3": 5, "-3m": 4}
COUNTS |= {"6/m": 3, "6/mmm": 3, "m-3": 2, "m-3m": 2}


def test_every_setting_of_every_space_group_has_all_its_invariants_and_no_other():
    hkl = np.random.default_rng(0).integers(-6, 7, (40, 3))
    symmetries = (find_symmetry(group.xhm()) for group in gemmi.spacegroup_table_itb())
    for symmetry in {symmetry.rotations.tobytes(): symmetry for symmetry in symmetries}.values():
        units = np.array(list(invariants(symmetry).values())).T
        assert np.linalg.matrix_rank(units) == units.shape[1] == COUNTS[symmetry.laue]
        for rotation in symmetry.rotations:
            np.testing.assert_allclose(monomials(hkl @ rotation) @ units, monomials(hkl) @ units, atol=1e-6)


def test_the_hexagonal_invariants_are_the_familiar_ones():
    hkl = np.random.default_rng(1).integers(-6, 7, (20, 3))
    h, k, m = hkl.T
    basal = h * h + h * k + k * k
    found = {key: monomials(hkl) @ unit for key, unit in invariants(find_symmetry("P63/mmc")).items()}
    assert list(found) == ["e1", "e3", "e5"]
    np.testing.assert_allclose(list(found.values()), [basal**2, m**4, 2 * basal * m * m])


@pytest.mark.parametrize(
    "group",
    ["P-1", "P21/c", "Pnma", "I41/a", "R-3c", "R-3:R", "R-3", "P-3m1", "P-31m", "P-3", "P63/m", "Pa-3"],
)
def test_a_powder_resolves_what_changes_the_mean_over_overlapping_reflections(group):
    symmetry = find_symmetry(group)
    hkl = np.array([row for row in product(range(-4, 5), repeat=3) if any(row) and symmetry.allows(row)])
    places = [symmetry.family(tuple(row)).coincidence for row in hkl.tolist()]
    sums = (np.unique(places)[:, None] == places) @ monomials(hkl)
    every, resolved = (
        np.array(list(invariants(s).values())).T for s in (symmetry, powder_symmetry(symmetry))
    )
    assert np.linalg.matrix_rank(sums @ every, 1e-5) == np.linalg.matrix_rank(sums @ resolved, 1e-5)
    assert np.linalg.matrix_rank(sums @ resolved, 1e-5) == resolved.shape[1]
