"""What the benchmarks share."""

import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("WPPM_SHARED", ROOT.parent / "shared"))


def medians(jobs: list[Callable[[], object]], repeats: int) -> list[float]:
    """The median seconds of each job after one warm-up. They take turns, so that drift hits all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, record in zip(jobs, times, strict=True):
            began = time.perf_counter()
            job()
            record.append(time.perf_counter() - began)
    return [statistics.median(record[1:]) for record in times]
