"""The terms under the reflections, against sums and quadratures that share no formula with them."""

import itertools
import re

import gemmi
import numpy as np
import pytest
from scipy import integrate, special, stats

import wppm
from crystal.cifs import FILES
from harness import assert_jacobian_matches_differences, assert_recovered, config_of, model_of
from wppm.core.parameters import gradient_of, value_of

COPPER = '[phases.cu]\nspace_group = "Fm-3m"\na = 3.615\nsize = { median = 15.0, sigma = 0.3 }\n'
SILENT = "reflections = [{ hkl = [1, 1, 1], intensity = 0.0 }]\n"


@pytest.fixture(autouse=True)
def in_a_folder_of_cifs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def alone(
    term,
    low=20.0,
    high=140.0,
    step=0.05,
    source="wavelength = 1.54\npolarization = 0.0",
    phase=COPPER + SILENT,
):
    scan = f"pattern = {{ range = [{low}, {high}], step = {step} }}"
    pattern = wppm.simulate(config_of(f"{scan}\n[instrument]\n{source}\n[background]\n{term}\n{phase}"))
    return pattern.x, pattern.intensity


def test_decay():
    x, y = alone("decay = { height = 500.0, angle = 12.0 }")
    assert y == pytest.approx(500 * np.exp(-x / 12))


def test_porod_with_polarization():
    x, y = alone("small_angle = { height = 1e6 }", source="wavelength = 1.54")
    q = 4 * np.pi * np.sin(np.radians(x / 2)) / 0.154
    assert y == pytest.approx(1e6 / q**4 * (1 + np.cos(np.radians(x)) ** 2) / 2)


@pytest.mark.parametrize(("mean", "sd"), [(4.0, 0.3), (10.0, 4.0), (2.0, 2.0)])
def test_small_angle_spheres_against_quadrature(mean, sd):
    x, y = alone(f"small_angle = {{ height = 7.0, mean = {mean}, sd = {sd} }}", 0.005, 44.0, 0.005)
    chosen = np.unique(np.geomspace(1, len(x), 40).astype(int)) - 1
    half_phase = 2 * np.pi * np.sin(np.radians(x[chosen, None] / 2)) / 0.154
    diameter = np.linspace(1e-3, mean + 40 * sd, 20001)
    weight = stats.gamma.pdf(diameter, (mean / sd) ** 2, scale=sd**2 / mean) * diameter**6
    z = half_phase * diameter
    amplitude = 3 * special.spherical_jn(1, z) / z
    assert y[chosen] == pytest.approx(7 * amplitude**2 @ weight / weight.sum(), rel=1e-5)


def test_a_foreign_peak_has_its_area_width_and_second_line():
    term = "peaks = [{ position = 100.0, fwhm = 0.1, eta = 0.3, intensity = 90.0 }]"
    x, y = alone(term, step=0.002)
    assert integrate.trapezoid(y, x) == pytest.approx(90, rel=1e-3)
    assert np.interp([99.95, 100.05], x, y) == pytest.approx(y.max() / 2)
    second = 2 * np.degrees(np.arcsin(np.sin(np.radians(50)) * 1.544426 / 1.540598))
    _, doublet = alone(term, step=0.002, source='radiation = "CuKa"')
    assert np.abs(doublet - 2 / 3 * y - np.interp(x - (second - 100), x, y) / 3).max() < 2e-4 * y.max()


@pytest.mark.parametrize(
    ("group", "a", "element", "atoms"), [("Fm-3m", 3.615, "Cu", 4), ("Im-3m", 2.8665, "Fe", 2)]
)
@pytest.mark.parametrize("probe", ["xray", "neutron"])
def test_thermal_scattering_against_a_sum_over_directions(group, a, element, atoms, probe):
    """Warren: an atom scatters f²·exp(−2M)·2M·R²/3q² at a distance q < R from a reciprocal lattice point."""
    b, size, wavelength = 0.6, 3.0, 1.54
    phase = f'[phases.p]\nspace_group = "{group}"\na = {a}\nsize = {{ median = 9.0, sigma = 0.3 }}\n'
    phase += "reflections = [{ hkl = [2, 0, 0], intensity = 0.0 }]"
    x, y = alone(
        f'thermal = {{ element = "{element}", scale = 1.0, b_iso = {b}, size = {size} }}',
        30.0, 150.0, 8.0, f'wavelength = {wavelength}\npolarization = 0\nprobe = "{probe}"', phase,
    )  # fmt: skip
    hkl = np.array(list(itertools.product(range(8), repeat=3)))[1:]
    allowed = (hkl % 2 == hkl[:, :1] % 2).all(axis=1) if atoms == 4 else hkl.sum(axis=1) % 2 == 0
    points, volume = hkl[allowed] / a, a**3
    radius = (3 * atoms / (4 * np.pi * volume)) ** (1 / 3)
    n = np.arange(60_000) + 0.5
    height, turn = n / len(n), np.pi * (1 + 5**0.5) * n
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    # Folded into one octant, with the lattice points of the other seven that are within reach.
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    points = np.unique((points[:, None] * signs).reshape(-1, 3) + 0.0, axis=0)
    points, directions = points[(points > -radius).all(axis=1)], np.abs(directions)
    table = gemmi.Element(element)
    real, imaginary = gemmi.cromer_liberman(z=table.atomic_number, energy=12398.42 / wavelength)
    for angle, found in zip(np.radians(x / 2), y, strict=True):
        s = 2 * np.sin(angle) / wavelength
        near = points[np.abs(np.linalg.norm(points, axis=1) - s) < radius]
        square = s * s + (near**2).sum(axis=1) - 2 * s * directions @ near.T
        mean = ((square < radius**2) * radius**2 / 3 / (square + (0.05 / size) ** 2)).sum(axis=1).mean()
        f = abs(complex(table.it92.calculate_sf(s * s / 4) + real, imaginary))
        f = f if probe == "xray" else table.neutron92.get_coefs()[0]
        two_m = b * s * s / 2
        # In the units in which a reflection of F = atoms·f, a point of weight 1/V, has the area j·F²·LP.
        to_counts = 4 * np.pi * s**2 * volume / np.sin(angle) ** 2 / wavelength * np.pi / 180
        assert found == pytest.approx(atoms * f**2 * np.exp(-two_m) * two_m * mean * to_counts, rel=5e-3)


