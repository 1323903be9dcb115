"""`auto` on metals from the independent generator. The whole study is bench/metals.py."""

import ast
from pathlib import Path

import pytest

import explicit_dislocations
import metals
import real_metals
import wppm


@pytest.mark.parametrize("module", [real_metals, explicit_dislocations])
def test_the_generators_import_nothing_from_wppm(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert "numpy" in names
    assert not [name for name in names if name.startswith("wppm")]


@pytest.mark.parametrize(
    ("seed", "effects"),
    [
        (20, {"composition"}),
        (232, {"dislocations", "tetragonality"}),
        (1325, {"dislocations", "undeformed"}),
        (30, {"dislocations", "texture"}),
        (46, {"dislocations", "faults", "grain stress"}),
    ],
)
def test_what_is_there_is_claimed_and_nothing_else(seed, effects):
    found = metals.outcome(seed)
    assert set(found["claimed"]) == effects == set(found["effects"]) - {"distribution"}
    for error, uncertainty, _ in (found[label] for label in metals.VALUES if label in found):
        assert abs(error) < 2 * uncertainty < 0.5


@pytest.fixture(scope="module")
def groups():
    return explicit_dislocations.specimen(4, Path())


def test_the_systematic_error_holds_what_a_perfect_fit_of_other_dislocations_misses(tmp_path, groups):
    true = groups
    (instrument := tmp_path / "instrument.toml").write_text(true.instrument)
    lines = {"slip": "fcc", "elastic": {"c11": 106.8, "c12": 60.4, "c44": 28.3}}
    phase = {"space_group": "Fm-3m", "a": {"start": 4.05}, "size": {}, "dislocations": lines}
    tables = {
        "instrument": {"file": str(instrument), "displacement": {"start": 0.0}},
        "phases": {"Al": phase},
    }
    result = wppm.fit(wppm.load_config(tables), wppm.Pattern(true.two_theta, true.counts), advice=False)
    assert result.gof < 1.05
    for name, truth in (("Al.size.column_volume", true.column_volume), ("Al.dislocations.rho", true.rho)):
        entry = result[name]
        assert 2 * entry.uncertainty < abs(entry.value - truth) < 2 * entry.systematic
    rho = result["Al.dislocations.rho"]
    assert result.to_dict()["parameters"]["Al.dislocations.rho"]["systematic"] == rho.systematic
    assert rho.rescaled(1e-14, "").systematic == pytest.approx(1e-14 * rho.systematic)
    result.write_report(tmp_path / "fit.html")
    for text in (repr(result), (tmp_path / "fit.html").read_text("utf-8")):
        assert "systematic" in text


def test_another_arrangement_is_not_taken_for_texture(tmp_path, groups):
    (instrument := tmp_path / "instrument.toml").write_text(groups.instrument)
    result = wppm.auto(wppm.Pattern(groups.two_theta, groups.counts), "Al", instrument, threads=1)
    assert metals.claims(result) == {"dislocations", "arrangement"}


def test_a_stress_from_one_direction_allows_for_plastic_strains(tmp_path):
    true = real_metals.specimen(1203)
    (instrument := tmp_path / "instrument.toml").write_text(true.instrument)
    result = wppm.auto(wppm.Pattern(true.two_theta, true.counts), true.material, instrument, threads=1)
    assert metals.claims(result) == {"dislocations", "macrostress"}
    stress = result[f"{true.material}.stress.biaxial"]
    assert abs(stress.value - true.truth["macrostress"]) < 2 * stress.uncertainty
    assert stress.uncertainty > 3 * stress.esd and "tilted scans" in result.summary[-1]
