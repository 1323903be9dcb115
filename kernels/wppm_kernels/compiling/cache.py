"""Where compiled kernels are kept, in files that can each prove that they are whole."""

import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def chosen_root() -> Path | None:
    return Path(os.environ["WPPM_CACHE"]).absolute() if os.environ.get("WPPM_CACHE") else None


@cache
def writable_root() -> Path | None:
    """The chosen folder or a private one; None if there is none to be had."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    user, chosen = os.getuid() if hasattr(os, "getuid") else None, chosen_root()
    for root in (chosen, Path(home) / "wppm", Path(tempfile.gettempdir()) / f"wppm-{user}"):
        with suppress(OSError):
            if root and root.is_absolute():
                # An image is often built by one user and run by another.
                root.mkdir(mode=0o755 if root == chosen else 0o700, parents=True, exist_ok=True)
                # The cache is executable code: never take it from a folder that someone else prepared.
                if (root == chosen or user in (None, root.stat().st_uid)) and os.access(root, os.W_OK):
                    return root
    return None


@cache
def _digest(module: str) -> bytes:
    """Of a module's source and, through its imports, of every kernel that it can call."""
    source = (Path(__file__).parents[1] / f"{module.replace('.', '/')}.py").read_bytes()
    imported = re.findall(rb"^from wppm_kernels\.(?!compiling |system)([\w.]+) import", source, re.MULTILINE)
    return hashlib.sha256(source + b"".join(_digest(name.decode()) for name in imported)).digest()


@cache
def _processor() -> str:
    """What Numba compiles for. The nodes of a cluster share a home folder, but not always a type of CPU."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    features = codegen.get_host_cpu_features() if features is None else features
    return f"{binding.get_process_triple()} {name or binding.get_host_cpu_name()} {features}"


def lock_file() -> Path | None:
    """One for each type of CPU, since another type's kernels are not worth waiting for."""
    root = writable_root()
    return root and root / f"{hashlib.sha256(_processor().encode()).hexdigest()[:16]}.lock"


@cache
def cache_folders(module: str) -> list[Path]:
    """Where to look for a module's kernels. The name stands for the type of CPU and for the sources.

    Numba checks only the file of the function it loads, and would miss an edit to a callee elsewhere.
    """
    setting = f"{numba.__version__} {sys.version} {_processor()} {numba.config.BOUNDSCHECK}".encode(
        errors="replace"
    )
    name = hashlib.sha256(setting + _digest(module)).hexdigest()[:16]
    return [root / name for root in dict.fromkeys((chosen_root(), writable_root())) if root]


class CheckedFiles(NullCache):
    """Stands in for Numba's cache, which loads a damaged file and has an index that two writers can mix up.

    A file that is not whole counts as absent, so its kernel is compiled again and replaces it. Files are
    read from any of `folders`, and written to the first that takes them.
    """

    def __init__(self, folders: Sequence[Path], kernel: str) -> None:
        self._folders, self._kernel = folders, kernel
        self._fetched: dict[Any, memoryview] = {}
        self.unclaimed: dict[Any, Any] = {}
        """By signature, what this process has compiled ahead and not yet called."""

    def _name(self, key: Any) -> str:
        return f"{self._kernel}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def read(self, key: Any) -> memoryview | None:
        for folder in self._folders:
            with suppress(OSError):
                content = (folder / self._name(key)).read_bytes()
                checksum, stored = content[:_CHECKSUM_BYTES], memoryview(content)[_CHECKSUM_BYTES:]
                if hashlib.sha256(stored).digest() == checksum:
                    return stored
        return None

    def fetch(self, key: Any) -> bool:
        """Whether it is stored. If so, it is kept for loading."""
        if key not in self._fetched and (stored := self.read(key)) is not None:
            self._fetched[key] = stored
        return key in self._fetched

    def write(self, key: Any, stored: bytes) -> None:
        for folder in self._folders:
            scratch = folder / f"{uuid.uuid4().hex[:16]}.partial"
            # A full disk, or a file that Windows holds open, costs only the next run's time.
            with suppress(OSError):
                folder.mkdir(exist_ok=True)
                try:
                    scratch.write_bytes(hashlib.sha256(stored).digest() + stored)
                    scratch.replace(folder / self._name(key))
                    return
                finally:
                    scratch.unlink(missing_ok=True)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if signature in self.unclaimed:
            return self.unclaimed.pop(signature)
        if not self.fetch(signature):
            return None
        # Numba would now import all that it can compile, and SciPy. Finished code needs only its allocator.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(self._fetched.pop(signature)))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Numba refers to a large global array by its address, which holds in this process alone.
        if compiled.library.has_dynamic_globals:
            return
        # The last part names the modules of Numba's that it drew on, which loading would import for nothing.
        (name, kind, (machine_code, _)), *described, _ = compiled._reduce()
        self.write(signature, dumps(((name, kind, (machine_code, _entries_alone(compiled))), *described, ())))


def _entries_alone(compiled: Any) -> bytes:
    """Bitcode that names its functions and no more. Reading the whole is most of the time of loading."""
    names = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
    empty = (
        f'define void @"{n}"() {{ ret void }}' for n in names if compiled.library.get_pointer_to_function(n)
    )
    return bytes(binding.parse_assembly("\n".join(empty)).as_bitcode())
