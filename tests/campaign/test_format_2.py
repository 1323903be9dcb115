"""Archives that the release of format 2 wrote, with its own export of each. The zip is never to be made anew.

`finished` has p0 to p3. The others have p4, p5 and a log in the journal, and `folding` was killed while the
pages of its HDF5 file were being changed. tests/released has an unfinished archive of format 1.
"""

import csv
import zipfile
from pathlib import Path

import h5py
import pytest
from numpy.testing import assert_array_equal

import wppm
from campaign.series import InProcess
from wppm.campaign import batch


def table_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


@pytest.mark.parametrize("name", ["finished", "killed", "folding"])
def test_it_opens_whole_and_resumes(tmp_path, monkeypatch, name):
    with zipfile.ZipFile(Path(__file__).with_name("format-2.zip")) as files:
        files.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batch, "Processes", InProcess)
    path, old = Path(f"{name}.h5"), table_of(f"{name}.csv")
    wppm.export(path, csv=Path("opened.csv"))
    assert [item for item in table_of("opened.csv").items() if item[0] in old] == list(old.items())
    with wppm.open_archive(path) as archive:
        frames = list(archive)

    with wppm.batch("iron.toml", "data", path, workers=1, chain=True) as archive, h5py.File(path) as file:
        assert file.attrs["format_version"] == 3 and not Path(f"{path}.journal").exists()
        assert list(archive["source"]) == [str(Path("data", f"p{n}.xy")) for n in range(7)]
        assert name == "finished" or list(file["entry/metadata/load"]) == list(range(0, 70, 10))
        for before, after in zip(frames, archive, strict=False):
            assert after.result == before.result  # With its seconds, so it was not fitted again.
            assert_array_equal(after.covariance, before.covariance)
            assert_array_equal(after.curves[0].calculated, before.curves[0].calculated)
            assert_array_equal(after.patterns[0].intensity, wppm.read_pattern(after.source).intensity)
