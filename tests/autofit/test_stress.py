"""`auto` with a stress, on images drawn from the published elastic constants of iron."""

import json
from pathlib import Path

import numpy as np
import pytest

import wppm
from wppm.autofit.request import Request
from wppm.autofit.stress import fit_unloaded
from wppm.core.observations import Integration, Selection

PIXEL, DISTANCE, WAVELENGTH, SIDE = 2e-4, 0.3, 0.2, 600
IRON = {2: (-1.263e-6, 5.715e-6, 3000), 4: (-1.891e-6, 7.598e-6, 500), 6: (-1.263e-6, 5.715e-6, 900)}
CERIA = {3: 1000, 4: 290, 8: 640, 11: 480, 12: 90, 16: 90, 19: 190, 20: 130, 24: 170, 27: 140}
LOAD = np.array([[-60.0, 120, 0], [120, 400, 0], [0, 0, 0]])


def image(stress, distance, centre, seed):
    up, across = (np.mgrid[:SIDE, :SIDE] + 0.5 - SIDE / 2 - np.reshape(centre, (2, 1, 1))) * PIXEL
    angle, azimuth = np.arctan(np.hypot(up, across) / distance), np.arctan2(up, across)
    along = np.array([np.cos(azimuth), np.sin(azimuth), -np.tan(angle / 2)]) * np.cos(angle / 2)
    normal = np.einsum("i...,ij,j...", along, stress, along)
    rings = [(5.4116 / square**0.5, height / 3) for square, height in CERIA.items()]
    for square, (s1, half_s2, height) in IRON.items():
        rings.append((2.869 / square**0.5 * (1 + s1 * stress.trace() + half_s2 * normal), height))
    counts = 20 + sum(
        h * np.exp(-(((angle - 2 * np.arcsin(WAVELENGTH / 2 / d)) / 9e-4) ** 2)) for d, h in rings
    )
    return np.random.default_rng(seed).poisson(counts).astype("i4")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """In the loaded image the specimen has moved by 0.1 % of the distance, and the beam a little."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.poni").write_text(
        f"PixelSize1: {PIXEL}\nPixelSize2: {PIXEL}\nDistance: {DISTANCE}\nPoni1: {SIDE * PIXEL / 2}\n"
        f"Poni2: {SIDE * PIXEL / 2}\nRot1: 0\nRot2: 0\nRot3: 0\nWavelength: {WAVELENGTH}e-10\n"
    )
    np.save("loaded.npy", image(LOAD, DISTANCE * 1.001, (0.3, -0.2), 1))
    np.save("unloaded.npy", image(0 * LOAD, DISTANCE, (0, 0), 2))
    return tmp_path


OPTIONS = ("--poni", "a.poni", "--sectors", 6, "--stress", "--phase", "Fe", "--internal-standard", "CeO2")
OPTIONS += ("--range", 3, 10.5)


def test_a_series_gives_the_tensor_although_the_specimen_and_the_beam_move(folder, cli):
    run = cli("auto", "*.npy", *OPTIONS, "--archive", "run.h5", "--reference", "unloaded.npy", "--threads", 1)
    assert run.status == 0, run.err
    assert "cells are those of unloaded.npy" in " ".join(run.out.split()) and "not unloaded" not in run.out
    with wppm.open_archive("run.h5") as archive:
        for key, true in (("xx", -60), ("yy", 400), ("xy", 120)):
            assert archive[f"Fe.stress.{key}"] == pytest.approx([true, 0], abs=12)


def test_with_a_standard_a_drift_of_the_detector_is_neither_strain_nor_broadening(folder):
    np.save("z.npy", image(0 * LOAD, DISTANCE * 1.003, (1.0, -1.5), 3))
    options = {"poni": "a.poni", "internal_standard": "CeO2", "range": (3, 10.5), "threads": 1}
    with wppm.auto(["unloaded.npy", "z.npy"], "Fe", archive="run.h5", **options) as archive:
        assert archive["Fe.a"] == pytest.approx([2.869] * 2, abs=3e-4)
        assert archive["centre_x"] == pytest.approx([0, -1.5 * PIXEL * 1e3], abs=0.004)
        assert archive["centre_y"] == pytest.approx([0, PIXEL * 1e3], abs=0.004)
        assert (
            "instrument.profile.w" in archive.account["shared"] and "recentre = true" in archive.config.text
        )


def test_one_image_gives_what_needs_no_unstressed_cell(folder, cli):
    run = cli("auto", "loaded.npy", *OPTIONS, "--out", "steel.toml", "--json", "--plot", "stress.png")
    found = json.loads(run.out)
    assert found["derived"]["Fe.stress.difference"]["value"] == pytest.approx(-460, abs=10)
    assert "quote xx − yy and xy" in found["summary"][1]
    again = wppm.fit(wppm.load_config("steel.toml"), advice=False)
    assert again["Fe.stress.xy"].value == pytest.approx(120, abs=5)


def test_a_loaded_reference_is_doubted(folder):
    selection = Selection(range=(3, 9), integration=Integration(Path("a.poni"), sectors=5))
    request = Request(Path("loaded.npy"), ["Fe"], Path("config"), selection=selection)
    assert "That image is not unloaded" in " ".join(fit_unloaded(request, None).notes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("loaded.npy", "unloaded.npy", *OPTIONS, "--out", "a.toml"), "Give its --archive"),
        (("loaded.npy", *OPTIONS, "--out", "a.toml", "--names", "T{t}"), "--names is for a series"),
        (("loaded.npy", *OPTIONS), "--out: missing"),
        (("loaded.npy", *OPTIONS, "--archive", "a.h5", "--reference", "3"), "there is no file"),
        (("loaded.npy", *OPTIONS, "--sectors", 2, "--archive", "a.h5"), "--sectors of 5 or more"),
        (("loaded.npy", *OPTIONS, "--phase", "TiC", "--archive", "a.h5"), "elastic constants of TiC"),
    ],
)
def test_mistakes_are_named(folder, cli, arguments, words):
    run = cli("auto", *arguments)
    assert run.status == 2 and words in " ".join(run.err.split())