def test_thermal_scattering_takes_its_atoms_from_anywhere():
    term = "thermal = { scale = 1.0, size = 9.0, %s }"
    _, by_element = alone(term % 'element = "Cu", b_iso = 0.55')
    _, by_file = alone(term % 'file = "cu.cif", b_iso = 0.55')
    structure = 'structure = { file = "cu.cif", scale = 0.0, b_iso = 0.55 }'
    _, by_structure = alone(term % 'phase = "cu"', phase=COPPER + structure)
    assert by_file == pytest.approx(by_element)
    assert by_structure == pytest.approx(by_element)


TERMS = {
    "decay": "decay = { height = 4000.0, angle = <9.0|5.0> }",
    "porod": "small_angle = { height = 2e6, exponent = <3.6|4.0> }",
    "spheres": "small_angle = { height = 3e6, mean = <1.2|1.0>, sd = <0.25|0.3> }",
    "peak": "peaks = [{ position = <33.2|33.0>, fwhm = <0.5|0.3>, eta = <0.4|0.5>, intensity = 900.0 }]",
    "thermal": 'thermal = { element = "Cu", scale = 0.3, b_iso = <0.9|0.5>, size = <6.0|9.0> }',
}


def job(term, which):
    text = f"""
        pattern = {{ range = [8.0, 140.0], step = 0.04 }}
        instrument = {{ radiation = "CuKa", zero = <0.02|0.0>, polarization = 0.8 }}
        [background]
        coefficients = [<200.0|100.0>]
        {term}
        {COPPER.replace("3.615", "<3.615|3.616>")}
    """
    return re.sub(r"<(.*?)\|(.*?)>", r"\1" if which == "true" else r"{ start = \2 }", text)


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_derivatives(term):
    text = job(term, "start").replace("polarization = 0.8", "polarization = { start = 0.8 }")
    if "thermal" in term:
        # The wings end in kinks, and the harness's steps would carry them across points.
        text = text.replace("zero = { start = 0.0 }", "zero = 0.0").replace("{ start = 3.616 }", "3.616")
    assert_jacobian_matches_differences(config_of(text))


def test_derivatives_of_thermal_wings_that_move():
    model, parameters = model_of(config_of(job(TERMS["thermal"], "start")))
    pattern, start = model.patterns[0], parameters.start()

    def column(x):
        return pattern.terms[1].columns(parameters.values(x), pattern.mesh.x)[0]

    for rates, step in zip(gradient_of(column(start)), 1e-7 * np.eye(len(start)), strict=True):
        difference = value_of(column(start + step) - column(start - step)) / 2e-7
        assert np.abs(rates - difference).max() < 1e-5 * np.abs(rates).max()


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_recovery(term):
    free = re.sub(r"(height|intensity|scale) = [\d.e]+", r"\1 = {}", job(term, "start"))
    assert_recovered(job(term, "true"), free, [n for n, p in config_of(free).parameters.items() if p.free])


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("peaks = [{ fwhm = 0.2 }]", "background.peaks.1.position: missing"),
        ("thermal = { size = 9.0 }", "atoms of cu are unknown"),
        ('thermal = { size = 9.0, element = "Cu" }', "b_iso: missing"),
        ('thermal = { size = 9.0, element = "Copper" }', "not an element"),
        ('thermal = { size = 9.0, phase = "fe" }', r"no \[phases.fe\]"),
        ('thermal = { size = 9.0, file = "fe.cif" }', "I m -3 m"),
        ("small_angle = { mean = 3.0, exponent = 4 }", "unknown key"),
    ],
)
def test_bad_terms(term, words):
    with pytest.raises(wppm.InputError, match=words):
        alone(term)


def test_foreign_peaks_in_zinc_oxide(shared):
    def fitted(background):
        config = config_of(f"""
            instrument.radiation = "CuKa"
            instrument.zero = {{}}
            instrument.axial.divergence = 1.37
            instrument.profile = {{ u = 0.013, w = 0.005, eta0 = 0.6 }}
            background = {{ {background} }}
            phases.zno = {{ space_group = "P63mc", a.start = 3.25, c.start = 5.207, size = {{}} }}
        """)
        return wppm.fit(config, wppm.read_pattern(shared / "data/zno/broad.xy"))

    plain, better = fitted(""), fitted("peaks = [{ position.start = 33.0 }, { position.start = 59.0 }]")
    assert better.status == "converged"
    assert better.chi2 < 0.7 * plain.chi2
