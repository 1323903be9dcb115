"""Size distributions against quadrature, and whole patterns whose C(L) has a kink."""

import math

import numpy as np
import pytest
from scipy import stats

import naive
import wppm
from harness import (
    accuracy,
    assert_jacobian_matches_differences,
    assert_recovered,
    coefficients_of,
    config_of,
)
from small_configs import derived_of, size_text, without_instrument
from wppm.model.plan import first_values
from wppm.report.figure import drawing

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
BIMODAL = """distribution = "mixture", first = { median = 4, sigma = 0.2 }, \
    second = { median = 25, sigma = 0.2, volume_fraction = 0.6 }"""


def by_volume(law):
    return lambda size: law.pdf(size) * size**3 / law.moment(3)


def stepped(size):
    return np.array([0, 0.1, 0.6, 0.3, 0])[np.searchsorted([2, 4, 8, 16], size)] / (size * math.log(2))


DENSITIES = {
    "median = 8, sigma = 0.45": by_volume(stats.lognorm(0.45, scale=8)),
    'distribution = "gamma", mean = 9, sd = 3': by_volume(stats.gamma(9, scale=1)),
    'distribution = "york", mode = 6, exponent = 2.5': by_volume(stats.gamma(3.5, scale=6 / 2.5)),
    'distribution = "histogram", range = [2, 16], volume_fractions = [0.1, 0.6, 0.3]': stepped,
    'distribution = "mixture", first = { median = 4, sigma = 0.2 }, '
    'second = { distribution = "gamma", mean = 20, sd = 5, volume_fraction = 0.3 }': lambda size: (
        0.7 * by_volume(stats.lognorm(0.2, scale=4))(size)
        + 0.3 * by_volume(stats.gamma(16, scale=1.25))(size)
    ),
}


def panels(edges):
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


SIZES, SIZE_WEIGHTS = panels(2.0 ** np.linspace(-8, 9, 17 * 16 + 1))


@pytest.mark.parametrize("shape", ["sphere", "cube", "octahedron", "cylinder", "hexagonal_prism"])
@pytest.mark.parametrize("distribution", DENSITIES)
def test_against_quadrature_over_single_sizes(shape, distribution):
    def curve(size, lengths):
        size += f', shape = "{shape}"' + ("" if shape == "sphere" else ", aspect_ratio = 1.4")
        return coefficients_of(without_instrument(size_text(size, "cubic", [(3, 1, 1)])), lengths)[3, 1, 1]

    lengths = np.array([1e-3, 0.5, 3.0, 7.0, 13.0, 30.0])
    single = curve('distribution = "single", mean = 1', np.outer(lengths, 1 / SIZES).ravel())
    expected = single.reshape(len(lengths), -1) @ (DENSITIES[distribution](SIZES) * SIZE_WEIGHTS)
    np.testing.assert_allclose(curve(distribution, lengths), expected, atol=1e-6)


@pytest.mark.parametrize("distribution", DENSITIES)
def test_derived_sizes_and_the_drawn_density(distribution):
    density = DENSITIES[distribution](SIZES)
    m = [(density * SIZES ** (n - 3)) @ SIZE_WEIGHTS for n in range(5)]
    derived = derived_of(size_text(distribution))
    expected = {
        "mean": m[1] / m[0],
        "sd": math.sqrt(m[2] / m[0] - (m[1] / m[0]) ** 2),
        "column_area": 2 / 3 * m[3] / m[2],
        "column_volume": 3 / 4 * m[4] / m[3],
    }
    assert {key: derived[f"p.size.{key}"] for key in expected} == pytest.approx(expected, rel=1e-6)
    config = config_of(size_text(distribution))
    values = {name: parameter.value for name, parameter in config.parameters.items()}
    drawn = config.phases[0].effects[0].distribution.volume_density(values, SIZES)
    np.testing.assert_allclose(drawn, density, atol=1e-12)


# The bounds shorten the step of the differences, which must not span a fringe of a single size.
@pytest.mark.parametrize("shape", ['"sphere"', '"cylinder", aspect_ratio = { start = 0.7, max = 0.70001 }'])
@pytest.mark.parametrize(
    "distribution",
    [
        '"single", mean = { start = 9, max = 9.0001 }',
        '"gamma", mean = { start = 9 }, sd = { start = 3 }',
        '"york", mode = { start = 9 }, exponent = { start = 3 }',
        '"histogram", range = [2, 16], volume_fractions = [{ start = 0.2 }, 0.5, { start = 0.3 }]',
        '"mixture", first = { distribution = "single", mean = { start = 4, max = 4.0001 } }, '
        "second = { median = { start = 15 }, sigma = { start = 0.3 }, volume_fraction = { start = 0.3 } }",
    ],
)
def test_derivatives(shape, distribution):
    assert_jacobian_matches_differences(
        config_of(size_text(f"shape = {shape}, distribution = {distribution}"))
    )


@pytest.mark.parametrize(
    ("truth", "names"),
    [
        ('distribution = "single", mean = 12', ["mean"]),
        ('distribution = "gamma", mean = 12, sd = 4', ["mean", "sd"]),
        ('distribution = "york", mode = 12, exponent = 7', ["mode", "exponent"]),
        (BIMODAL, ["first.median", "first.sigma", "second.median", "second.sigma", "second.volume_fraction"]),
    ],
)
def test_recovered_from_automatic_starts(truth, names):
    fitted = size_text(truth.partition(",")[0], hkls=())
    assert_recovered(size_text(truth), fitted, [f"p.size.{name}" for name in names])


