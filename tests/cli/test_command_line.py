import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wppm
from wppm.report.numbers import format_estimate

GOOD = """
[pattern]
file = "data.xy"
range = [35.0, 100.0]
step = 0.05

[instrument]
wavelength = 1.54

[background]
coefficients = [{ start = 100.0 }]

[phases.iron]
space_group = "Im-3m"
a = { start = 2.87 }

[phases.iron.size]
median = { start = 12.0 }
sigma = 0.35
"""


@pytest.fixture
def folder(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.toml").write_text(GOOD)
    assert cli("simulate", "job.toml", "--out", "data.xy", "--noise", 1).status == 0
    return tmp_path


def test_fit_reports_and_plots(folder, cli):
    Path("data.xy").rename("[bold]$x^$.xy")
    run = cli("fit", "job.toml", "[bold]$x^$.xy", "--plot", "fit.png")
    assert run.status == 0
    assert "[bold]$x^$.xy: converged" in run.out
    assert "iron.size.column_volume" in run.out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_narrow_screen_cuts_no_name_or_number(folder, cli, monkeypatch, is_terminal):
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr("rich.console.Console.is_terminal", is_terminal)
    out = cli("fit", "job.toml", "--intervals").out
    assert re.search(r"iron\.size\.mean_volume +[\d.]+ ± [\d.]+ +[\d.]+ to [\d.]+ +nm", out)
    # Without an instrument, 13.85 ± 0.05 nm is only a limit.
    assert re.search(r"iron\.size\.column_volume +> 13 +13\.\d+ to 13\.\d+ +nm", out)
    assert ("Mostly" in out) != is_terminal


def test_json_is_the_python_result(folder, cli):
    printed = json.loads(cli("fit", "job.toml", "--json", "--threads", 2).out)
    assert printed | {"seconds": 0} == wppm.fit(wppm.load_config("job.toml")).to_dict() | {"seconds": 0}
    assert printed["parameters"]["iron.size.median"]["unit"] == "nm"


def test_simulate_writes_nine_digits(folder, cli):
    cli("simulate", "job.toml", "--out", "exact.xy")
    x, y = np.loadtxt("exact.xy").T
    assert (x[0], x[-1], len(x)) == (35, 100, 1301)
    np.testing.assert_allclose(y, wppm.simulate(wppm.load_config("job.toml")).intensity, rtol=6e-9)


def test_a_fit_that_does_not_converge_exits_with_1(folder, cli):
    Path("job.toml").write_text(GOOD.replace("12.0", "200.0") + "[fit]\nmax_iterations = 1\n")
    run = cli("fit", "job.toml", "--json")
    assert (run.status, json.loads(run.out)["status"]) == (1, "not-converged")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("median =", "medain =", ["phases.iron.size.medain", 'Did you mean "median"']),
        ("wavelength =", "wavelenght =", ["instrument.wavelenght", 'Did you mean "wavelength"']),
        ("wavelength = 1.54", 'radiaton = "CuKa"', ['Did you mean "radiation"']),
        ("wavelength = 1.54", 'radiation = "CuKb"', ["instrument.radiation", "Did you mean"]),
        ("[instrument]", "[instrumnet]", ['Did you mean "instrument"']),
        ("iron.size]", "iron.sizes]", ['Did you mean "size"']),
        ("start = 12.0", "strat = 12.0", ['Did you mean "start"']),
        ("space_group", "spacegroup", ['Did you mean "space_group"']),
        ("sigma = 0.35", "sigma = -1.0", ["phases.iron.size.sigma", "impossible"]),
        ("sigma = 0.35", "sigma = nan", ["phases.iron.size.sigma", "finite"]),
        ("sigma = 0.35", 'sigma = "0.35"', ["phases.iron.size.sigma", "without quotes"]),
        ("sigma = 0.35", "sigma = 0,35", ["line 19", "decimal point"]),
        ("start = 12.0", "start = 12.0, max = 5.0", ["median.start", "impossible"]),
        ("sigma = 0.35", 'sigma = { expr = "iron.size.medain" }', ['Did you mean "iron.size.median"']),
        ("sigma = 0.35", 'sigma = { expr = "iron.size.sigma" }', ["circle"]),
        ("sigma = 0.35", 'sigma = { expr = "iron.size.median" }', ["iron.size.sigma", "outside its range"]),
        ("sigma = 0.35", 'sigma = { expr = "1 / 0" }', ["iron.size.sigma", "outside its range"]),
        ("sigma = 0.35", "sigma = { expr = \"__import__('os')\" }", ["sigma.expr", "use only"]),
        ("Im-3m", "Im-3q", ["space_group", "Did you mean"]),
        ("Im-3m", "P63/mmc", ["phases.iron.c", "missing"]),
        ("[35.0, 100.0]", "[35.0, 40.0]", ["phases.iron", "no reflection"]),
        ("[35.0, 100.0]", "[100.0, 35.0]", ["pattern.range", "impossible"]),
        ("wavelength = 1.54", 'file = "absent.toml"', ["instrument.file", "absent.toml"]),
        ("wavelength = 1.54", "wavelength = 1.54\nprofile = { w = -1.0 }", ["negative FWHM"]),
        ("wavelength = 1.54", "wavelength = 0.02", ["more than 3000 reflections"]),
        ("a = {", "reflections = [{ hkl = [1, 0, 0] }]\na = {", ["forbids"]),
        ("sigma = 0.35", "[phases.iron.dislocations]", ["dislocations.burgers", "missing"]),
    ],
)
def test_bad_input_gets_one_message_and_damages_nothing(folder, cli, old, new, words):
    assert old in GOOD
    Path("job.toml").write_text(GOOD.replace(old, new))
    Path("fit.png").write_text("earlier")
    run = cli("fit", "job.toml", "--plot", "fit.png")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    for word in ["job.toml", *words]:
        assert word in run.err
    assert Path("fit.png").read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["fit", "absent.toml"], "absent.toml"),
        (["fit", "job.toml", "absent.xy"], "absent.xy"),
        (["fit", "data.xy"], "a pattern, not a config"),
        (["fit", "job.toml", "--plot", "nowhere/fit.png"], "does not exist"),
        (["fit", "job.toml", "--plot", "fit.docx"], ".png"),
        (["fit", "job.toml", "--threads", "0"], "threads"),
        (["simulate", "job.toml", "--out", "job.toml"], "is an input"),
        (["calibrate", "job.toml", "--out", "data.xy"], "is an input"),
    ],
)
def test_bad_arguments(folder, cli, arguments, word):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = cli(*arguments)
    assert run.status == 2
    assert word in run.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("value", "esd", "text"),
    [(7.4912, 0.341, "7.49 ± 0.34"), (5.219e16, 4.02e15, "(5.22 ± 0.40)e16"), (0.0, 2e-6, "(0.0 ± 2.0)e-6")],
)
def test_estimates_are_rounded_to_their_esd(value, esd, text):
    assert format_estimate(value, esd) == text


def test_help_imports_nothing_heavy():
    code = "import sys, wppm.cli.app; print({'numpy', 'numba', 'matplotlib', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.skipif(sys.platform == "win32", reason="relies on POSIX paths")
def test_kernels_are_cached_without_a_home(tmp_path):
    blocked = tmp_path / "file"
    blocked.touch()
    environment = {k: v for k, v in os.environ.items() if k not in ("XDG_CACHE_HOME", "WPPM_CACHE")}
    environment |= {"HOME": str(blocked / "home"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", "from wppm_kernels.elementary import decay; print(decay(0.0))"]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert first.stdout == second.stdout == "1.0\n"
    assert "Compiling" in first.stderr
    assert second.stderr == ""
