"""`wppm auto`, on simulations whose truth is not its default model, and on measured patterns."""

import json
import math

import numpy as np
import pytest

import wppm
from departures import claims, claims_in, outcome, specimen
from wppm.config.editing import as_toml

LABORATORY = {"radiation": "CuKa", "profile": {"u": 0.0023, "v": 0.0027, "w": 0.0025, "eta0": 0.4}}
NICKEL = {"space_group": "Fm-3m", "a": 3.524, "size": {"median": 25.0, "sigma": 0.35}}
DISLOCATIONS = {"burgers": 0.2492, "c_h00": 0.264, "q": 1.8, "rho": 4e15, "re": 30.0}


def simulated(phase, seed=1, span=(36.0, 125.0), step=0.05, **background):
    tables = {"pattern": {"range": span, "step": step}, "instrument": LABORATORY, "phases": {"true": phase}}
    return wppm.simulate(
        wppm.load_config(tables | {"background": {"coefficients": [200.0], **background}}), noise=seed
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text(as_toml({"instrument": LABORATORY}))
    return tmp_path


def save(name, pattern):
    np.savetxt(name, np.c_[pattern.x, pattern.intensity])
    return name


def test_a_small_study_is_right_within_its_uncertainties(tmp_path):
    outcomes = [outcome(seed, tmp_path) for seed in range(2000, 2008)]
    for key, error, width in (("size.column_volume", 0.03, 0.06), ("dislocations.rho", 0.08, 0.2)):
        errors, totals = np.abs([(o[key]["error"], o[key]["uncertainty"]) for o in outcomes if key in o]).T
        assert np.sum(errors > 2 * totals) <= 1
        assert np.median(errors) < error and np.median(totals) < width
    assert sum(bool(o["false"]) for o in outcomes) <= 1


@pytest.mark.parametrize("seed", [1096, 1175])
def test_a_shape_is_not_taken_for_faults_or_a_distribution(seed, tmp_path):
    found = outcome(seed, tmp_path)
    assert "shape" in found["claimed"] and not found["false"]


def test_the_step_that_cubes_leave_in_a_debye_sum_is_no_foreign_peak(folder):
    cubes = specimen(89)
    (folder / "beam.toml").write_text(cubes.instrument)
    needed = wppm.auto(cubes.pattern, [cubes.material], "beam.toml", range=(11, 36)).summary[0]
    assert "cubes" in needed and "steps from flat faces at 13." in needed and "foreign" not in needed


def test_plain_spheres_get_no_effect(folder):
    result = wppm.auto(simulated(NICKEL), "Ni", "lab.toml")
    assert claims(result) == set() and result.warnings == []
    assert result.summary[1].startswith("Not found: strain; faults; a spread of composition; macrostress;")
    assert result.summary[1].endswith("; thermal scattering.")
    assert len(result.models) < 40


def test_a_part_of_what_is_needed_is_ruled_out_only_alone(folder):
    faulted = NICKEL | {"faults": {"twin": 0.03, "deformation": 0.01}}
    summary = " ".join(wppm.auto(simulated(faulted), "Ni", "lab.toml").summary)
    assert "twins and deformation faults (" in summary and "twins alone; deformation faults alone" in summary


def test_the_command_writes_a_config_that_fit_reproduces(cli, folder):
    twinned = NICKEL | {"dislocations": DISLOCATIONS, "faults": {"twin": 0.02, "deformation": 0.0}}
    name = save(
        "<b>&.xy", simulated(twinned, peaks=[{"position": 62.0, "fwhm": 0.3, "eta": 0.3, "intensity": 80.0}])
    )
    command = ("auto", name, "--phase", "Ni", "--instrument", "lab.toml", "--out", "ni.toml")
    run = cli(*command, "--json", "--report", "ni.html")
    assert run.status == 0, run.err
    chosen, again = json.loads(run.out), json.loads(cli("fit", "ni.toml", "--json").out)
    assert claims_in(wppm.load_config("ni.toml"), chosen["summary"]) == {"strain", "faults", "foreign"}
    assert all(words in chosen["summary"][0] for words in ("dislocations", "twins", "foreign peaks at 6"))
    assert {n: e["value"] for n, e in chosen["parameters"].items()} == {
        n: e["value"] for n, e in again["parameters"].items()
    }
    rho = chosen["parameters"]["Ni.dislocations.rho"]
    assert abs(rho["value"] - 4e15) < 2 * rho["uncertainty"] < 2e15
    assert list(rho["budget"]) == ["noise", "misfit", "instrument", "model"]
    assert rho["uncertainty"] == pytest.approx(math.hypot(*rho["budget"].values()))
    scores = [model["score"] for model in chosen["models"]]
    assert scores == sorted(scores) and scores[0] == 0
    page = (folder / "ni.html").read_text()
    assert "&lt;b&gt;&amp;.xy" in page and "<b>&" not in page and "<script" not in page
    assert all(words in page for words in ("Models tried", "Wilkens", "data:image/png", "twins"))
    assert "--force" in cli(*command).err


def test_threads_change_nothing_and_progress_can_cancel(folder):
    pattern, lines = simulated(NICKEL | {"dislocations": DISLOCATIONS}), []
    one, three = (wppm.auto(pattern, ["Ni"], "lab.toml", threads=n, progress=lines.append) for n in (1, 3))
    assert one.config.text == three.config.text and one.models == three.models and len(lines) > 20

    def cancel(line):
        if line.startswith("Model 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        wppm.auto(pattern, ["Ni"], "lab.toml", threads=1, progress=cancel, out="ni.toml")
    assert not (folder / "ni.toml").exists()


def test_a_standard_is_recognised_and_saved_beside_the_config(cli, folder):
    save("standard.xy", simulated({"space_group": "Pm-3m", "a": 4.15683}, span=(20.0, 125.0), step=0.02))
    run = cli(
        "auto",
        save("ni.xy", simulated(NICKEL)),
        "--phase",
        "Ni",
        "--standard",
        "standard.xy",
        "--out",
        "ni.toml",
    )
    assert run.status == 0 and "taken for LaB6" in run.out
    size = wppm.fit(wppm.load_config("ni.toml"))["Ni.size.column_volume"]
    assert abs(size.value - 0.75 * 25 * math.exp(3.5 * 0.35**2)) < 2 * size.uncertainty < 2


def test_an_alloy_far_from_the_named_cell_and_a_cif_are_treated_alike(folder):
    (folder / "alloy.cif").write_text(
        "data_alloy\n_cell_length_a 3.62\n_symmetry_space_group_name_H-M 'F m -3 "
        "m'\nloop_\n_atom_site_label\n"
        "_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\nNi1 0 0 0\n"
    )
    pattern = simulated(NICKEL | {"a": 3.62, "dislocations": DISLOCATIONS | {"burgers": 0.256}})
    named, from_cif = (wppm.auto(pattern, [phase], "lab.toml") for phase in ("Ni", "alloy.cif"))
    rho = named["Ni.dislocations.rho"]
    assert from_cif["alloy.dislocations.rho"].value == pytest.approx(rho.value, rel=0.01)
    assert abs(rho.value - 4e15) < 2 * rho.uncertainty


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"phases": []}, "`phases=`"),
        ({"range": (90, 40)}, "`range=`"),
        ({"range": "wide"}, "two numbers"),
        ({"standard": "lab6.xy"}, "Keep one"),
        ({"probe": "muon"}, "`probe=`"),
        ({"pattern": [1, 2]}, "not a pattern"),
    ],
)
def test_bad_arguments(folder, arguments, cause):
    with pytest.raises(wppm.InputError, match=cause):
        wppm.auto(**{"pattern": simulated(NICKEL), "phases": ["Ni"], "instrument": "lab.toml"} | arguments)