def histogram_fit(truth, options="", intensity="5e4", scale=1.0):
    pattern = wppm.simulate(config_of(size_text(truth).replace("5e4", intensity)), noise=1)
    pattern = wppm.Pattern(pattern.two_theta, pattern.intensity, scale * np.sqrt(pattern.intensity))
    result = wppm.fit(config_of(size_text('distribution = "histogram"' + options, hkls=())), pattern)
    assert result.status == "converged"
    bins = [e for name, e in result.parameters.items() if ".volume_fractions." in name]
    return result, np.array([e.value for e in bins]), np.array([e.esd for e in bins])


def binned(median, sigma):
    return np.diff(stats.lognorm(sigma, scale=median * math.exp(3 * sigma**2)).cdf(np.geomspace(1, 200, 25)))


def test_histogram_finds_two_populations():
    result, found, esds = histogram_fit(BIMODAL)
    expected = 0.4 * binned(4, 0.2) + 0.6 * binned(25, 0.2)
    assert found.min() >= 0 and found.sum() == pytest.approx(1, abs=1e-4)
    assert np.abs(found - expected).max() < 0.025
    assert (np.abs(found - expected) < 4 * esds).all()
    assert not result.warnings
    assert "p.size.mean" not in result.derived
    assert result["p.size.column_volume"].value == pytest.approx(14.32, rel=0.005)


def test_smoothing_follows_the_data():
    weak, expected = ("median = 10, sigma = 0.5", binned(10, 0.5))
    chosen, found, _ = histogram_fit(weak, intensity="1e3")
    for held in (1e-3, 1e3):
        result, other, _ = histogram_fit(weak, f", smoothing = {held}", intensity="1e3")
        assert result["p.size.smoothing"].value == held
        assert np.linalg.norm(found - expected) < 0.5 * np.linalg.norm(other - expected)
    narrow, _, _ = histogram_fit("median = 10, sigma = 0.15", intensity="1e3")
    assert narrow["p.size.smoothing"].value < 0.3 * chosen["p.size.smoothing"].value
    _, rescaled, _ = histogram_fit(weak, intensity="1e3", scale=100.0)
    np.testing.assert_allclose(rescaled, found, atol=0.003)


@pytest.mark.parametrize("distribution", ["single", "york", "mixture", "histogram"])
def test_the_plot_has_a_panel_with_plain_labels(distribution, tmp_path):
    config = config_of(size_text(f'shape = "cube", distribution = "{distribution}"'))
    with drawing(tmp_path / "panel.png", (4, 2)) as figure:
        axes = figure.subplots()
        config.phases[0].effects[0].draw(axes, first_values(config.parameters))
    assert axes.has_data() and axes.get_xlabel() == "Edge (nm)"
    assert not any("$" in label.get_text() for label in axes.get_xticklabels(which="both"))


def test_histogram_warns_of_sizes_beyond_its_range():
    result, _, _ = histogram_fit("median = 10, sigma = 0.4", ", range = [2, 20], bins = 12")
    assert [w.parameter for w in result.warnings if w.code == "size-range"] == ["p.size.volume_fractions.12"]


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ("range = [50, 2]", "two rising sizes"),
        ("bins = 1", "bins: 1 is impossible"),
        ("bins = 5, volume_fractions = [0.5, 0.5]", "Remove bins"),
        ("volume_fractions = [0.5, -0.5]", "volume_fractions.2: -0.5 is impossible"),
        ("volume_fractions = [0, 0]", "are all 0"),
        ("smoothing = { start = 1 }", "must be a finite number"),
    ],
)
def test_bad_histograms_are_refused(size, message):
    with pytest.raises(wppm.InputError, match=message):
        wppm.simulate(config_of(size_text(f'distribution = "histogram", {size}')))


@pytest.mark.parametrize("profile", [False, True])
@pytest.mark.parametrize(("body", "edge"), [("cube", 4.0), ("cube", 20.0), ("cube", 47.0), ("sphere", 7.44)])
def test_pattern_of_one_size(body, edge, profile):
    """Along a cube's 200, C(L) is a triangle, and the fringes of its transform never die out."""
    hkls = (1, 1, 1), (2, 0, 0), (2, 2, 0), (3, 1, 1)
    text = size_text(f'shape = "{body}", distribution = "single", mean = {edge}', "cubic", hkls)
    pattern = wppm.simulate(config_of(text) if profile else without_instrument(text))
    theta, exact = np.radians(pattern.two_theta[::3] / 2), 100.0

    def lp(angle):
        return (1 + np.cos(2 * angle) ** 2) / (np.sin(angle) ** 2 * np.cos(angle))

    for hkl in hkls:
        g, cosines = np.linalg.norm(hkl) / 0.39, np.array(hkl) / np.linalg.norm(hkl)
        # A sphere's 1 − 3x/2 + x³/2 is such a product too.
        rates = cosines if body == "cube" else np.array([1, 1, -0.5])
        lengths, weights = panels(np.linspace(0, edge / rates.max(), int(4 * edge) + 1))
        curve = np.prod(1 - np.outer(lengths, rates) / edge, axis=1)
        bragg = math.asin(0.077 * g)
        if profile:
            curve *= naive.pseudo_voigt(
                lengths, bragg, 0.154, {"u": 0, "v": 0, "w": 0.004, "eta0": 0.3, "eta1": 0}
            )
        shape = 2 * np.cos(2 * np.pi * np.outer(np.sin(theta) / 0.077 - g, lengths)) @ (curve * weights)
        exact = exact + 5e4 * lp(theta) / lp(bragg) * shape * np.cos(theta) / 0.154 * np.pi / 180
    assert accuracy(pattern.intensity[::3], exact) < 1
