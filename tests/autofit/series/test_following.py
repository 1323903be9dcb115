"""Phases that are hard to follow, drawn by code that shares nothing with wppm."""

import numpy as np

import wppm
from mixture_specimens import STRUCTURES, SYNCHROTRON, mixture, write_cifs
from wppm.autofit.mixture import analysis

ANGLES = 99.54 - 8 * np.linspace(0, 1, 9) ** 1.5


def test_a_minor_phase_is_followed_as_its_cell_shears(tmp_path, monkeypatch):
    """The monoclinic cell straightens as it is heated, so that its lines cross."""
    cifs, (group, cell, atoms) = write_cifs(tmp_path), STRUCTURES["tenorite"]
    patterns, names = [], ["fluorite", "tenorite"]
    for angle in ANGLES:
        monkeypatch.setitem(STRUCTURES, "tenorite", (group, (*cell[:4], angle, 90), atoms))
        made = mixture(8, names=names, fractions=[0.9, 0.1], instrument=SYNCHROTRON)
        patterns.append(wppm.Pattern(made.x[:2000], made.counts[:2000], axis="two_theta"))
    phases, instrument = [cifs[name] for name in names], SYNCHROTRON.write(tmp_path / "instrument.toml")
    with wppm.auto(patterns, phases, instrument, archive=tmp_path / "run.h5", threads=1) as archive:
        np.testing.assert_allclose(archive["tenorite.beta"], ANGLES, atol=0.1)
        np.testing.assert_allclose(archive["tenorite.structure.weight_fraction"], 0.1, atol=0.025)


def test_what_the_searches_pass_over_is_followed_from_its_best_frame_only(tmp_path, monkeypatch):
    search, names, shares = analysis.find_phases, ["fluorite", "nickel"], [0.02, 0, 0, 0.02, 0.04]

    def blind(scan, named, library, *more):
        return search(scan, named, [entry for entry in library if "Ni" not in entry.elements], *more)

    monkeypatch.setattr(analysis, "find_phases", blind)
    (folder := tmp_path / "cifs").mkdir()
    for name, path in write_cifs(folder).items():
        if name not in (*names, "rutile"):
            path.unlink()
    made = (mixture(8, names=names, fractions=[1 - own, own], instrument=SYNCHROTRON) for own in shares)
    patterns = [wppm.Pattern(one.x[:2000], one.counts[:2000], axis="two_theta") for one in made]
    options = {"instrument": SYNCHROTRON.write(tmp_path / "instrument.toml"), "library": folder, "threads": 1}
    with wppm.auto(patterns, archive=tmp_path / "run.h5", **options) as archive:
        assert "rutile.present" not in archive
        np.testing.assert_allclose(archive["nickel.structure.weight_fraction"][1:], shares[1:], atol=0.005)
        # The first frame's is not claimed, and neither is it denied.
        assert not archive["nickel.present"][0] and archive["nickel.structure.detection_limit"][0] > 0.015
        assert any(line.startswith("nickel is only the library's best match") for line in archive.summary)
