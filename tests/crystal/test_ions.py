import numpy as np
import pytest
from periodictable.cromermann import fxrayatstol

from wppm.crystal.materials import built_in_sites
from wppm.crystal.scattering import Contents, Scattering

HARD = 0.01  # nm, where light atoms have no dispersion


def squared(name, ionicity, hkl, g, probe="xray"):
    return Scattering(Contents(built_in_sites(name), ionicity), np.array([hkl]), HARD, probe).squared(
        np.array([g])
    )[0]


@pytest.mark.parametrize("share", [0.4, 1.0])
def test_halite_against_waasmaier_and_kirfel(share):
    """Its 111 is the difference of two form factors. O²⁻ is not stable when free, so tables differ on it."""
    g = np.sqrt(3) / 0.564
    atoms, ions = (
        fxrayatstol(a, g / 20) - fxrayatstol(b, g / 20) for a, b in (("Cl", "Na"), ("Cl1-", "Na1+"))
    )
    change = np.sqrt(squared("NaCl", share, (1, 1, 1), g)) - np.sqrt(squared("NaCl", 0.0, (1, 1, 1), g))
    assert change == pytest.approx(4 * share * (ions - atoms), rel=0.05)


@pytest.mark.parametrize(
    ("name", "electrons"), [("Al2O3", 300), ("CaF2", 152), ("hematite", 456), ("rutile", 76)]
)
def test_the_cell_stays_neutral(name, electrons):
    assert np.sqrt(squared(name, 1.0, (0, 0, 0), 0.0)) == pytest.approx(electrons, rel=0.01)


def test_metals_and_neutrons_have_no_ions():
    for name, probe in (("Ni", "xray"), ("MgO", "neutron")):
        assert squared(name, 1.0, (1, 1, 1), 4.5, probe) == pytest.approx(
            squared(name, 0.0, (1, 1, 1), 4.5, probe)
        )
