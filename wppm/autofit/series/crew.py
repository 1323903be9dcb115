"""The steps of a series, on workers, each kept as it ends. A run that is started again replays them."""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from wppm.campaign.batch import Options, start_pool
from wppm.campaign.jobs import Setup
from wppm.campaign.workers.cluster import Cluster
from wppm.campaign.workers.processes import Processes
from wppm.core.errors import InputError
from wppm_kernels.system.locks import CannotLock, LockHeld, locked

_STRIKES = 3
_PATIENCE = 0.2
_LONGEST_STEP = 1800.0  # seconds
# The workers only run steps, which bring their own configs.
_NO_CONFIG = 'instrument.wavelength = 1.0\nphases.any = { space_group = "Pm-3m", a = 4.0 }\n'


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]


class Step(NamedTuple):
    """`work` returns what JSON can hold, and then anything else. It is not kept without a `key`."""

    key: str | None
    work: Callable[[], tuple[Any, Any]]
    frames: int = 1


class Done(NamedTuple):
    """`kept` is None, and `error` says why, if the step failed. `more` is None if it was replayed."""

    kept: Any
    more: Any = None
    error: str = ""


def _attempt(work: Callable[[], tuple[Any, Any]]) -> list[Any]:
    try:
        return [*work(), ""]
    except InputError as error:
        return [None, None, str(error)]


def steps_path(archive: Path) -> Path:
    return archive.with_name(f"{archive.name}.steps")


class Crew:
    """`report` gets a line of text, and may raise. With one worker, the steps run in this process."""

    def __init__(
        self, archive: Path, workers: int | None, scheduler: str | None, report: Callable[[str], None]
    ) -> None:
        self._path, self.report = steps_path(archive), report
        self._options = Options(workers, scheduler)
        self._pool: Cluster | Processes | None = None
        self._kept: dict[str, Any] = {}
        self._tickets = count()

    def __enter__(self) -> Self:
        with ExitStack() as held:
            try:
                held.enter_context(locked(self._path.with_name(f".{self._path.name}.lock")))
            except LockHeld:
                raise InputError(
                    f"{self._path.with_suffix('')}: another wppm is writing this archive. "
                    "Wait for it to end, or give another `archive=`."
                ) from None
            except CannotLock as error:
                raise InputError(f"{error} Give an `archive=` on a local disk.") from None
            if self._options.workers != 1 or self._options.scheduler:
                self._pool = start_pool(self._options)
                self._pool.setup = Setup(_NO_CONFIG, Path("config"), {}, False, _LONGEST_STEP / 2)
                held.callback(self._pool.close)
            with suppress(FileNotFoundError):
                for line in self._path.read_bytes().splitlines():
                    with suppress(ValueError, TypeError):  # A kill may have cut it short.
                        key, kept = json.loads(line)
                        self._kept[key] = kept
            self._held = held.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._held.close()

    def forget(self) -> None:
        """Once the archive has it all."""
        self._path.unlink(missing_ok=True)

    def _keep(self, key: str, kept: Any) -> Any:
        line = json.dumps([key, kept])
        try:
            with self._path.open("a", encoding="ascii") as file:
                file.write(f"\n{line}\n")
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot write ({error.strerror}). Make room, then run the same command again."
            ) from None
        self._kept[key] = json.loads(line)[1]
        return self._kept[key]

    def run(
        self,
        stage: str,
        steps: Sequence[Step],
        take: Callable[[Step, Done], None] | None = None,
        is_valid: Callable[[Step], bool] = lambda step: True,
        counted: tuple[int, int] | None = None,
    ) -> list[Done]:
        """In order. `take` gets what a step brings besides, before the step counts as done.

        `counted` has the frames that were done before these, and those of the whole stage.
        """
        done = {
            at: Done(self._kept[step.key])
            for at, step in enumerate(steps)
            if step.key in self._kept and is_valid(step)
        }
        finished, total = counted or (0, sum(step.frames for step in steps))
        finished += sum(steps[at].frames for at in done)

        def tell() -> None:
            self.report(f"{stage}: {finished}/{total} frames" if counted or total > 1 else stage)

        for at, outcome in self._outcomes({at: s for at, s in enumerate(steps) if at not in done}, tell):
            if take:
                take(steps[at], outcome)
                outcome = outcome._replace(more=None)
            if (key := steps[at].key) and not outcome.error:
                outcome = outcome._replace(kept=self._keep(key, outcome.kept))
            done[at], finished = outcome, finished + steps[at].frames
            tell()
        return [done[at] for at in range(len(steps))]

    def _outcomes(self, steps: dict[int, Step], tell: Callable[[], None]) -> Iterator[tuple[int, Done]]:
        if not (pool := self._pool):
            for at, step in steps.items():
                tell()
                yield at, Done(*_attempt(step.work))
            return
        waiting, out = deque((at, 0) for at in steps), dict[int, tuple[int, int]]()
        while waiting or out:
            while waiting and len(out) < pool.slots():
                out[ticket := next(self._tickets)] = at, _ = waiting.popleft()
                job: Any = partial(_attempt, steps[at].work)
                pool.submit(ticket, job)
            tell()
            for ticket, answer in pool.collect(_PATIENCE):
                at, strikes = out.pop(ticket)
                if isinstance(answer, list):
                    yield at, Done(*answer)
                elif strikes + 1 < _STRIKES:
                    waiting.append((at, strikes + 1))
                else:
                    yield at, Done(None, None, f"each worker that tried it died ({answer}).")
