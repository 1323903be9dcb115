"""The served folder: what lies in it, and adding to it without replacing anything."""

import filecmp
import itertools
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from wppm.core.confinement import inside
from wppm.core.errors import InputError
from wppm.core.limits import FILE_BYTES
from wppm.core.text import decode

UPLOAD_BYTES = FILE_BYTES
RUNS = "runs"
_MOST_ENTRIES = 5000
_MOST_IN_ONE_FOLDER = 1000
_DEEPEST = 4
_NOT_A_NAME = re.compile(r"[\x00-\x1f\x7f/\\\ud800-\udfff]" + (r'|[:*?"<>|]' if os.name == "nt" else ""))


def checked_name(name: str) -> str:
    """The name of a new file or folder."""
    # matplotlib would take its settings from a file of that name.
    if (
        not 0 < len(name.encode(errors="replace")) <= 200
        or _NOT_A_NAME.search(name)
        or name == "matplotlibrc"
    ):
        raise InputError(f"{name[:80]!r} cannot name a file here. Give a plain name, without a folder.")
    if name.startswith("."):
        raise InputError(f"{name!r} would be a hidden file. Give a name that does not begin with a dot.")
    return name


def numbered(path: Path) -> Iterator[Path]:
    """name.xy, name-2.xy, name-3.xy, …"""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))


def unused(path: Path) -> Path:
    return next(candidate for candidate in numbered(path) if not os.path.lexists(candidate))


def adopt(scratch: Path, wanted: Path) -> Path:
    """Move a finished file to `wanted`. If another is there it gets a number, unless the two are equal."""
    for path in numbered(wanted):
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            if path.is_symlink() or not path.is_file() or not filecmp.cmp(scratch, path, shallow=False):
                continue
            scratch.unlink()
        else:
            scratch.replace(path)
        break
    return path


class Folder:
    def __init__(self, path: Path) -> None:
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            cause = "this is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{path}: cannot serve it ({cause}). Give a folder.") from None
        self.root = path.resolve()
        self.shown_root = str(self.root).encode(errors="replace").decode()

    def locate(self, name: str) -> Path:
        """A path as the page writes it."""
        try:
            return inside(self.root, self.root / name)
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{self.root}{os.sep}")) from None

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def listing(self) -> dict[str, Any]:
        """Files and folders, shallow ones first, without runs, hidden files and links that lead out."""
        files: list[dict[str, str]] = []
        folders = [self.root]
        for folder in folders:
            if len(files) + len(folders) > _MOST_ENTRIES:
                break
            with suppress(OSError), os.scandir(folder) as entries:
                for entry in sorted(entries, key=lambda entry: entry.name)[:_MOST_IN_ONE_FOLDER]:
                    path = Path(entry.path)
                    if (
                        entry.name.startswith(".")
                        or _NOT_A_NAME.search(entry.name)
                        or path == self.root / RUNS
                    ):
                        continue
                    if entry.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(self.root):
                        continue
                    if entry.is_file():
                        stamp = f"{(status := entry.stat()).st_size} {status.st_mtime_ns}"
                        files.append({"name": self.name_of(path), "kind": _kind(path), "stamp": stamp})
                    elif entry.is_dir() and len(path.relative_to(self.root).parts) <= _DEEPEST:
                        folders.append(path)
        return {
            "files": files,
            "folders": [self.name_of(folder) for folder in folders],
            "uploadBytes": UPLOAD_BYTES,
        }


def _kind(path: Path) -> str:
    """A guess, which only sorts the page's menus. The readers go by content."""
    suffix = path.suffix.lower()
    if suffix == ".toml":
        with suppress(OSError), path.open("rb") as file:
            return (
                "config" if re.search(r"(?m)^[ \t\[]*phases\b", decode(file.read(100_000))) else "instrument"
            )
    kinds = {
        "instrument": ".instprm .prm .irf",
        "structure": ".cif",
        "geometry": ".poni",
        "hdf5": ".h5 .hdf5 .nxs",
        "other": ".png .pdf .svg .jpg .html .json .md .tex .py .ipynb .journal .lock .docx .pptx",
    }
    return next((kind for kind, suffixes in kinds.items() if suffix in suffixes.split()), "pattern")
