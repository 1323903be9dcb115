"""Measured powders choose the shape that they are known to have."""

import pytest

from shaped_powders import calibrate_zinc_oxide, fit_palladium, fit_zinc_oxide


def test_palladium_nanocubes_are_cubes(shared):
    spheres, cubes = (fit_palladium(shared, shape) for shape in ("sphere", "cube"))
    assert spheres.status == cubes.status == "converged"
    assert spheres.free == cubes.free
    assert cubes.chi2 < 0.7 * spheres.chi2
    assert cubes.gof < 1.1
    assert cubes["pd.size.mean"].value == pytest.approx(20, abs=2)


def test_zinc_oxide_is_elongated_along_c(shared):
    instrument = calibrate_zinc_oxide(shared)
    spheres, prisms = (fit_zinc_oxide(shared, instrument, shape) for shape in ("sphere", "hexagonal_prism"))
    assert spheres.status == prisms.status == "converged"
    assert prisms.chi2 < 0.75 * spheres.chi2
    aspect = prisms["zno.size.aspect_ratio"]
    assert 1.4 < aspect.value < 1.9 and aspect.esd < 0.1
