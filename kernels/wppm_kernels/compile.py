"""The `kernel` decorator: Numba's options and its cache, set in one place."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also make isnan and isfinite lie.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


@cache
def cache_folder() -> Path | None:
    """A private, writable folder named after all kernel sources; None if there is none to be had.

    Numba checks only the file of the function it loads, and would miss an edit to a callee elsewhere.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    user = os.getuid() if hasattr(os, "getuid") else None
    chosen = os.environ.get("WPPM_CACHE")
    for root in (chosen, Path(home) / "wppm", Path(tempfile.gettempdir()) / f"wppm-{user}"):
        if not root or not (root is chosen or Path(root).is_absolute()):
            continue
        folder = Path(root).absolute() / digest.hexdigest()[:16]
        try:
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is executable code: never take it from a folder that someone else prepared.
            if root is not chosen and user is not None and folder.parent.stat().st_uid != user:
                continue
            folder.mkdir(exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


class _Announcer(event.Listener):
    """Says once why the program has gone quiet. Numba sends no event for a kernel found in the cache."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("wppm_kernels"):
            self.said = True
            later = "Later runs start at once." if cache_folder() else "Set WPPM_CACHE to keep them."
            print(f"Compiling the numerical kernels, which can take a minute. {later}", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())


def kernel(function: Function) -> Function:
    """Compile on first call. A kernel releases the GIL, so callers thread it over slices of the work."""
    folder = cache_folder()
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        options = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
        return numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
