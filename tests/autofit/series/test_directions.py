"""Series under load: lines that shift apart, and tilted scans drawn from published elastic constants."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import wppm
from wppm.autofit.series.mean_cell import mean_cell


def test_the_mean_cell_of_shifted_lines_is_the_true_one():
    tables = {
        "pattern": {"range": [30, 100], "step": 0.04},
        "instrument": {"wavelength": 1.54, "profile": {"w": 0.02}},
        "background": {"coefficients": [100.0]},
    }
    phase = {"space_group": "P63/mmc", "a": 2.953, "c": 4.680}
    pattern = wppm.simulate(wppm.load_config(tables | {"phases": {"Ti": phase}}), noise=1)
    config = wppm.load_config(
        tables | {"phases": {"Ti": phase | {"a": 2.951, "c": 4.684, "free_shifts": True}}}
    )
    cell = mean_cell(wppm.fit(config, pattern, 1, advice=False), config.phases[0])
    for key in "ac":
        found = cell[f"Ti.{key}"]
        assert abs(found.value - phase[key]) < 3 * found.uncertainty < 5e-4


def test_tilted_scans_give_a_stress_for_each_file(tmp_path):
    x, tilts, loads = np.arange(40, 105, 0.05), np.array([0.0, 25, 40, 55]), (-300, 150)
    iron = {2: (-1.263e-6, 5.715e-6, 3000), 4: (-1.891e-6, 7.598e-6, 600), 6: (-1.263e-6, 5.715e-6, 1000)}
    iron[8] = (*iron[2][:2], 400)
    for number, load in enumerate(loads):
        counts = 30.0
        for square, (s1, half_s2, height) in iron.items():
            d = 2.8665 / square**0.5 * (1 + load * (s1 + half_s2 * np.sin(np.radians(tilts[:, None])) ** 2))
            counts = counts + height / (1 + ((x - 2 * np.degrees(np.arcsin(0.77 / d))) / 0.25) ** 2) ** 1.5
        with h5py.File(tmp_path / f"{number}.h5", "w") as file:
            data = file.create_group("data")
            data.attrs.update(NX_class="NXdata", signal="counts", axes=["psi", "two_theta"])
            data.update(psi=tilts, two_theta=x, counts=np.random.default_rng(number).poisson(counts))
    options = {"wavelength": 1.54, "stress": True, "threads": 1}
    with wppm.auto(tmp_path, "Fe", archive=tmp_path / "run.h5", **options) as archive:
        assert archive["Fe.stress.xx"] == pytest.approx(loads, abs=20)


def test_a_bank_chooses_its_own_data(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    difcs, irf = {1: 15000.0, 2: 16000.0}, ""
    phase = {"space_group": "Fm-3m", "a": 3.524, "size": {"median": 40.0, "sigma": 0.3}}
    Path("frames").mkdir()
    for bank, difc in difcs.items():
        irf += f"! Bank {bank}\nD2TOF {difc} 0 0\nSIGMA 0 150 0\nGAMMA 0 2 0\nALFBE 0 0.04 0.5 0\nEND\n"
    Path("banks.irf").write_text(irf)
    for number in range(2):
        text = "Nickel\n"
        for bank in difcs:
            tables = {"pattern": {"range": [25000, 34000], "step": 20.0}, "phases": {"Ni": phase}}
            made = wppm.simulate(
                wppm.load_config(tables | {"instrument": {"file": "banks.irf", "bank": bank}})
            )
            counts = np.random.default_rng(number).poisson(2e3 * made.intensity / made.intensity.max() + 100)
            text += f"BANK {bank} {len(made)} {len(made)} SLOG 25000 34000 0.001 0 FXYE\n"
            text += "".join(f"{x} {y} {y**0.5}\n" for x, y in zip(made.x, counts, strict=True))
        Path(f"frames/{number}.gsa").write_text(text)
    command = "auto frames --phase Ni --instrument banks.irf --archive run.h5 --out run.toml --threads 1"
    Path("run-bank2.toml").write_text("# edited")
    for more, words in (
        ("--bank 3", "have the banks 1, 2, and no 3"),
        ("--bank 2 --stress", "Leave out --bank"),
        ("", "run-bank2.toml: this file exists"),
    ):
        run = cli(*command.split(), *more.split())
        assert run.status == 2 and words in " ".join(run.err.split())
    assert cli(*command.split(), "--bank", 2).status == 0
    with wppm.open_archive("run.h5") as archive:
        assert archive["bank"].tolist() == [2, 2] and archive["Ni.a"] == pytest.approx(3.524, abs=1e-3)
    assert wppm.load_config("run.toml").to_dict()["pattern"]["scan"] == 2
