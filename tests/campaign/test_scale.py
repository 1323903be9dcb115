"""What keeps a large campaign cheap: ranges, rooms, a fold on the workers, no curves, and polls."""

import base64
import json
import os
import re
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wppm
from archive.made_up import CONFIG, failed_row, row_of
from campaign.series import InProcess, columns_of, pattern_of
from campaign.test_batch import write_stack
from wppm.archive import folding, journal
from wppm.archive.places import Order, Places
from wppm.archive.rows.block import Block
from wppm.archive.rows.row import Key
from wppm.archive.table import columns, spool
from wppm.archive.writer import Writer
from wppm.campaign import coordinator
from wppm.campaign.inputs import watch
from wppm.campaign.inputs.files import Inputs
from wppm.core.metadata import Measure
from wppm.report import campaign as report


@pytest.mark.parametrize("sees_the_archive", [True, False])
def test_workers_write_the_rows_where_they_can(run, monkeypatch, sees_the_archive):
    answer, answers = InProcess.answer, []

    def noted(pool, job):
        if not sees_the_archive and isinstance(job, folding.Errand):
            job = job._replace(archive=Path("elsewhere.h5"))
        elif not sees_the_archive and job.room:
            job = job._replace(room=job.room._replace(path=Path("elsewhere.h5.journal")))
        answers.append((job, answer(pool, job)))
        return answers[-1][1]

    monkeypatch.setattr(InProcess, "answer", noted)
    monkeypatch.setattr("wppm.campaign.workers.fitter.CHUNK_SECONDS", 1e9)
    monkeypatch.setattr(folding, "_SHARE_ROWS", (7, 7))
    write_stack("s.h5", range(30))
    assert run("s.h5", "--chain", "--workers", 1).status == 0
    chunks = [(job, reply) for job, reply in answers[2:] if not isinstance(job, folding.Errand)]
    assert chunks and all(len(job.tasks) <= 2 and len(reply.outcomes) <= 2 for job, reply in chunks)
    assert all(bool(reply.record) != sees_the_archive for _, reply in chunks)
    errands = [done for job, done in answers if isinstance(job, folding.Errand)]
    assert len(errands) >= 10 and all(bool(done) == sees_the_archive for done in errands)
    with h5py.File("a.h5") as file:
        assert_array_equal(file["entry/curves/observed"], [pattern_of(n).intensity for n in range(30)])
        assert list(file["entry/metadata/temperature"]) == list(range(300, 330))


def test_a_worker_of_an_earlier_batch_harms_nothing(tmp_path):
    path, late = tmp_path / "a.h5", journal.pieces_of(Block([row_of(9)]))
    with Writer(path, CONFIG) as writer:
        writer.add([row_of(0)])
        room = writer.reserve(20_000)
    for fold, is_written in ((False, True), (True, False), (False, False)):
        with Writer(path, CONFIG) as writer:
            writer.add([row_of(1), row_of(2)])
            if fold:
                writer.fold()
        assert room.take(late) == is_written
        assert list(columns_of(path)["source"]) == ["p0.xy", "p1.xy", "p2.xy"]


