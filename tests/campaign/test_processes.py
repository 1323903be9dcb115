"""Real processes: killed, interrupted, out of disk, and on a cluster."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import psutil
from numpy.testing import assert_array_equal

import wppm
from archive.made_up import row_of, write
from campaign.series import batch, columns_of, pattern_of, save, started, until
from wppm.campaign.jobs import Chunk, Setup, Task
from wppm.campaign.workers import processes

COUNT = 200


def extend_to(count):
    for number in range(len(list(Path("data").iterdir())), count):
        save(Path(f"data/p{number}.xy"), pattern_of(number))


def journal_size(archive="a.h5"):
    with suppress(FileNotFoundError):
        return Path(f"{archive}.journal").stat().st_size
    return 0


def await_rows(process, archive="a.h5"):
    size = journal_size(archive)
    until(lambda: journal_size(archive) > size + 1000 or process.poll() is not None)


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())]


def fits():
    """The time that a fit took tells it from a repetition."""
    if not Path("a.h5").exists():
        return {}
    columns = columns_of()
    assert len(set(columns["source"])) == len(columns["source"])
    return dict(zip(columns["source"], columns["seconds"], strict=True))


def assert_finished_by_a_rerun(run, earlier):
    assert run("data").status == 0
    assert list(fits()) == [f"data/p{number}.xy" for number in range(len(list(Path("data").iterdir())))]
    assert earlier.items() <= fits().items()
    assert not [*Path().glob("*journal"), *Path().glob(".*partial*")]


def test_kills_of_the_writer_at_many_moments(tmp_path):
    """Creating, appending and folding, with the fits left out so that every kill lands on the storage."""
    script = """
import os, random, signal, sys, time
from pathlib import Path
import wppm
from archive.made_up import row_of, write

rows, rng = [row_of(n) for n in range(8)], random.Random(1)
write(write(Path("imports.h5"), rows[:1]), rows[1:2])
began = time.monotonic()
write(write(Path("timing.h5"), rows[:4]), rows[4:])
duration = time.monotonic() - began
for trial in range(20):
    reader, writer = os.pipe()
    if not (child := os.fork()):
        for first in range(0, 8, 2):
            write(Path(f"{trial}.h5"), rows[first : first + 2], fold=bool(first % 4), together=1)
            os.write(writer, b"..")
        os._exit(0)
    os.close(writer)
    time.sleep(rng.uniform(0, 1.3) * duration)
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    print(len(os.read(reader, 99)))
"""
    tests = Path(__file__).parents[1]
    environment = os.environ | {
        "PYTHONPATH": f"{tests}{os.pathsep}{tests.parent}",
        "OPENBLAS_NUM_THREADS": "1",
    }
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    promised, rows = list(map(int, printed.split())), [row_of(n) for n in range(8)]
    assert len(set(promised)) > 1
    for trial, count in enumerate(promised):
        path, kept = tmp_path / f"{trial}.h5", []
        if count or path.exists():
            with wppm.open_archive(path) as archive:
                kept = [frame.result for frame in archive]
        assert len(kept) >= count and kept == [row.to_dict() for row in rows[: len(kept)]]
        assert len(columns_of(write(path, rows[len(kept) :], fold=False))["source"]) == 8
    assert not list(tmp_path.glob(".*partial*"))


def test_kills_of_a_batch_then_ctrl_c_then_sigterm(run):
    rng, earlier = np.random.default_rng(3), {}
    for trial, number in enumerate([signal.SIGKILL] * 2 + [signal.SIGINT, signal.SIGTERM]):
        extend_to(len(earlier) + 120)
        with batch("--workers", 1, *["--chain"] * (trial % 2)) as process:
            await_rows(process)
            time.sleep(rng.uniform(0, 0.03))
            workers = workers_of(process)
            # A terminal and a job scheduler signal the whole group.
            (os.kill if number == signal.SIGKILL else os.killpg)(process.pid, number)
            message = process.communicate(timeout=60)[1]  # Returns only once the workers have gone too.
        assert workers and "Traceback" not in message
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number and "The same command finishes" in message
            assert not journal_size()
        assert earlier.items() < fits().items()
        earlier = fits()
    assert_finished_by_a_rerun(run, earlier)


def test_a_full_disk(run):
    def limited(size):
        return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    extend_to(50)
    with batch("--workers", 1, preexec_fn=limited(600_000)) as process:
        message = process.communicate()[1]
    assert process.returncode == 2 and "The fits so far are safe" in message
    earlier = fits()
    assert 0 < len(earlier) < 50
    assert_finished_by_a_rerun(run, earlier)

    earlier = fits()
    extend_to(51)
    with batch("--workers", 1, preexec_fn=limited(600_000)) as process:
        message = process.communicate()[1]
    assert process.returncode == 2 and "The fits are safe in a.h5.journal" in message
    assert "Traceback" not in message and not list(Path().glob(".*partial*"))
    assert earlier.items() < fits().items()
    assert "0 fitted" in run("data").err and not journal_size()


def dask_cluster(stack, folder):
    """A scheduler and two worker processes on loopback, whose working folder is not the batch's."""
    elsewhere = folder / "cluster"
    elsewhere.mkdir()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", elsewhere / "address.json"]

    def dask(*arguments):
        return stack.enter_context(started("-m", "dask", *arguments, *common, cwd=elsewhere, stderr=None))

    def address():
        with suppress(OSError, ValueError):
            return json.loads((elsewhere / "address.json").read_text())["address"]

    scheduler = dask("scheduler", "--port", 0)
    workers = [
        dask("worker", "--nthreads", 1, "--no-nanny", "--local-directory", elsewhere) for _ in range(2)
    ]
    return until(address), scheduler, workers