FEMO = {"u": 1.819017e-3, "v": -4.943284e-5, "w": 2.938669e-4, "eta0": 0.05495861, "eta1": 7.776314e-4}
PALLADIUM = {"u": 1.34021e-3, "v": -2.723722e-4, "w": 4.925974e-5, "eta0": 0.4164}


def beamline(folder, wavelength, profile, polarization=0.0):
    table = {"wavelength": wavelength, "polarization": polarization, "profile": profile}
    (folder / "beam.toml").write_text(as_toml({"instrument": table}))
    return {"instrument": "beam.toml"}


@pytest.mark.parametrize(
    ("name", "phase", "ranges"),
    [
        ("ceria/broad.xy", "CeO2", [(20, 65), (65, 150)]),
        ("femo/femo.xye", "Fe", [(18, 62), (62, 120)]),
        ("zno/broad.xy", "ZnO", [(26, 75), (75, 125)]),
    ],
)
def test_the_halves_of_a_measured_pattern_agree(shared, folder, name, phase, ranges):
    file = shared / "data" / name
    optics = beamline(folder, 0.826, FEMO) if phase == "Fe" else {"standard": file.with_name("standard.xy")}
    low = wppm.auto(file, [phase], range=ranges[0], out="low.toml", **optics)
    high = wppm.auto(file, [phase], optics.get("instrument", "low-instrument.toml"), range=ranges[1])
    for key in ("size.column_volume", "size.column_area", *["dislocations.rho"] * (phase == "Fe")):
        one, other = low[f"{phase}.{key}"], high[f"{phase}.{key}"]
        assert abs(one.value - other.value) < 2.5 * math.hypot(one.uncertainty, other.uncertainty), key
    if phase == "CeO2":
        assert all(half["CeO2.size.column_volume"].uncertainty < 0.05 * 23 for half in (low, high))
    assert ("shape" in claims(low)) == (phase == "ZnO")


def test_palladium_is_found_to_be_cubes(shared, folder):
    result = wppm.auto(
        shared / "data/pd-cubes/298K.xye", "Pd", range=(9.8, 25), **beamline(folder, 0.413887, PALLADIUM)
    )
    assert result.config.to_dict()["phases"]["Pd"]["size"]["shape"].endswith("cube")


def test_nickel_molybdenum_is_twinned_and_its_density_is_open(shared, folder):
    result = wppm.auto(shared / "data/nimo/nimo.xy", "Ni", **beamline(folder, 1.540598, {}, 0.8))
    twin, rho = result["Ni.faults.twin"], result["Ni.dislocations.rho"]
    assert rho.uncertainty > 0.5 * rho.value and rho.limit is None
    assert "rho-re-runaway" in [finding.code for finding in result.warnings]
    assert twin.value == pytest.approx(0.058, abs=0.004)