def ragged_rows(is_mixed):
    rng, rows = np.random.default_rng(0), []
    for n in range(90):
        stated = {"load": Measure(n, "N" if is_mixed and n > 69 else "kN"), "sample": f"s{n}"}
        shape = {
            "points": rng.choice([30, 30, 31, 90]),
            "peaks": rng.integers(2 + n // 40),
            "metadata": stated,
        }
        rows.append(row_of(n, **shape) if n % 13 else failed_row(n, "long " * n))
    return rows


def contents(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, node: found.update({name: node[()]} if hasattr(node, "shape") else {}))
    return {name: v for name, v in found.items() if not re.search("_time|uuid|date|folded", name)}


@pytest.mark.parametrize("is_mixed", [False, True])
def test_helpers_write_the_file_that_one_process_would(tmp_path, monkeypatch, is_mixed):
    monkeypatch.setattr(folding, "_SHARE_ROWS", (37, 37))
    monkeypatch.setattr("wppm.archive.nexus.values._MOST_GROUPS", 3)
    rows, helpers = ragged_rows(is_mixed), folding.Helpers(4, lambda jobs: [(do(), own) for do, own in jobs])
    for name, help in (("alone.h5", None), ("helped.h5", helpers)):
        for some in (rows[::2], rows[1::2]):
            with Writer(tmp_path / name, CONFIG) as writer:
                writer.add(some)
                writer.fold(helpers=help)
    np.testing.assert_equal(contents(tmp_path / "helped.h5"), contents(tmp_path / "alone.h5"))
    with wppm.open_archive(tmp_path / "helped.h5") as archive:
        assert [frame.result for frame in archive] == [row.to_dict() if row.layout else None for row in rows]
        assert_array_equal(archive.frame(89).patterns[0].x, rows[89].parts[0].pattern["x"])


@pytest.mark.parametrize("is_mixed", [False, True])
def test_columns_on_disk_are_those_in_memory(tmp_path, monkeypatch, is_mixed):
    with Writer(path := tmp_path / "a.h5", CONFIG) as writer:
        writer.add(ragged_rows(is_mixed))
    wppm.export(path, csv=tmp_path / "memory.csv", rows=["3-80"])
    for module, name, value in (
        (spool, "IN_MEMORY", 0),
        (spool, "_PIECE_ROWS", 11),
        (columns, "_WINDOW_ROWS", 7),
    ):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr("wppm.archive.export._CELLS", 500)
    wppm.export(path, csv=tmp_path / "disk.csv", rows=["3-80"])
    assert (tmp_path / "disk.csv").read_bytes() == (tmp_path / "memory.csv").read_bytes()
    assert columns_of(path)["load"][89] == (0.089 if is_mixed else 89)


def test_places_are_what_a_dict_would_hold():
    rng, places, truth = np.random.default_rng(0), Places(), {}
    for source in range(300):
        path, scan, frames = rng.choice(["a", "b"]), int(rng.integers(60)), int(rng.integers(1, 9))
        places.add(source, [(path, scan, frames)])
        truth |= {Key(path, scan + line): (source, line) for line in range(frames)}
        for key in [Key(path, int(scan)) for scan in rng.integers(60, size=4)]:
            assert places.pop(key) == truth.pop(key, None)
        assert dict(places) == truth and len(places) == len(truth)
        assert places.keys_of(path, 30) == sorted(key for key in truth if key.path == path and key.scan > 30)
    order, keys = Order(places, "ab"), sorted(truth)
    assert list(order) == order[:] == keys
    runs = [(run.source, line) for run in order.runs(5, 50) for line in range(run.first, run.last)]
    assert runs == [truth[key] for key in keys[5:50]]


def block_of(page, name):
    return zlib.decompress(base64.b64decode(re.search(f'id="{name}">([^<]*)<', page)[1]))


def test_an_archive_without_curves(run, cli, monkeypatch):
    wppm.batch("iron.toml", "data", "whole.h5", chain=True, workers=1).close()
    assert run("data/p?.xy", "--no-curves", "--chain", "--workers", 1).status == 0
    assert run("data").status == cli("fit", "iron.toml", "data/p3.xy", "--archive", "a.h5").status == 0
    with h5py.File("a.h5") as file, wppm.open_archive("a.h5") as bare, wppm.open_archive("whole.h5") as whole:
        assert "curves" not in file["entry"] and not any(frame.curves for frame in bare)
        assert_array_equal(bare.frame(2).patterns[0].intensity, pattern_of(2).intensity)
        assert_allclose(bare.curves(2)[0].calculated, whole.curves(2)[0].calculated, rtol=1e-5)
    assert cli("export", "a.h5", "--csv", "a.csv", "--units").status == 0
    monkeypatch.setattr(report, "_SAMPLE", 4)
    assert cli("report", "a.h5", "--out", "a.html").status == 0
    frames = json.loads(block_of(Path("a.html").read_text("utf-8"), "frames-0"))
    assert [[part["lines"] for part in frame["parts"]] for frame in frames] == [[4], [], []] * 4


@pytest.fixture
def settled(tmp_path, monkeypatch):
    """A watch that has taken 3,000 files."""
    monkeypatch.setattr(watch, "SETTLE_SECONDS", 0.0)
    monkeypatch.chdir(tmp_path)
    for number in range(3000):
        Path(f"p{number:05}.xy").write_text("1" * (number + 1))
    watcher = watch.Watch(Inputs(["."], []))
    assert len(watcher.poll(()).ready) == 3000
    return watcher


def test_a_poll_looks_at_few_files_and_misses_none(settled, monkeypatch):
    stat, looks = os.stat, []
    monkeypatch.setattr(os, "stat", lambda path, **options: looks.append(path) or stat(path, **options))
    for name in ("p03000.xy", "p03001.xy", "other.xy", "p00005.xy"):
        Path(name).write_text("22")
    Path("p00007.xy").rename("moved.xy")
    polls = [settled.poll(())]
    assert len(looks) < 200 and {"./p03000.xy", "./p03001.xy"} <= {file.source for file in polls[0].ready}
    polls += [settled.poll(()) for _ in range(31)]
    ready = sorted(Path(file.source).stem for poll in polls for file in poll.ready)
    assert ready == ["moved", "other", "p00005", "p03000", "p03001"]
    assert [Path(path).name for poll in polls for path in poll.renamed] == ["p00007.xy"]


@pytest.mark.usefixtures("run")
def test_a_watched_stack_is_checked_in_turn_and_its_rows_follow_it(monkeypatch):
    monkeypatch.setattr(watch, "SETTLE_SECONDS", 0.0)
    monkeypatch.setattr(coordinator, "_FRAMES_IN_TURN", 2)
    monkeypatch.setattr(coordinator, "_POLL_SECONDS", 0.0)
    Path("new").mkdir()
    steps = [
        (lambda: write_stack("new/s.h5", range(10)), 10),
        (lambda: write_stack("new/s.h5", range(11)), 11),
        (lambda: write_stack("new/s.h5", range(20, 31)), 22),
        (lambda: Path("new/s.h5").rename("new/t.h5"), 22),
    ]
    expected, quiet = [0], []

    def stop():
        quiet.append(seen and seen[-1].done == seen[-1].total >= expected[0])
        if len(quiet) < 40 or not all(quiet[-40:]):
            return False
        if not steps:
            return True
        change, expected[0] = steps.pop(0)
        change()
        quiet.clear()
        return False

    seen = []
    with wppm.batch("iron.toml", "new", "a.h5", watch=True, progress=seen.append, stop=stop) as archive:
        assert list(archive["source"]) == [f"new/t.h5#{n}" for n in range(1, 12)]
        for index, frame in enumerate(archive):
            assert_array_equal(frame.patterns[0].intensity, pattern_of(20 + index).intensity)
