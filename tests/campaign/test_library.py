import csv
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wppm
from campaign.series import InProcess, cell_of, columns_of, pattern_of

pytestmark = pytest.mark.usefixtures("run")


def frames(*numbers):
    for number in numbers:
        pattern = pattern_of(number)
        pattern.metadata["number"] = np.int64(number)
        yield pattern


def fitted(patterns, config="iron.toml", **options):
    with wppm.batch(config, patterns, archive="a.h5", **{"workers": 1} | options) as archive:
        return archive.to_dataframe()


def test_patterns_in_memory_are_known_by_content(capsys):
    table = fitted(frames(0, 20, 20), wppm.load_config("iron.toml").to_dict(), quiet=True)
    assert not capsys.readouterr().err
    assert list(table["source"]) == ["pattern 0", "pattern 1", "pattern 2"]
    assert (abs(table["iron.a"] - cell_of(table["number"])) < 4 * table["iron.a.esd"]).all()
    assert list(fitted(frames(40, 20, 0, 20))["number"]) == [0, 20, 20, 40]
    assert "3 already done" in capsys.readouterr().err


def test_a_key_names_its_row():
    config = wppm.load_config("iron.toml").updated({"background.degree": 0})
    fitted(dict(zip("ab", frames(1, 2), strict=True)), config)
    assert list(fitted({"b": next(frames(3))}, config)["number"]) == [1, 3]
    with wppm.open_archive("a.h5") as archive:
        result = archive.refit(1)
    assert result.title == "b"
    assert result.plot().axes


def test_the_dataframe_is_the_export():
    table = fitted([Path("data/p0.xy"), "data/p1*.xy", pattern_of(5)])
    wppm.export(Path("a.h5"), csv=Path("a.csv"))
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert len(rows) == 5
    assert list(rows[0]) == list(table)
    assert [float(row["iron.a"]) for row in rows] == list(table["iron.a"])


def test_an_interrupt_can_be_resumed(monkeypatch):
    answer = InProcess.answer
    with monkeypatch.context() as patch:
        patch.setattr(InProcess, "answer", lambda *both: signal.raise_signal(signal.SIGINT) or answer(*both))
        with pytest.raises(KeyboardInterrupt):
            fitted(frames(*range(6)))
    assert 0 < len(columns_of()["source"]) < 6
    assert list(fitted(frames(*range(6)))["number"]) == list(range(6))


@pytest.mark.parametrize(
    ("patterns", "options"),
    [([], {}), (3, {}), (np.ones((2, 9)), {}), ({"a": 1}, {}), ("data", {"workers": 0})],
)
def test_bad_input_leaves_no_archive(patterns, options):
    with pytest.raises(wppm.InputError):
        fitted(patterns, **options)
    assert not Path("a.h5").exists()


def test_from_a_thread_of_a_script_on_standard_input():
    script = (
        "import threading, wppm\n"
        "arguments = 'iron.toml', wppm.read_pattern('data/p0.xy'), 'a.h5'\n"
        "thread = threading.Thread(target=wppm.batch, args=arguments, kwargs={'workers': 1})\n"
        "thread.start(); thread.join()\n"
    )
    subprocess.run([sys.executable, "-"], input=script, text=True, check=True)
    assert list(columns_of()["status"]) == ["converged"]
