"""Stress between grains, composition, tetragonality, undeformed grains and contrast that strays."""

import numpy as np
import pytest
from scipy import stats

import wppm
from harness import assert_jacobian_matches_differences, assert_recovered, coefficients_of, config_of

ELASTIC = "elastic = { c11 = 237, c12 = 141, c44 = 116 }"
IRON = """
[pattern]
range = [14, 46]
step = 0.01
[instrument]
wavelength = 0.6
polarization = 0.0
profile = { u = 1.8e-3, w = 3e-4, eta0 = 0.15 }
[phases.Fe]
space_group = "Im-3m"
a = 2.87
"""
SIZE = "size = { median = 40, sigma = 0.3 }\n"
LINES = f'dislocations = {{ slip = "bcc", {ELASTIC}, edge_fraction = 0.5, wilkens_m = 2, rho = 2e15 }}\n'
LENGTHS = np.array([0.01, 0.3, 2.0, 9.0, 25.0])


def factor_of(table):
    with_it, without = (coefficients_of(config_of(IRON + text), LENGTHS) for text in (table, ""))
    return {hkl: (with_it[hkl] / without[hkl], 2 * np.pi * np.linalg.norm(hkl) / 0.287) for hkl in without}


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ("", stats.norm()),
        (', distribution = "flat"', stats.uniform(-(3**0.5), 2 * 3**0.5)),
        (", skewness = 0.8", stats.pearson3(0.8)),
        (", skewness = -0.02", stats.pearson3(-0.02)),
    ],
)
def test_composition_is_the_mean_over_its_cells(keys, law):
    x = np.linspace(-10, 14, 48001)
    for found, rate in factor_of(f"composition = {{ variance = 1e-6{keys} }}").values():
        assert found == pytest.approx(
            np.exp(1e-3j * rate * np.outer(LENGTHS, x)) @ law.pdf(x) * 5e-4, abs=2e-4
        )


def test_stress_between_grains_follows_the_modulus_of_each_direction():
    factors = factor_of(f"grain_stress = {{ variance = 4e4, {ELASTIC} }}")
    for hkl, compliance in (((2, 0, 0), 5.707e-6), ((2, 1, 1), 4.452e-6), ((2, 2, 2), 4.034e-6)):
        found, rate = factors[hkl]
        assert found == pytest.approx(np.exp(-((rate * LENGTHS * 200 * compliance) ** 2) / 2), abs=5e-4)


def test_a_split_cubic_phase_is_the_tetragonal_one():
    ratio = 0.004
    a = 2.87 / (1 + ratio / 3)
    split = IRON + "reflections = [{ hkl = [2, 1, 1], intensity = 300 }]\n" + SIZE
    split += f"tetragonality = {{ ratio = {ratio} }}"
    true = IRON.replace("Im-3m", "I4/mmm").replace("a = 2.87", f"a = {a}\nc = {a * (1 + ratio)}") + SIZE
    true += "reflections = [{ hkl = [2, 1, 1], intensity = 200 }, { hkl = [1, 1, 2], intensity = 100 }]"
    found, expected = (wppm.simulate(config_of(text)).intensity for text in (split, true))
    assert np.abs(found - expected).max() < 4e-3 * expected.max()


def test_an_undeformed_share_adds_the_pattern_of_its_own_grains():
    common = "composition = { variance = 1e-7 }\nreflections = [{ hkl = [2, 1, 1], intensity = 100 }]\n"
    own = f"size = {{ median = {400 / 0.75 * np.exp(-3.5 * 0.35**2)}, sigma = 0.35 }}\n"
    deformed, undeformed, both = (
        wppm.simulate(config_of(IRON + common + text)).intensity
        for text in (SIZE + LINES, own, SIZE + LINES + "undeformed = { fraction = 0.3, size = 400 }")
    )
    assert both == pytest.approx(0.7 * deformed + 0.3 * undeformed, rel=1e-3, abs=2e-5 * both.max())


