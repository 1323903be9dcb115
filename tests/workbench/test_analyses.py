"""A mixture from a library, and a series from its files to a figure, with the commands that repeat them."""

import json
import shlex

import numpy as np
import pytest
from playwright.sync_api import expect

import wppm
from driving import field, press
from served import drop
from wppm.report.answer import answers
from wppm.workbench.frames import Kind


def simulated(path, phases, seed):
    tables = {
        "pattern": {"range": [30.0, 80.0], "step": 0.1},
        "instrument": {"radiation": "CuKa1"},
        "background": {"coefficients": [50.0]},
    }
    pattern = wppm.simulate(wppm.load_config(tables | {"phases": phases}), noise=seed)
    np.savetxt(path, np.column_stack([pattern.x, pattern.intensity]), "%.6g")
    return path


def cubic(a, **more):
    return {"space_group": "Fm-3m", "a": a, "size": {"median": 12, "sigma": 0.3}, **more}


def shown_command(page, box):
    return [shlex.split(line)[1:] for line in page.locator(f"{box} code").inner_text().splitlines()]


def without_instrument(page):
    page.get_by_role("button", name="None", exact=True).click()
    page.locator("#radiation").select_option("CuKa1")


def test_a_mixture_from_a_library_leads_with_what_its_command_gives(page, server, tmp_path, cli, monkeypatch):
    phases = {
        name: cubic(a, structure={"material": name, "b_iso": 0.4})
        for name, a in (("Ni", 3.524), ("NiO", 4.177))
    }
    drop(page, "#start", simulated(tmp_path / "it's mixed.xy", phases, 1))
    expect(page.locator("#preview-facts")).to_contain_text("points")
    page.get_by_text("Unknown phases").click()
    field(page, "a library").select_option("built-in")
    field(page, "Its elements").fill("Ni, O")
    without_instrument(page)
    press(page, "Find the model and fit")
    expect(page.locator("#fit-kept")).to_have_text("Kept as run 1")
    assert sorted(page.locator("#fit-headline h2").all_inner_texts()) == ["Ni", "NiO"]

    monkeypatch.chdir(server.folder)
    (command,) = shown_command(page, "#fit-command")
    repeated = answers(json.loads(cli(*command, "--json").out))
    assert page.locator("#fit-headline strong").all_inner_texts() == list(map(str, repeated))


def test_a_series_from_its_files_to_a_figure(page, server, tmp_path, cli, monkeypatch):
    cells = {300: 3.615, 400: 3.621, 500: 3.627}
    files = [simulated(tmp_path / f"T{t}K.xy", {"Cu": cubic(a)}, t) for t, a in cells.items()]
    drop(page, "#start", *files)
    field(page, "Values in the names").fill("T{temperature}K")
    field(page, "Archive for the results").fill("heating")
    field(page, "Name of a phase").fill("Cu")
    without_instrument(page)
    press(page, "Find the model and fit the series")
    expect(page.locator("#archive-summary")).to_contain_text("3 frames")
    expect(page.locator("#jobs")).to_be_empty()
    expect(page.locator("#archive-x")).to_have_value("temperature")
    page.locator("#archive-y").select_option("Cu.a")
    expect(page.locator("#trend")).to_be_visible()
    page.locator("#archive-exports summary").click()
    with page.expect_download() as started:
        press(page, "Figure as SVG")
    assert "Cell edge a" in started.value.path().read_text()
    with wppm.open_archive(server.folder / "heating.h5") as archive:
        assert archive["Cu.a"] == pytest.approx(list(cells.values()), abs=0.002)

    monkeypatch.chdir(server.folder)
    run, export = shown_command(page, "#archive-command")
    assert cli(*export).status == 0
    assert (server.folder / "heating-again.svg").exists()
    assert run[2:8] == ["--phase", "Cu", "--radiation", "CuKa1", "--names", "T{temperature}K"]
    assert run[8:] == ["--archive", "heating-again.h5", "--out", "heating-again.toml"]
    kind, message = server.task("series", pattern=run[1], phases=["Ni"], archive="heating.h5")
    assert (kind, "made with other options" in message, "orce" in message) == (Kind.ERROR, True, False)
