"""The FeMo fit by the peer programs, on one thread."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


@dataclass(frozen=True)
class PeerFit:
    """`median` and `re_pm2k` are in nm, and `rho` in m⁻²."""

    seconds: float
    iterations: int
    median: float
    sigma: float
    rho: float
    re_pm2k: float


def time_mstruct(executable: Path | str, shared: Path, repeats: int = 5) -> PeerFit:
    """The median time of the whole `mstruct_am` process, to its default stop."""
    command = [str(Path(shutil.which(executable) or executable).resolve())]
    source = Path(shared) / "peers" / "mstruct"
    script = (source / "femo.imp").read_text()
    times = []
    for _ in range(repeats):
        # MStruct rewrites its starting intensities, so each run needs a fresh copy.
        with tempfile.TemporaryDirectory() as scratch:
            for file in source.iterdir():
                shutil.copyfile(file, Path(scratch) / file.name)
            begin = time.perf_counter()
            log = _run("MStruct", command, scratch, script)
            times.append(time.perf_counter() - begin)

    def last(pattern: str) -> str:
        if not (found := re.findall(pattern, log, re.MULTILINE)):
            raise RuntimeError(f"MStruct did not finish its fit. Its output ends:\n{log[-500:]}")
        return found[-1]

    def refined(name: str) -> float:
        # The columns are the initial, the previous and the current value.
        return float(last(rf"^{name} +\S+ +\S+ +(\S+) .*Prof:{name}\b"))

    return PeerFit(
        seconds=statistics.median(times),
        iterations=int(last(r"^finished cycle #(\d+)/")),
        median=refined("M"),
        sigma=refined("Sigma"),
        rho=refined("Rou") * 1e18,
        re_pm2k=refined("Re"),
    )


def time_wonder(shared: Path) -> PeerFit:
    """One run of WONDER's fitter, without its imports, reading or compilation.

    From the common start it stops at χ² = 3611, in a local minimum; its best is 3595, at Re = 2.83 nm.
    """
    script = Path(__file__).resolve().with_name("wonder_fit.py")
    pattern = Path(shared).resolve() / "data" / "femo" / "femo.xye"
    with tempfile.TemporaryDirectory() as scratch:
        log = _run("WONDER", [sys.executable, str(script), str(pattern)], scratch)
    return PeerFit(**json.loads(log.splitlines()[-1]))


def _run(name: str, command: list[str], folder: str, script: str = "") -> str:
    done = subprocess.run(
        command, input=script, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{name} failed with status {done.returncode}:\n{done.stderr[-1000:]}")
    return done.stdout
