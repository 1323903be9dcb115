"""The command that does in a terminal, in the served folder, what a task has done."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wppm.report.wording import as_flags
from wppm.workbench.folder import unused


def command(name: str, arguments: Iterable[str | Path], options: Mapping[str, Any]) -> str:
    """`options` are the arguments of the library's function. Those that are empty are left out."""
    words = ["wppm", name, *(f"./{one}" if str(one).startswith("-") else str(one) for one in arguments)]
    for key, given in options.items():
        for value in filter(None, given if isinstance(given, list) else [given]):
            words += [as_flags(f"`{key}=`"), *([] if value is True else [str(value)])]
    return shlex.join(words)


def again(path: Path) -> Path:
    """A name for the command to write, which leaves the first result as it is."""
    return unused(path.with_stem(f"{path.stem}-again"))
