import pytest

from campaign.series import CONFIG, InProcess, pattern_of, save
from wppm.campaign import batch


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with iron.toml and data/p0.xy to p11.xy."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "iron.toml").write_text(CONFIG)
    (tmp_path / "instrument.toml").write_text("[instrument]\nwavelength = 1.54\nprofile = { w = 0.01 }\n")
    (tmp_path / "data").mkdir()
    for number in range(12):
        save(tmp_path / f"data/p{number}.xy", pattern_of(number))
    return tmp_path


@pytest.fixture
def run(folder, cli, monkeypatch):
    """`wppm batch iron.toml ARGUMENTS --archive a.h5`, with its workers in this process."""
    monkeypatch.setattr(batch, "Processes", InProcess)
    return lambda *arguments: cli("batch", "iron.toml", *arguments, "--archive", "a.h5")
