import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of measured patterns and instrument files, which belong to other people."""
    folder = Path(os.environ.get("WPPM_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the measured data are absent: put them at ../shared or set WPPM_SHARED")
    return folder.resolve()


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run `wppm ARGUMENTS` in this process; gives .status, .out and .err."""
    from wppm.cli.app import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wppm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=out, err=err)

    return run