def test_the_same_results_anywhere_though_a_worker_dies(folder, cli):
    extend_to(COUNT)
    with batch("--workers", 1, archive="one.h5") as process:
        await_rows(process, "one.h5")
        process.send_signal(signal.SIGSTOP)  # So that it is sure to be running still.
        second = cli("fit", "iron.toml", "data/p0.xy", "--archive", "one.h5")
        assert second.status == 2 and "another wppm is writing" in second.err
        assert cli("export", "one.h5", "--csv", "a.csv").status == 0
        assert cli("report", "one.h5", "--out", "a.html").status == 0
        assert 1 < len(Path("a.csv").read_text().splitlines()) < COUNT
        process.send_signal(signal.SIGCONT)
        assert process.wait() == 0

    with batch("--workers", 2, archive="two.h5") as process:
        await_rows(process, "two.h5")
        max(workers_of(process), key=lambda worker: worker.cpu_times().user).kill()
        assert process.wait() == 0

    with ExitStack() as stack:
        from distributed import Client

        address, scheduler, workers = dask_cluster(stack, folder)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            pids = client.run(os.getpid)
            with batch("--scheduler", address, archive="dask.h5") as process:
                await_rows(process, "dask.h5")
                workers[0].send_signal(signal.SIGSTOP)  # So that it dies with work in hand.
                until(lambda: any(t and pids[a] == workers[0].pid for a, t in client.processing().items()))
                workers[0].kill()
                assert process.wait() == 0
        with batch("--scheduler", address) as process:
            await_rows(process)
            scheduler.kill()
            message = process.communicate()[1]
        assert process.returncode == 2 and "scheduler has gone" in message and fits()

    expected = columns_of("one.h5")
    assert len(expected["source"]) == COUNT
    for name in ("two.h5", "dask.h5"):
        found = columns_of(name)
        assert list(found) == list(expected)
        for column in expected.keys() - {"seconds"}:
            assert_array_equal(found[column], expected[column], err_msg=f"{name} {column}")
        with wppm.open_archive(name) as archive, wppm.open_archive("one.h5") as reference:
            for index in range(0, COUNT, 37):
                frame, wanted = archive.frame(index), reference.frame(index)
                assert_array_equal(frame.covariance, wanted.covariance)
                assert_array_equal(frame.curves[0].calculated, wanted.curves[0].calculated)


def test_a_stuck_worker_is_stopped(folder, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.0)
    config, before = wppm.load_config("iron.toml"), psutil.Process().children()
    with closing(processes.Processes(1)) as pool:
        pool.setup = Setup(config.text, config.path, config.files, False, 0.05)
        until(lambda: pool.collect(0.1) or pool.slots())
        (worker,) = (child for child in workers_of(psutil.Process()) if child not in before)
        worker.suspend()
        pool.submit(7, Chunk([Task("p0.xy", "p0.xy")]))
        assert until(lambda: pool.collect(0.1)) == [(7, "it was stuck, and was stopped")]
        assert not worker.is_running()
