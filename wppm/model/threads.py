"""Threads for one fit.

The kernels and FFTW release the GIL, so plain threads run them in parallel. Work is cut the same way
for any number of threads and summed in a fixed order, so results do not depend on that number.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from wppm.core.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
MAX_THREADS = 1024


def thread_count(wanted: int | None) -> int:
    """`wanted`, or by default the cores that this process may use."""
    if wanted is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(wanted, int) or not 1 <= wanted <= MAX_THREADS:
        raise InputError(f"threads = {wanted!r} is impossible. Give a whole number from 1 to {MAX_THREADS}.")
    return wanted


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed on the process too, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="wppm")


def run(work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int) -> list[Outcome]:
    """[work(task) for task in tasks], with the calling thread as one of `threads`."""
    if threads == 1 or len(tasks) == 1:
        return [work(task) for task in tasks]
    outcomes: list[Any] = [None] * len(tasks)
    queue = iter(range(len(tasks)))

    def drain() -> None:
        for index in queue:
            try:
                outcomes[index] = work(tasks[index])
            except Exception as error:  # Every task still runs, as it would with any other thread count.
                outcomes[index] = error

    pool = _pool(threads - 1, os.getpid())
    helpers = [pool.submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return outcomes


class _BlasLimit:
    """Counts the fits under way, so that the last to end restores the caller's BLAS threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self.users = 0
        self.before: list[int] = []


_blas_limit = cache(_BlasLimit)


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS threads cost more than they give on these matrices, and change the order of sums."""
    state = _blas_limit()
    with state.lock:
        if state.users == 0:
            state.before = [library.get_num_threads() for library in state.libraries]
            for library in state.libraries:
                library.set_num_threads(1)
        state.users += 1
    try:
        yield
    finally:
        with state.lock:
            state.users -= 1
            if state.users == 0:
                for library, count in zip(state.libraries, state.before, strict=True):
                    library.set_num_threads(count)
