"""Many descents of one model, side by side on the cores.

A model remembers its grids and its last sums. So each task has a copy of the solver to itself, and no
outcome depends on what ran before it or on the number of threads.
"""

import threading
from collections.abc import Callable, Iterable
from itertools import islice
from typing import TypeVar

from wppm.model import threads
from wppm.refine.descent.solver import Solver

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def side_by_side(
    solver: Solver, work: Callable[[Solver, Task], Outcome], tasks: Iterable[Task], per_copy: int = 1
) -> list[Outcome]:
    """[work(copy of solver, task) for task in tasks], or `OutOfTime`."""
    outcomes = while_time_lasts(solver, work, tasks, per_copy)
    solver.check_time()
    return outcomes


def while_time_lasts(
    solver: Solver, work: Callable[[Solver, Task], Outcome], tasks: Iterable[Task], per_copy: int = 1
) -> list[Outcome]:
    """The outcomes of the tasks that were begun in time. Tasks are drawn in order, as they are needed.

    A copy costs about as much as an evaluation, so short tasks should share one, `per_copy` of them in turn.
    """
    waiting, lock, stopped = iter(tasks), threading.Lock(), threading.Event()
    outcomes: list[list[Outcome]] = []

    def drain(_: int) -> None:
        try:
            while not stopped.is_set() and not solver.is_late:
                done: list[Outcome] = []
                with lock:
                    lot = list(islice(waiting, per_copy))
                    outcomes.append(done)
                if not lot:
                    return
                own = _copy(solver)
                done.extend(work(own, task) for task in lot if not stopped.is_set())
        except BaseException:
            # After Ctrl-C, the other threads must not work through the rest.
            stopped.set()
            raise

    threads.run(drain, range(solver.workers), solver.workers)
    return [outcome for done in outcomes for outcome in done]


def _copy(solver: Solver) -> Solver:
    # Its evaluations draw on the same threads as the tasks, and so use only those that have run out of tasks.
    copy = Solver(solver.model.copy(solver.workers), solver.observed, solver.limits, like=solver)
    copy.parameters = dict(solver.parameters)
    return copy
