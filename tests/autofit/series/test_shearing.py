"""A monoclinic cell that straightens as it is heated, so that its lines cross."""

import numpy as np

import wppm
from mixture_specimens import STRUCTURES, SYNCHROTRON, mixture, write_cifs

ANGLES = 99.54 - 8 * np.linspace(0, 1, 9) ** 1.5


def test_a_minor_phase_is_followed_as_its_cell_shears(tmp_path, monkeypatch):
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
