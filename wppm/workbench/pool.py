"""The server's workers, and the jobs that they are doing."""

import asyncio
import json
import os
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wppm.workbench.frames import HEADER, LAST, Kind, pack

_PLACES = {"edit": 1, "request": 3, "job": 3}
"""How many tasks of each lane run at once. So an edit never waits for a fit, nor a refit for a series."""
_MOST_ENDED = 30
_GRACE = 1.5
"""Seconds that a cancelled task has to end by itself."""
_ARCHIVE_GRACE = 20.0
"""For one that has finished fits to save."""


class _Worker:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process

    def tell(self, kind: Kind, content: Any = None) -> None:
        assert self.process.stdin
        self.process.stdin.write(pack(kind, content))

    async def frame(self) -> tuple[int, bytes]:
        assert self.process.stdout
        header = await self.process.stdout.readexactly(HEADER.size)
        kind, *sizes = HEADER.unpack(header)
        return kind, header + await self.process.stdout.readexactly(sum(sizes))

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            if self.process.returncode is None and sys.platform != "win32":
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()


@dataclass
class Running:
    """A request's frames go to its `listener`. A job has none, and keeps its latest for whoever asks."""

    name: str
    arguments: dict[str, Any]
    listener: "asyncio.Queue[bytes | None] | None" = None
    progress: str = ""
    outcome: bytes = b""
    stage: int = 0
    """Counts the changes of `outcome`."""
    ended: bool = False
    cancelled: bool = False
    worker: _Worker | None = None
    task: "asyncio.Task[None] | None" = None

    @property
    def lane(self) -> str:
        return "job" if self.listener is None else "edit" if self.name == "edit" else "request"

    def receive(self, kind: int, frame: bytes) -> None:
        if self.listener:
            self.listener.put_nowait(frame)
        elif kind == Kind.PROGRESS:
            self.progress = json.loads(frame[HEADER.size :])
        else:
            self.outcome, self.stage = frame, self.stage + 1

    def kill(self) -> None:
        if self.worker:
            self.worker.kill()


class Pool:
    """A request ends with the page that made it. A job goes on, and a later page can take its outcome."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.running: dict[str, Running] = {}
        self._editors: list[_Worker] = []
        self._others: list[_Worker] = []
        self._places = {lane: asyncio.Semaphore(count) for lane, count in _PLACES.items()}

    async def _spawn(self) -> _Worker:
        # The current folder holds uploads, which must never be imported.
        paths = os.pathsep.join(
            str(Path(entry).absolute()) for entry in sys.path if Path(entry).absolute() != self.folder
        )
        home = str(Path(__file__).parents[2])
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "wppm.workbench.worker"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            cwd=self.folder,
            env=os.environ | {"PYTHONSAFEPATH": "1", "PYTHONPATH": paths + os.pathsep + home},
            start_new_session=True,
            limit=1 << 22,
        )
        return _Worker(process)

    async def warm(self) -> None:
        """Have workers import the library while the page loads."""
        for idle in (self._others, self._editors):
            idle.append(await self._spawn())

    def _begin(self, key: str, one: Running) -> None:
        self.running[key] = one
        one.task = asyncio.create_task(self._run(key, one))

    async def request(self, key: str, name: str, arguments: dict[str, Any]) -> AsyncIterator[bytes]:
        frames: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._begin(key, one := Running(name, arguments, frames))
        try:
            while (frame := await frames.get()) is not None:
                yield frame
        finally:
            if not one.ended and one.lane != "edit":
                self.cancel(key)

    def start_job(self, key: str, name: str, arguments: dict[str, Any]) -> None:
        """Asked twice, it starts once."""
        if key not in self.running:
            self._begin(key, Running(name, arguments))
        for old in [key for key, job in self.jobs.items() if job.ended][:-_MOST_ENDED]:
            del self.running[old]

    @property
    def jobs(self) -> dict[str, Running]:
        return {key: one for key, one in self.running.items() if one.lane == "job"}

    async def _run(self, key: str, one: Running) -> None:
        idle = self._editors if one.lane == "edit" else self._others
        try:
            async with self._places[one.lane]:
                idle[:] = [worker for worker in idle if worker.process.returncode is None]
                one.worker = worker = idle.pop() if idle else await self._spawn()
                worker.tell(Kind.TASK, {"name": one.name, "arguments": one.arguments})
                if one.cancelled:
                    self.cancel(key)
                kind: int = Kind.PROGRESS
                while kind not in LAST:
                    kind, frame = await worker.frame()
                    one.receive(kind, frame)
                idle.append(worker)
        except (asyncio.IncompleteReadError, OSError):
            lost = "The calculation ended unexpectedly, perhaps on a damaged file or for lack of memory."
            one.receive(Kind.ERROR, pack(Kind.CANCELLED) if one.cancelled else pack(Kind.ERROR, lost))
        finally:
            one.worker, one.ended = None, True
            if one.listener:
                one.listener.put_nowait(None)
                del self.running[key]

    def cancel(self, key: str) -> None:
        """Ask the task to end, and kill its worker if it does not."""
        if one := self.running.get(key):
            one.cancelled = True
            if one.worker:
                one.worker.tell(Kind.CANCEL)
                grace = _ARCHIVE_GRACE if "archive" in one.arguments else _GRACE
                asyncio.get_running_loop().call_later(grace, one.kill)

    async def close(self) -> None:
        busy = [one.worker for one in self.running.values() if one.worker]
        for worker in [*self._editors, *self._others, *busy]:
            worker.kill()
            await worker.process.wait()
