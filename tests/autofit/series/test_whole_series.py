"""`auto` on a steel that recovers and turns to austenite, drawn by code that shares nothing with wppm."""

import json
import shutil
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import wppm
from series_specimens import treatment
from wppm.autofit.series import sweeps

MADE = treatment(5, frames=13)
BLANK, UNREADABLE, SATURATED = 1, 11, 6
GOOD = np.setdiff1d(np.arange(13), [BLANK, UNREADABLE])
OPTIONS = {"phases": ["Fe", "austenite", "MgO"], "instrument": "instrument.toml", "threads": 1}
OPTIONS |= {"names": "{temperature}K", "archive": "run.h5"}


class Cancelled(Exception):
    pass


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """It is cancelled among the last fits, and then resumed. Gives its folder, and the frames left."""
    folder = tmp_path_factory.mktemp("series")
    (folder / "frames").mkdir()
    (folder / "instrument.toml").write_text(MADE.instrument)
    for at, (counts, kelvin) in enumerate(zip(MADE.counts, MADE.temperature, strict=True)):
        if at == BLANK:
            counts = np.random.default_rng(0).poisson(3, len(counts))
        counts = np.minimum(counts, counts.max() // 2) if at == SATURATED else counts
        np.savetxt(path := folder / f"frames/{kelvin:.0f}K.xy", np.c_[MADE.x, counts])
        if at == UNREADABLE:
            path.write_text("the disk was full\n")

    def cancel(line):
        if line.startswith("Fitting: 8/"):
            raise Cancelled

    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        with pytest.raises(Cancelled):
            wppm.auto("frames", progress=cancel, out="run.toml", **OPTIONS)
        with wppm.open_archive("run.h5") as archive:
            assert len(archive) == 8
        followed, follow = [], sweeps._follow
        patch.setattr(
            sweeps, "_follow", lambda *given, **more: followed.append(given[1]) or follow(*given, **more)
        )
        wppm.auto("frames", out="run.toml", **OPTIONS).close()
    return folder, len({frame.key for frame in followed})


@pytest.fixture
def archive(finished):
    with wppm.open_archive(finished[0] / "run.h5") as archive:
        yield archive


@pytest.fixture
def copy(finished, tmp_path, monkeypatch):
    """The frames stay where they are, for rows are known by their paths."""
    for name in ("run.h5", "run.toml", "instrument.toml"):
        shutil.copy(finished[0] / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return finished[0] / "frames"


def test_a_cancelled_run_does_only_what_was_left(finished):
    assert finished[1] == len(GOOD) - 8
    assert not (finished[0] / "run.h5.steps").exists()


@pytest.mark.parametrize("phase", ["Fe", "austenite"])
def test_the_uncertainties_hold_the_truth(archive, phase):
    truth, present = MADE.phases[phase], archive[f"{phase}.present"] == 1
    assert present[GOOD][truth.fraction[GOOD] > 0.03].all() and not present[truth.fraction < 1e-4].any()
    columns = "structure.weight_fraction", "size.column_volume", "dislocations.rho", "a"
    for key, true, most in zip(columns, truth, (0.15, 0.15, 0.5, 3e-4), strict=True):
        name = f"{phase}.{key}"
        value, u, shared = (
            own[present] for own in (archive[name], archive.uncertainty(name), archive.shared(name))
        )
        assert (np.abs(value - true[present]) <= 2.5 * u + 1e-6).all(), name
        assert np.median(u / value) < most and (shared <= u).all() and shared.max() > 0, name


def test_an_absent_phase_has_a_limit_and_no_values(archive):
    for phase, rows in (("austenite", [0, 2]), ("MgO", GOOD)):
        assert (archive[f"{phase}.present"][rows] == 0).all()
        assert (archive[f"{phase}.structure.weight_fraction"][rows] == 0).all()
        limits = archive[f"{phase}.structure.detection_limit"][rows]
        assert (limits > 1e-4).all() and (limits < 0.1).all()
    assert np.isnan(archive["austenite.a"][0]) and np.isnan(archive["austenite.size.column_volume"][0])


def test_what_frames_cannot_tell_is_shared(archive):
    name = "Fe.dislocations.wilkens_m"
    values, stated = archive[name][archive["Fe.present"] == 1], archive.account["shared"][name]
    assert values == pytest.approx(stated["value"])
    assert (
        archive.shared(name)[0]
        == archive.uncertainty(name)[0]
        == pytest.approx(stated["uncertainty"], rel=0.01)
    )


def test_the_account_names_the_phases_and_the_bad_frames(archive):
    account, text = archive.account, "\n".join(archive.summary)
    causes = {one["row"]: one["cause"] for one in account["doubtful"]}
    assert causes.keys() == {BLANK, SATURATED, UNREADABLE}
    assert "blank" in causes[BLANK] and "saturated" in causes[SATURATED]
    assert list(archive["status"][[BLANK, SATURATED, UNREADABLE]]) == ["failed", "converged", "failed"]
    rows = {phase["name"]: phase["rows"] for phase in account["phases"]}
    assert (
        rows["MgO"] == [] and rows["Fe"][0][0] == 0 and len(rows["Fe"]) == 1 and rows["austenite"][0][1] == 12
    )
    assert account["axis"] == "temperature" and " K), at " in text and "MgO: in no frame; the limit" in text


def test_a_row_can_be_fitted_again_without_its_absent_phases(archive):
    again = archive.refit(0)
    assert "austenite.a" not in again
    assert again["Fe.a"].value == pytest.approx(archive["Fe.a"][0], abs=0.3 * archive["Fe.a.esd"][0])


def test_its_config_serves_the_next_run(copy, archive):
    config, at = wppm.load_config("run.toml"), 7
    result = wppm.fit(config, wppm.Pattern(MADE.x, MADE.counts[at]), 1, advice=False)
    name = "austenite.structure.weight_fraction"
    assert result[name].value == pytest.approx(archive[name][at], abs=0.01)


def test_the_same_command_changes_nothing_and_another_is_refused(copy, cli):
    Path("run.toml").write_text("# edited")
    command = "auto", copy, "--instrument", "instrument.toml", "--archive", "run.h5", "--threads", 1
    phases = "--phase", "Fe", "--phase", "austenite", "--phase", "MgO"
    run = cli(*command, *phases, "--out", "run.toml", "--json")
    printed = json.loads(run.out)
    assert run.status == 1 and len(printed["frames"]) == 13 and printed["doubtful"][0]["row"] == BLANK
    assert Path("run.toml").read_text() == "# edited"
    for other, words in (
        ((*command, *phases[:4]), "made with other options"),
        (("auto", next(copy.iterdir()), *command[2:], *phases), "not given now"),
    ):
        run = cli(*other)
        assert run.status == 2 and words in " ".join(run.err.split())


def test_an_interrupted_run_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("frames").mkdir()
    tables = {"pattern": {"range": [26, 50], "step": 0.08}, "background": {"coefficients": [100.0]}}
    for at in range(4):
        phase = {"space_group": "Fm-3m", "a": 5.411 + 0.002 * at, "size": {"median": 8.0 + at, "sigma": 0.3}}
        config = wppm.load_config(tables | {"instrument": {"wavelength": 1.54}, "phases": {"CeO2": phase}})
        made = wppm.simulate(config, noise=at)
        np.savetxt(f"frames/{at}.xy", np.c_[made.x, made.intensity])
    run = partial(wppm.auto, "frames", "CeO2", wavelength=1.54, threads=1)

    def cancel(stage, line):
        if line.startswith(stage):
            raise Cancelled

    for stage in ("Choosing the model: 1/", "Sharing values: 2/", "Fitting: 4/"):
        with pytest.raises(Cancelled):
            run(archive="broken.h5", progress=partial(cancel, stage))
    with run(archive="broken.h5") as broken, run(archive="whole.h5") as whole:
        assert broken.summary == whole.summary and broken.units == whole.units
        for name in whole.units:
            for column in (own for own in (name, f"{name}.uncertainty", f"{name}.shared") if own in whole):
                np.testing.assert_array_equal(broken[column], whole[column], column)
