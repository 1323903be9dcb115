"""The tasks, by the names that the page asks for."""

import inspect
from collections.abc import Callable
from typing import Any

from wppm.core.errors import InputError
from wppm.workbench.frames import FOREIGN
from wppm.workbench.tasks import campaigns, dragging, edits, example, fitting, profiles, starting
from wppm.workbench.tasks.job import Job

_ALL: tuple[Callable[..., Any], ...] = (
    *(starting.catalogue, starting.preview, starting.parts, example.example),
    *(starting.calibrate, starting.auto, starting.series),
    *(
        edits.edit,
        fitting.refit,
        dragging.follow,
        fitting.run,
        fitting.stored,
        fitting.reopen,
        fitting.read_config,
    ),
    *(profiles.tables, profiles.mwp),
    *(campaigns.batch, campaigns.archive, campaigns.frame, campaigns.export),
)
TASKS = {task.__name__: task for task in _ALL}


def perform(name: str, job: Job, arguments: dict[str, Any]) -> Any:
    try:
        bound = inspect.signature(TASKS[name]).bind(job, **arguments)
    except (KeyError, TypeError):
        raise InputError(FOREIGN) from None
    return TASKS[name](*bound.args, **bound.kwargs)
