"""Each warning comes when its cause is there, and a sound fit gets none."""

import csv
import json

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import wppm
from harness import config_of
from refine.iron import DISLOCATIONS, codes, counted, exact, fitted, text_of
from small_configs import NIMO


def message(result, code):
    return next(finding.message for finding in result.warnings if finding.code == code)


def with_foreign_peak():
    pattern = exact(step=0.05)
    foreign = 150 * np.exp(-(((pattern.x - 28.0) / 0.15) ** 2))
    return wppm.Pattern(pattern.x, np.random.default_rng(1).poisson(pattern.intensity + foreign))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("background", [3.0, 200.0])
def test_a_sound_fit_gets_no_warning(seed, background):
    assert fitted(counted(seed, background=background, step=0.05)).warnings == []


def test_lorentzian_strain_determines_only_the_product_of_rho_and_re():
    result = fitted(counted(rho=1e18, re=0.1), sigma=0.4)
    assert "ρ·Re" in message(result, "rho-re-runaway") or "ρ·(Re/nm)" in message(result, "rho-re-runaway")
    assert not {"undetermined", "at-bound"} & codes(result), "one cause, one warning"


def test_nimo_runs_away_until_m_is_held(shared):
    pattern = wppm.read_pattern(shared / "data" / "nimo" / "nimo.xy")
    free = wppm.fit(config_of(NIMO), pattern, intervals=["nimo.dislocations.rho"])
    low, high = free["nimo.dislocations.rho"].interval
    assert "rho-re-runaway" in codes(free) and low > 1e17 and high is None
    held = wppm.fit(config_of(NIMO + "wilkens_m = 1.4"), pattern, intervals=["nimo.dislocations.rho"])
    assert held.status == "converged" and not {"rho-re-runaway", "undetermined", "at-bound"} & codes(held)
    assert None not in held["nimo.dislocations.rho"].interval


def test_femo_does_not_run_away(shared, request):
    config = wppm.load_config(request.config.rootpath / "configs" / "femo.toml")
    assert "rho-re-runaway" not in codes(wppm.fit(config, wppm.read_pattern(shared / "data/femo/femo.xye")))


def test_a_parameter_without_effect_is_undetermined():
    result = fitted(counted(rho=1e10), rho=1e10, re=15.0)
    assert {f.parameter for f in result.warnings if f.code in ("undetermined", "at-bound")} == {
        f"{DISLOCATIONS}.q"
    }


def test_a_distribution_whose_median_is_far_below_what_diffracts():
    assert "wide-distribution" in codes(fitted(counted(median=0.5, sigma=1.1, top=2e5)))


def test_too_few_points_across_a_peak():
    assert "undersampled" in codes(fitted(counted(step=0.2, median=40.0, rho=1e15)))


def test_a_foreign_peak_is_located():
    angle = float(message(fitted(with_foreign_peak()), "unindexed-peaks").split("2θ = ")[1].split("°")[0])
    assert angle == pytest.approx(28.0, abs=0.1)


@pytest.mark.parametrize("line", [1, 3])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_line_that_stress_has_shifted_is_told_from_one_with_a_foreign_neighbour(line, side):
    pattern = exact(step=0.05)
    x, y, tick = pattern.x, pattern.intensity, fitted(counted(step=0.05)).curves[0].ticks["iron"][line]
    near = abs(x - tick) < 3
    fwhm = np.ptp(x[near][y[near] > (y[near].max() + y[near].min()) / 2])
    shifted = np.where(near, np.interp(x - side * 0.5 * fwhm, x, y), y)
    joined = y + np.ptp(y[near]) * 2 ** -((4 * (x - tick) / fwhm - 2 * side) ** 2)
    for curve in (shifted, joined):
        found = codes(fitted(wppm.Pattern(x, np.random.default_rng(1).poisson(curve))))
        assert ("unindexed-peaks" in found) == (curve is joined)


def test_smoothed_data_are_told_how_far_their_esds_are_out():
    expected, window = exact(step=0.02), 5
    noise = counted(step=0.02).intensity - expected.intensity
    result = fitted(wppm.Pattern(expected.x, expected.intensity + uniform_filter1d(noise, window)))
    factor = float(message(result, "correlated-residuals").split("about ")[1].split()[0])
    assert factor == pytest.approx(np.sqrt(window), rel=0.2)


def test_a_missing_effect_is_a_poor_fit():
    assert "poor-fit" in codes(fitted(counted(top=2e5, step=0.05), rho=1e10, re=15.0, q=2.0))


