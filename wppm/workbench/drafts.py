"""The page's store between visits: its documents, forms and jobs, one file each in .wppm/.

An entry is {"version": …, "value": …}. Its version counts the changes that each visit has made to it, so a
save that comes late is passed over, and one that has not seen another tab's changes is refused.
"""

import hashlib
import json
import os
import secrets
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from wppm.core.errors import InputError
from wppm.workbench.folder import Folder
from wppm.workbench.frames import FOREIGN

DRAFTS = ".wppm"
_FORMAT = 1

Entry = dict[str, Any]


def _is_entry(entry: Any) -> bool:
    version = entry.get("version") if isinstance(entry, dict) and "value" in entry else None
    return isinstance(version, dict) and all(isinstance(count, int) for count in version.values())


def _includes(later: Entry, earlier: Entry) -> bool:
    return all(later["version"].get(visit, 0) >= count for visit, count in earlier["version"].items())


class Drafts:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._removed: dict[str, Entry] = {}
        self._lock = threading.Lock()

    def _path(self, key: str) -> Path:
        name = hashlib.sha256(key.encode(errors="surrogatepass")).hexdigest()[:24]
        return self.folder.locate(DRAFTS) / f"{name}.json"

    def _read(self, path: Path) -> tuple[str, Entry] | None:
        """What cannot be read is passed over."""
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            kept = json.loads(path.read_bytes()) if path.is_file() and not path.is_symlink() else {}
            if kept["format"] == _FORMAT and _is_entry(kept["entry"]):
                return str(kept["key"]), kept["entry"]
        return None

    def load(self) -> dict[str, Entry]:
        with self._lock, suppress(InputError):
            return self._removed | dict(
                filter(None, map(self._read, self.folder.locate(DRAFTS).glob("*.json")))
            )
        return {}

    def save(self, entries: Mapping[str, Any]) -> dict[str, Entry]:
        """A value of None removes its entry. Returns what is kept in place of those that were refused."""
        if not all(map(_is_entry, entries.values())):
            raise InputError(FOREIGN)
        rivals = {}
        with self._lock:
            for key, entry in entries.items():
                found = self._read(path := self._path(key))
                kept = found[1] if found else self._removed.get(key)
                if kept and not _includes(entry, kept):
                    rivals[key] = kept
                elif entry["value"] is None:
                    path.unlink(missing_ok=True)
                    self._removed[key] = entry
                else:
                    _replace(path, json.dumps({"format": _FORMAT, "key": key, "entry": entry}))
                    self._removed.pop(key, None)
        return rivals


def _replace(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    scratch = path.with_name(f"{secrets.token_hex(8)}.partial")
    try:
        with scratch.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