@pytest.mark.parametrize(
    "table",
    [
        "composition = { variance = { start = 1e-6 }, skewness = { start = 0.7 } }",
        'composition = { variance = { start = 1e-6 }, distribution = "flat" }',
        f"grain_stress = {{ variance = {{ start = 4e4 }}, {ELASTIC} }}",
        "tetragonality = { ratio = { start = 0.008 } }",
        "undeformed = { fraction = { start = 0.2 }, size = { start = 300 } }",
        f"stress = {{ biaxial = {{ start = 300 }}, {ELASTIC} }}",
    ],
)
def test_derivatives(table):
    refined = LINES.replace("2e15", "{ start = 2e15 }") + SIZE.replace("40", "{ start = 40 }")
    assert_jacobian_matches_differences(config_of(IRON + refined + table))


def test_an_undeformed_share_is_recovered_with_the_mean_density():
    truth = IRON + SIZE + LINES + "undeformed = { fraction = 0.25, size = 400 }"
    start = IRON + "size = {}\n" + LINES.replace(", rho = 2e15", "") + "undeformed = {}"
    result = assert_recovered(truth, start, ["Fe.undeformed.fraction", "Fe.dislocations.rho"])
    mean = result["Fe.dislocations.rho_mean"]
    assert mean.value == pytest.approx(1.5e15, abs=4 * mean.esd)


def test_contrast_that_strays_leaves_its_mean_to_the_uncertainty_of_rho():
    pattern = wppm.simulate(config_of(IRON + SIZE + LINES), noise=1)
    refined = IRON + SIZE + LINES.replace("wilkens_m = 2, rho = 2e15", "re = 44.7, stray = 0.3")
    result = wppm.fit(config_of(refined), pattern)
    strays = [name.split(".")[3] for name in result.refined if name.endswith(".stray")]
    assert strays[:5] == ["1_1_0", "1_0_0", "2_1_1", "3_1_0", "1_1_1"]
    rho = result["Fe.dislocations.rho"]
    assert rho.esd / rho.value == pytest.approx(0.3 / len(strays) ** 0.5, rel=0.15)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('composition = { distribution = "flat", skewness = 1 }', "a flat distribution has none"),
        ("grain_stress = {}", "constants in GPa"),
        (f"stress = {{ xx = 1, biaxial = 1, {ELASTIC} }}", "biaxial is given too"),
        ("undeformed = {}", "the rest needs a size or a strain"),
        (LINES.replace("rho = 2e15", "stray = 0.2, reflections = [{ hkl = [1, 1, 0] }]"), "listed too"),
    ],
)
def test_mistakes_are_named(table, words):
    with pytest.raises(wppm.InputError, match=words):
        config_of(IRON + table)


def test_tetragonality_needs_a_cubic_phase():
    with pytest.raises(wppm.InputError, match="needs a cubic phase"):
        config_of(IRON.replace("Im-3m", "I4/mmm") + "c = 2.9\ntetragonality = {}")


def test_a_cut_off_that_falls_is_each_reflections_own():
    lines = "dislocations = {{ burgers = 0.25, c_h00 = 0.3, q = 2, rho = 2e15, {} }}\n"
    found = coefficients_of(config_of(IRON + lines.format("re = 30, re_falloff = 1.2")), LENGTHS)
    for hkl, contrast in (((1, 1, 0), 0.15), ((2, 0, 0), 0.3), ((2, 2, 0), 0.15)):
        re = 30 * (np.linalg.norm(hkl) / 0.287 * 0.25 * contrast**0.5) ** -1.2
        alone = coefficients_of(config_of(IRON + lines.format(f"re = {re}")), LENGTHS)
        assert found[hkl] == pytest.approx(alone[hkl], rel=1e-9)
    free = lines.format("re = { start = 30 }, re_falloff = { start = 1.2 }")
    assert_jacobian_matches_differences(config_of(IRON + SIZE + free))
