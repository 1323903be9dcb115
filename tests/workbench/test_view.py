"""What the page and the figure are given of a fit, on either axis."""

import json

import numpy as np
import pytest

import wppm
from archive.made_up import fit_of, write
from wppm.archive.rows.row import Key, add_result, new_row
from wppm.report.numbers import format_estimate
from wppm.workbench.frames import HEADER, Kind, pack
from wppm.workbench.tasks import campaigns
from wppm.workbench.tasks.view import fit_view

BANK = {"difc": 7500.0, "difa": -2.0, "zero": 10.0, "pulse": {"alpha1": 0.6, "beta0": 0.04, "sig1": 30.0}}
TUBE = {"wavelength": 1.54, "zero": 0.1, "profile": {"w": 0.01}}


@pytest.mark.parametrize(
    ("instrument", "limits", "label"),
    [(TUBE, [40.0, 100.0], "2θ (°)"), (BANK, [7000.0, 17000.0], "Time of flight (µs)")],
)
def test_spacings_and_points_left_out(instrument, limits, label):
    copper = {"space_group": "Fm-3m", "a": 3.615, "size": {"median": {"start": 20}, "sigma": 0.3}}
    span = limits[1] - limits[0]
    tables = {"pattern": {"range": limits, "step": span / 1000}, "instrument": instrument}
    config = wppm.load_config(tables | {"background": {"coefficients": [50]}, "phases": {"Cu": copper}})
    pattern = wppm.simulate(config, noise=1)
    result = wppm.fit(
        config.updated({"pattern.range": [limits[0] + span / 4, limits[1]]}), pattern, advice=False
    )
    view = fit_view(result, {"": pattern})
    (shown,) = view["patterns"]
    assert len(shown["x"]) < len(shown["whole"]["x"]) == len(pattern)
    (phase,) = shown["phases"]
    measured = phase["ticks"] < limits[1]
    g = np.interp(phase["ticks"], shown["spacings"]["x"], shown["spacings"]["g"])
    assert (10 / g)[measured] == pytest.approx(
        3.615 / np.linalg.norm(phase["hkl"], axis=1)[measured], rel=1e-5
    )
    assert [panel["xlabel"] for panel in view["panels"]] == ["Diameter (nm)"]

    figure, size = result.plot(), result["Cu.size.column_volume"]
    assert label in [axes.get_xlabel() for axes in figure.axes]
    assert format_estimate(size.value, size.uncertainty) in figure.get_suptitle()


def test_a_frame_holds_arrays_and_no_nan():
    frame = pack(Kind.DONE, {"a": np.arange(2.0), "unknown": float("nan"), "b": np.array([7, 8, 9])})
    kind, text, arrays = HEADER.unpack_from(frame)
    assert (kind, len(frame)) == (Kind.DONE, HEADER.size + text + arrays)
    content = json.loads(frame[HEADER.size : HEADER.size + text])
    assert content == {"a": {"$f32": [0, 2]}, "unknown": None, "b": {"$f32": [2, 3]}}
    assert np.frombuffer(frame[-arrays:], "<f4").tolist() == [0, 1, 7, 8, 9]


def test_an_archive_offers_its_values_and_not_their_errors(tmp_path):
    pattern, result = fit_of(0)
    rho = result.derived["iron.dislocations.rho"] = wppm.Estimate(1e15, 1e15, "m^-2")
    rho.systematic = 2e14
    add_result(row := new_row("p0.xy", Key("/data/p0.xy", 1), "sum", [pattern]), result)
    view = campaigns.archive(None, str(write(tmp_path / "a.h5", [row])))
    assert [name for name, _ in view["yNames"] if "dislocations.rho" in name] == ["iron.dislocations.rho"]
