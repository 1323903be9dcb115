import json
import re

import numpy as np
import pytest
from scipy.special import erfc, voigt_profile

import wppm
from harness import config_of
from wppm.classic.legacy.regions import write_regions
from wppm.classic.lines.deconvolve import Method, unfold
from wppm.classic.lines.error_propagation import esd_of
from wppm.classic.lines.separated import Line
from wppm.core.declarations import quantity_of

WAVELENGTH = 1.540598
SILICON = [(1, 1, 1), (2, 2, 0), (2, 2, 2), (3, 3, 1), (4, 2, 2), (6, 2, 0)]
TO_SIGMA = 1 / np.sqrt(8 * np.log(2))


def line(hkl, profile, reach, points=801):
    """Of silicon, from a function of s and g in nm⁻¹."""
    g = np.linalg.norm(hkl) / 0.54309
    theta = np.arcsin(g * WAVELENGTH / 20)
    step = round(np.degrees(reach * WAVELENGTH / 10 / np.cos(theta)) / (points // 2), 4)
    x = round(2 * np.degrees(theta), 4) + step * np.arange(-(points // 2), points // 2 + 1)
    y = profile(20 * np.sin(np.radians(x / 2)) / WAVELENGTH - g, g)
    return Line("_".join(map(str, hkl)), hkl, WAVELENGTH, x, 1e4 * y / y.max())


@pytest.fixture
def analyse(tmp_path):
    def run(text, broad, sharp, reach=0.3, hkls=SILICON):
        (tmp_path / "job").write_text(text)
        for name, profile in (("broad.IDL", broad), ("sharp.IDL", sharp)):
            write_regions(tmp_path / name, name, [line(hkl, profile, reach) for hkl in hkls])
        return wppm.analyse_lines(tmp_path / "job", tmp_path / "broad.IDL", tmp_path / "sharp.IDL")

    return run


def gaussian(fwhm):
    return lambda s, g: np.exp(-0.5 * (s / (TO_SIGMA * fwhm(g))) ** 2)


SHARP = gaussian(lambda g: 0.008)


@pytest.mark.parametrize("method", ["", "STOKES 0 1.0"])
@pytest.mark.parametrize(
    ("size", "strain", "printed"),
    [
        (250, 0, (234, 249, 249)),
        (750, 0, (701, 745, 743)),
        (250, 0.002, (234, 248, 248)),
        (750, 0.002, (701, 744, 744)),
    ],
)
def test_crysiz_table_c1_cauchy_columns(analyse, method, size, strain, printed):
    broad = gaussian(lambda g: np.hypot(10 / size + 2 * strain * g, 0.008))
    result = analyse(f"OPTIONS\n{method}\nEND", broad, SHARP)
    # A Gaussian's integral breadth is 1.0645 FWHM. The report's listing has ε = 0.21327E-02 for it.
    strains = (1.0664 * strain, strain, strain)
    for measure, expected, slope in zip(
        ("integral_breadth", "second_moment", "fwhm"), printed, strains, strict=True
    ):
        prefix = f"williamson_hall.cauchy.{measure}"
        assert 10 * result[f"{prefix}.size"].value == pytest.approx(expected, rel=0.02)
        assert result[f"{prefix}.strain"].value == pytest.approx(slope, rel=0.02, abs=4e-6)
    assert len(result.williamson_hall) == 9
    assert "long-tails" not in [finding.code for finding in result.warnings]


@pytest.mark.parametrize(("size", "printed"), [(250, (202, 3.3e-3, 198)), (750, (467, 2.5e-3, 421))])
def test_crysiz_table_c1_other_columns(analyse, size, printed):
    # These follow from the four lines that the report's listing names, not from all six. Its Cauchy–Gauss
    # strain has a definition that it does not give.
    broad = gaussian(lambda g: np.hypot(10 / size + 0.004 * g, 0.008))
    result = analyse("", broad, SHARP, hkls=SILICON[:4])
    names = ("gauss.second_moment.size", "gauss.second_moment.strain", "cauchy_gauss.second_moment.size")
    found = np.array([result[f"williamson_hall.{name}"].value for name in names]) * [10, 1, 10]
    assert found == pytest.approx(printed, rel=0.02)


def test_gauss_and_cauchy_gauss_recover_their_own_laws(analyse):
    result = analyse("", gaussian(lambda g: np.sqrt(0.04**2 + (0.004 * g) ** 2 + 0.008**2)), SHARP)
    assert result["williamson_hall.gauss.fwhm.size"].value == pytest.approx(25, rel=0.002)
    assert result["williamson_hall.gauss.fwhm.strain"].value == pytest.approx(0.002, rel=0.002)
    # β = 1/D + (2εg)²/β, Halder and Wagner's relation, of which the plot is the first-order form.
    result = analyse("", gaussian(lambda g: np.hypot(0.02 + np.hypot(0.02, 0.001 * g), 0.008)), SHARP)
    assert result["williamson_hall.cauchy_gauss.fwhm.size"].value == pytest.approx(25, rel=0.005)
    assert result["williamson_hall.cauchy_gauss.fwhm.strain"].value == pytest.approx(0.0005, rel=0.03)


def sphere_coefficients(length, median, sigma):
    z = np.log(np.maximum(length, 1e-12) / median) / (sigma * np.sqrt(2))
    tail = [median**n * np.exp((n * sigma) ** 2 / 2) * erfc(z - n * sigma / np.sqrt(2)) / 2 for n in range(4)]
    return (tail[3] - 1.5 * length * tail[2] + 0.5 * length**3 * tail[0]) / (
        median**3 * np.exp(4.5 * sigma**2)
    )


def test_warren_averbach_recovers_size_strain_and_columns(analyse):
    length = np.linspace(0, 120, 1201)
    size = sphere_coefficients(length, 20, 0.3)

    def broad(s, g):
        coefficients = size * np.exp(
            -2 * (np.pi * length) ** 2 * ((0.002 * g) ** 2 + (TO_SIGMA * 0.008) ** 2)
        )
        return np.trapezoid(coefficients * np.cos(2 * np.pi * s[:, None] * length), length)

    text = "[classic]\nbackground_points = 0\nlength_step = 2.0\norders = [[[1, 1, 1], [2, 2, 2]]]"
    result = analyse(text, broad, SHARP, reach=1.0, hkls=SILICON[:3])
    area, volume = 2 / 3 * 20 * np.exp(2.5 * 0.09), 3 / 4 * 20 * np.exp(3.5 * 0.09)
    assert result["warren_averbach.1_1_1.column_area"].value == pytest.approx(area, rel=0.02)
    assert result["warren_averbach.1_1_1.column_volume"].value == pytest.approx(volume, rel=0.015)
    (curves,) = result.to_dict()["warren_averbach"]
    at = np.array(curves["length"])[2:11]
    assert curves["strain"][2:11] == pytest.approx([0.002] * 9, rel=0.01)
    density = area * np.interp(at, length, np.gradient(np.gradient(size, length), length))
    assert curves["distribution"][2:] == pytest.approx([*density[:-1], None], abs=0.003)


@pytest.mark.parametrize(
    "method",
    [
        Method("stokes", "log"),
        Method("stokes", "log", 4),
        Method("stokes", "linear"),
        Method("stokes", "none"),
        Method("direct"),
    ],
)
def test_noisy_voigt_is_unfolded_from_an_asymmetric_doublet(method):
    def doublet(sigma, gamma):
        return lambda s, g: voigt_profile(s, sigma, gamma) + 0.5 * voigt_profile(s - 0.02, sigma, gamma)

    random = np.random.default_rng(1)
    broad, sharp = (
        line((2, 2, 0), doublet(*w), 0.8, 1601) for w in ((np.hypot(0.012, 0.003), 0.005), (0.003, 0.001))
    )
    for measured in (broad, sharp):
        measured.intensity[:] = random.poisson(measured.intensity + 50) - 50
    unfolded = unfold(broad, sharp, method)
    true = voigt_profile(unfolded.s, 0.012, 0.004)
    assert np.abs(unfolded.profile[0] - true).max() < 0.02 * true.max()
    measures = unfolded.measures["unfolded"]
    assert measures["integral_breadth"][0] == pytest.approx(1 / true.max(), rel=0.02)
    assert measures["span_sum"][0] == pytest.approx(1 / true.max(), rel=0.02)
    assert measures["fwhm"][0] == pytest.approx(
        0.5346 * 0.008 + np.hypot(0.4654 * 0.008, 0.012 / TO_SIGMA), rel=0.02
    )
    assert measures["centroid"][0] == pytest.approx(broad.two_theta[800], abs=0.03)


def test_a_reference_nearly_as_broad_is_warned_of(analyse):
    result = analyse("", gaussian(lambda g: np.hypot(0.03, 0.004 * g)), gaussian(lambda g: 0.03))
    warned = [finding.parameter for finding in result.warnings if finding.code == "broad-reference"]
    assert warned == ["1_1_1", "2_2_0", "2_2_2", "3_3_1"]
    for broad in (SHARP, gaussian(lambda g: 0.006)):
        with pytest.raises(wppm.InputError, match="none is broader than the reference"):
            analyse("", broad, SHARP)


INSTRUMENT = '[instrument]\nradiation = "CuKa"\n[instrument.profile]\nu = 0.003\nw = 0.003\neta0 = 0.4\n'
COPPER = '[phases.copper]\nspace_group = "Fm-3m"\na = 3.615\n'
DISLOCATIONS = "[phases.copper.dislocations]\nburgers = 0.2556\nc_h00 = 0.3\n"


def copper(microstructure, limits, step, intensity):
    hkls = ([1, 1, 1], [2, 0, 0], [2, 2, 0], [3, 1, 1], [2, 2, 2], [4, 0, 0], [3, 3, 1], [4, 2, 0])
    listed = ", ".join(f"{{ hkl = {hkl}, intensity = {intensity} }}" for hkl in hkls)
    head = f"[pattern]\nrange = {limits}\nstep = {step}\n[background]\ncoefficients = [200.0]\n"
    return config_of(f"{head}{INSTRUMENT}{COPPER}reflections = [{listed}]\n{microstructure}")


def test_modified_forms_recover_the_dislocations(tmp_path):
    size = "[phases.copper.size]\nmedian = 60.0\nsigma = 0.3\n"
    truth = copper(size + DISLOCATIONS + "rho = 2e15\nre = 100.0\nq = 2.0", [35, 160], 0.02, 1e5)
    (tmp_path / "run.toml").write_text(INSTRUMENT + COPPER + DISLOCATIONS)
    result = wppm.analyse_lines(tmp_path / "run.toml", wppm.simulate(truth, noise=1))
    assert "anisotropic" in [finding.code for finding in result.warnings]
    # The breadths are only roughly linear in g²C̄: exact ones give this q too.
    assert result["modified_williamson_hall.integral_breadth.q"].value == pytest.approx(1.84, abs=0.05)
    assert result["modified_warren_averbach.q"].value == pytest.approx(2.0, abs=0.1)
    assert result["modified_warren_averbach.rho"].value == pytest.approx(2e15, rel=0.1)
    assert result["modified_warren_averbach.column_area"].value == pytest.approx(40 * np.exp(0.225), rel=0.1)
    assert any("odified" in axes.get_title() for axes in result.plot().axes)
    for name, value in result.derived.items():
        if not name.endswith(".q"):  # The phase's own contrast parameter.
            assert (quantity_of(name).unit, bool(quantity_of(name).meaning)) == (value.unit, True), name


@pytest.mark.parametrize("lines", ["measured", "idealised"])
def test_esds_match_the_scatter_of_repeats(tmp_path, lines):
    truth = copper("[phases.copper.size]\nmedian = 15.0\nsigma = 0.4\n", [68, 80], 0.04, 2e3)
    (tmp_path / "run.toml").write_text(f'{INSTRUMENT}{COPPER}[classic]\nlines = "{lines}"')
    found = [
        wppm.analyse_lines(tmp_path / "run.toml", wppm.simulate(truth, noise=n)).lines[0] for n in range(30)
    ]
    for probes in (
        [line.measures["unfolded"]["integral_breadth"] for line in found],
        [line.measures["unfolded"]["fwhm"] for line in found],
        [line.modulus(np.array(8.0)) for line in found],
    ):
        scatter = np.std([rows[0] for rows in probes], ddof=1)
        assert 0.6 < scatter / np.mean([esd_of(rows) for rows in probes]) < 1.35


def test_ceria_agrees_with_the_whole_pattern_fit(shared, cli, tmp_path):
    data = shared / "data" / "ceria"
    phase = '[phases.ceria]\nspace_group = "Fm-3m"\na = { start = 5.411 }\n'
    (tmp_path / "standard.toml").write_text(f'[instrument]\nradiation = "CuKa"\npolarization = 0.8\n{phase}')
    calibration = cli(
        "calibrate", tmp_path / "standard.toml", data / "standard.xy", "--out", tmp_path / "i.toml"
    )
    assert calibration.status == 0
    config = tmp_path / "ceria.toml"
    instrument = '[instrument]\nfile = "i.toml"\nzero = { start = 0.0 }\ndisplacement = { start = 0.0 }\n'
    config.write_text(f"{instrument}{phase}[phases.ceria.size]\n")
    whole = wppm.fit(wppm.load_config(config), wppm.read_pattern(data / "broad.xy"))
    area, volume = (whole[f"ceria.size.column_{by}"].value for by in ("area", "volume"))

    run = cli("classic", config, data / "broad.xy", "--reference", data / "standard.xy", "--json")
    report = json.loads(run.out)
    derived = {name: entry["value"] for name, entry in report["derived"].items()}
    assert (run.status, len(report["lines"])) == (0, 16)
    for orders in ("1_1_1", "2_0_0", "2_2_0", "3_1_1", "all"):
        assert derived[f"warren_averbach.{orders}.column_area"] == pytest.approx(area, rel=0.15)
    for form in ("cauchy", "gauss", "cauchy_gauss"):
        assert derived[f"williamson_hall.{form}.integral_breadth.size"] == pytest.approx(volume, rel=0.15)
    assert [finding["code"] for finding in report["warnings"]] == ["long-tails"]


@pytest.mark.parametrize("damping", ["['none', 'log']", "['log', 'log', 'none', 'log', 'log', 'log']"])
def test_damping_is_listed_by_chosen_or_by_found_line(analyse, damping):
    text = f"[classic]\nreflections = [[2, 2, 2], [1, 1, 1]]\ndamping = {damping}"
    lines = analyse(text, gaussian(lambda g: 0.04), SHARP).lines
    continued = {line.name: line.length[-1] > 1.001 * line.reliable for line in lines}
    assert continued == {"1_1_1": True, "2_2_2": False}


@pytest.mark.parametrize(("key", "entries"), [("damping", "['log', 'none']"), ("damping_weight", "[1, 4]")])
def test_damping_list_of_the_wrong_length(analyse, key, entries):
    with pytest.raises(wppm.InputError, match=f"classic.{key} .* has 2 entries for 6 lines. Give one"):
        analyse(f"[classic]\n{key} = {entries}", gaussian(lambda g: 0.04), SHARP)


def test_report_and_plot(analyse, cli, tmp_path):
    analyse("", gaussian(lambda g: 0.04), SHARP)
    run = cli("classic", tmp_path / "job", tmp_path / "broad.IDL", "--plot", tmp_path / "a.png")
    assert run.status == 0
    assert re.search(r"cauchy +fwhm +2[45]\.[09]", run.out)
    assert "no-reference" in run.err
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[classic]\nreflections = [[4, 0, 0]]", "4_0_0 is not among the usable lines"),
        ("[classic]\norders = [[1, 1, 1], [2, 2, 2]]", "classic.orders"),
        ("[classic]\ndamping = ['log', 'none']", "2 entries for 6 lines"),
        ("[classic]\ndamping = 'lineer'", 'Did you mean "linear"'),
        ("[instrument]\nwavelength = 0.7", "its wavelength is 1.5406 Å"),
        ("[clasic]", 'Did you mean "classic"'),
    ],
)
def test_bad_configs(analyse, text, message):
    with pytest.raises(wppm.InputError, match=re.escape(message)):
        analyse(text, gaussian(lambda g: 0.04), SHARP)


def test_weak_lines_do_not_spoil_milled_iron(shared, tmp_path):
    (tmp_path / "run.toml").write_text(
        'instrument.wavelength = 0.826\n[phases.femo]\nspace_group = "Im-3m"\na = 2.87\n'
        "size = {}\ndislocations = { burgers = 0.2487, c_h00 = 0.263 }"
    )
    files = tmp_path / "run.toml", shared / "data/femo/femo.xye", shared / "data/femo/lab6.xy"
    result = wppm.analyse_lines(*files)
    assert "unresolved" in [finding.code for finding in result.warnings]
    # The whole-pattern fit has column lengths of 7.5 and 10.0 nm, q = 1.87 and ρ = 5.2e16.
    for key, whole in (("size", 10.0), ("q", 1.87)):
        value, esd = result[f"modified_williamson_hall.integral_breadth.{key}"][:2]
        assert abs(value - whole) < 3 * esd < 0.5 * whole
    profiles = wppm.fit_mwp(*files)
    for name, whole in (("size.column_volume", 10.0), ("dislocations.q", 1.87), ("dislocations.rho", 5.2e16)):
        assert profiles[f"femo.{name}"].value == pytest.approx(whole, abs=3 * profiles[f"femo.{name}"].esd)


def test_column_distribution_is_not_extrapolated(tmp_path):
    truth = copper("[phases.copper.size]\nmedian = 20.0\nsigma = 0.3\n", [35, 105], 0.04, 2e5)
    (tmp_path / "run.toml").write_text(INSTRUMENT + COPPER)
    result = wppm.analyse_lines(tmp_path / "run.toml", wppm.simulate(truth, noise=1))
    fine = np.linspace(0, 120, 1201)
    exact = 40 / 3 * np.exp(0.225) * np.gradient(np.gradient(sphere_coefficients(fine, 20, 0.3), fine), fine)
    for curves in result.to_dict()["warren_averbach"]:
        length, value, esd = (
            np.array(curves[key], float) for key in ("length", "distribution", "distribution_esd")
        )
        given = np.isfinite(value)
        assert not given[[0, -1]].any()
        assert given.mean() > 0.7
        assert (np.abs(value - np.interp(length, fine, exact)) < 3 * esd + 0.002)[given].all()
