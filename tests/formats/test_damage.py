"""Whatever happens to a file, reading it ends in a pattern or an InputError, within limits."""

import gzip
import json
import os
import struct
import sys
import tracemalloc
from contextlib import suppress
from pathlib import Path
from random import Random

import h5py
import numpy as np
import pytest

from formats import writers
from wppm.core import limits
from wppm.core.errors import InputError
from wppm.core.observations import Selection, observe
from wppm.formats.reading import read_pattern
from wppm.formats.summary import summarise

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("WPPM_DAMAGE_ROUNDS", 30))
PIECES = [
    b"\xff" * 4,
    bytes(4),
    b"\xff\xff\xff\x7f",
    b"9" * 30,
    b"e999",
    b"nan",
    *map(str.encode, '-,;"\n (<²'),
]


def damage(data, random):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        # Headers steer the reading, so half of the blows fall near the start.
        at = random.randrange(max(1, min(len(data), random.choice([300, len(data)]))))
        piece = random.choice([random.randbytes(1), random.choice(PIECES)])
        match random.randrange(6):
            case 0:
                del data[at : at + random.randrange(1, 100)]
            case 1:
                data[at:at] = random.choice([piece, data[at : at + 100]])
            case _:
                data[at : at + len(piece)] = piece
    return bytes(data)


def rounds_of(name):
    """Each reading of HDF5 starts a process."""
    return ROUNDS // 3 if name.startswith("nexus") else ROUNDS


def use(path):
    with suppress(InputError):
        json.dumps(summarise(path, Selection(scan="sum"))[0], allow_nan=False)
        points = observe(read_pattern(path), Selection(), 1.5406)
        assert np.isfinite([points.two_theta, points.intensity, 1 / points.variance]).all()


@pytest.mark.parametrize("name", writers.ALL)
def test_corruption(saved, name):
    whole = writers.as_bytes(
        writers.WITH_SCANS[name](2) if name in writers.WITH_SCANS else writers.ALL[name]()
    )
    random = Random(name)
    use(saved(whole))
    for _ in range(rounds_of(name)):
        use(saved(damage(whole, random)))
    tracemalloc.start()
    try:
        for _ in range(rounds_of(name) // 5):
            use(saved(damage(whole, random)))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", writers.ALL)
def test_truncation_never_moves_or_changes_whole_points(saved, name):
    whole = writers.as_bytes(writers.ALL[name]())
    for length in Random(name).sample(range(len(whole)), min(len(whole), rounds_of(name))):
        with suppress(InputError):
            pattern = read_pattern(saved(whole[:length]))
            assert isinstance(writers.ALL[name](), str), "a cut binary file must be refused"
            sound = len(pattern) - 1
            np.testing.assert_allclose(pattern.x[:sound], writers.X[:sound])
            np.testing.assert_array_equal(pattern.intensity[:sound], writers.Y[:sound])


@pytest.mark.skipif(sys.platform != "linux", reason="the HDF5 library is only confined on Linux")
def test_hdf5_strings_that_would_hang_the_library(read):
    data = bytearray(writers.nexus())
    # A heap object of no size is never stepped over.
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 32] = bytes(16)
    with pytest.raises(InputError, match="damaged"):
        read(bytes(data))


def test_huge_file_is_refused_unread(saved):
    path = saved("1 2\n")
    os.truncate(path, limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="bytes, but the limit is 200,000,000"):
        read_pattern(path)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("POINTS", 50, writers.columns()),
        ("POINTS", 50, writers.ALL["spreadsheet"]()),
        ("POINTS", 50, writers.xrdml()),
        ("POINTS", 50, writers.nexus()),
        ("LINES", 50, writers.columns()),
        ("SCANS", 2, writers.raw4(3)),
        ("SCANS", 2, writers.asc(3)),
        ("POINTS", 50, writers.udf()),
        ("POINTS", 50, writers.counters()),
        ("CELLS", 50, writers.ods()),
        ("FRAMES", 2, writers.nexus(3)),
        ("HDF5_OBJECTS", 3, writers.nexus()),
        ("XML_ELEMENTS", 5, writers.xrdml()),
        ("FILE_BYTES", 2000, writers.brml()),
        ("FILE_BYTES", 2000, gzip.compress(bytes(10_000))),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_each_limit_is_stated(read, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"the limit is {value:,}"):
        read(content)


def test_sizes_that_a_header_only_claims_are_refused(read, tmp_path):
    with pytest.raises(InputError, match="limit"):
        read(writers.gsas().replace("1 60 6", "1 999999999 6"))
    with pytest.raises(InputError, match="truncated"):
        read(b"RAW " + struct.pack("<I", 2**24 - 1) + writers.raw1()[8:])
    with h5py.File(tmp_path / "hollow.h5", "w") as file:
        for name in ("I", "tth"):
            file.create_dataset(name, (10**12,), "f8", chunks=(1000,))
    with pytest.raises(InputError, match="limit"):
        read_pattern(tmp_path / "hollow.h5")


def test_xml_entities_are_refused(read):
    with pytest.raises(InputError, match="entities"):
        read('<!DOCTYPE x [<!ENTITY a "1 1"><!ENTITY b "&a; &a;">]><xrdMeasurements>&b;</xrdMeasurements>')


@pytest.mark.parametrize(
    "line", ["1" * 10**6, "1 " * 10**6 + "x", "1,000" * 10**5, '"' * 10**6, "_\n" * 10**4], ids=range(5)
)
def test_monstrous_lines_end(read, line):
    with pytest.raises(InputError):
        read(line + "\nend")


def test_paths_that_are_not_files(tmp_path):
    for path, cause in (
        (tmp_path, "folder"),
        (tmp_path / "absent", "No such file"),
        (Path("a\0b"), "file name"),
    ):
        with pytest.raises(InputError, match=cause):
            read_pattern(path)