def test_a_warning_reaches_the_terminal_json_archive_and_csv(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pattern = with_foreign_peak()
    (tmp_path / "iron.toml").write_text(text_of())
    np.savetxt("iron.xy", np.c_[pattern.x, pattern.intensity])
    run = cli("fit", "iron.toml", "iron.xy", "--json", "--archive", "iron.h5")
    assert "Warning (unindexed-peaks)" in run.err
    assert "unindexed-peaks" in [warning["code"] for warning in json.loads(run.out)["warnings"]]
    assert cli("export", "iron.h5", "--csv", "iron.csv").status == 0
    with (tmp_path / "iron.csv").open(encoding="utf-8-sig") as table:
        assert "unindexed-peaks" in next(csv.DictReader(table))["warnings"]


def test_a_vanished_phase_that_lives_on_the_misfit_of_others_is_doubted(shared, request):
    """α titanium transforms between these two frames: its 101 line falls from 48 to under 1."""
    config = wppm.load_config(request.config.rootpath / "configs" / "titanium-series.toml")
    before, after = sorted((shared / "data" / "ti64-series").glob("*.chi"))[8:10]
    present = wppm.fit(config, wppm.read_pattern(before))
    assert not {"phase-absent", "phase-doubtful"} & codes(present)
    gone = wppm.fit(config, wppm.read_pattern(after), start=present)
    assert [f.parameter for f in gone.warnings if f.code == "phase-doubtful"] == ["alpha"]


def test_a_phase_that_takes_a_line_of_a_stronger_one_is_doubted(shared, request):
    """At room temperature the lowest χ² puts β 110 on α 002, with a cell 2.4 % too large."""
    config = wppm.load_config(request.config.rootpath / "configs" / "titanium-series.toml")
    cold = wppm.read_pattern(min((shared / "data" / "ti64-series").glob("*.chi")))
    result = wppm.fit(config, cold, search=True)
    assert {f.parameter for f in result.warnings if f.code.startswith("phase-")} == {"beta"}


def with_profile(profile):
    return config_of(text_of().replace(", profile = { w = 0.002, eta0 = 0.2 }", profile))


def test_a_missing_instrument_is_named_unless_it_is_said_to_be_nothing():
    missing, nothing = (wppm.fit(with_profile(text), counted()) for text in ("", ", profile = {}"))
    assert codes(missing) - codes(nothing) == {"no-instrument"}
    assert nothing.chi2 == pytest.approx(missing.chi2)


def test_a_limit_for_want_of_an_instrument_allows_for_the_uncertainty():
    result = wppm.fit(with_profile(""), counted())
    (name,) = (name for name in result.derived if name.endswith("size.column_volume"))
    size = result[name]
    assert size.limit.side == "lower" and size.limit.value == pytest.approx(
        size.value - 2 * size.uncertainty, 0.02
    )
    # As for a size that has run away, of which the data say only that 1/size is under 1/(10 nm).
    result.derived[name] = wppm.Estimate(1e4, 5e6, "nm")
    result.judge()
    assert result[name].limit.value == pytest.approx(10.0, 0.01)


@pytest.mark.parametrize(("end", "warned"), [(45.0, True), (78.0, False)])
def test_a_calibration_is_not_extrapolated_in_silence(tmp_path, end, warned):
    standard = f"""
        pattern = {{ range = [15.0, {end}], step = 0.01 }}
        instrument = {{ wavelength = 0.8, polarization = 0.0, profile = {{ w = 0.002, eta0 = 0.2 }} }}
        background = {{ coefficients = [{{ start = 100.0 }}] }}
        phases.standard = {{ space_group = "Fd-3m", a = 5.431 }}
    """
    file = tmp_path / "instrument.toml"
    wppm.calibrate(config_of(standard), wppm.simulate(config_of(standard), noise=1), out=file)
    result = wppm.fit(with_profile(f', file = "{file.as_posix()}"'), counted())
    assert codes(result) == ({"instrument-extrapolated"} if warned else set())


def test_a_held_m_has_no_esd():
    derived = fitted(counted(), wilkens_m=1.5).derived
    assert derived[f"{DISLOCATIONS}.wilkens_m_star"].held and derived[f"{DISLOCATIONS}.re"].esd > 0.01


def test_a_negative_background_under_counts_is_unphysical():
    pattern = counted(background=3.0, top=2e5, sigma=0.1, median=25.0, rho=2e15)
    assert "unphysical" in codes(fitted(pattern, sigma=1.0, rho=1e13, re=15.0, q=2.0))
    assert "unphysical" not in codes(fitted(pattern))
