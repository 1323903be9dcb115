"""What a worker does with a chunk: read, fit, and write the rows into the journal."""

from collections.abc import Mapping
from itertools import islice
from time import perf_counter
from typing import TYPE_CHECKING, Any

from wppm.archive.journal import pieces_of
from wppm.archive.rows.block import Block
from wppm.archive.rows.row import Key, add_result, fit_options, key_runs, new_row
from wppm.campaign.chain import Link, follow
from wppm.campaign.inputs.reading import Read, Reader, selections_of
from wppm.campaign.jobs import CHUNK_SECONDS, Chunk, Outcome, Reply, Setup, Task, selected_scan
from wppm.config.description import parse_config
from wppm.core.errors import InputError
from wppm.core.result import Result
from wppm.formats.hdf5.access import StillWritten
from wppm.refine.fit import fit as refine
from wppm_kernels.compiling import ahead

if TYPE_CHECKING:
    from wppm.archive.folding import Errand

_BLOCK_BYTES = 32 << 20
_GROUP = 24  # frames


def _cause(error: Exception, path: str) -> str:
    if isinstance(error, InputError):
        return str(error).removeprefix(f"{path}: ")
    return f"{type(error).__name__}: {error}. This is a fault of wppm: please report it with this pattern."


class Fitter:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._config = parse_config(setup.config_text, setup.config_path, setup.files)
        self._reader, self._scan = Reader(selections_of(self._config)), selected_scan(self._config)
        # Before the first chunk, in which a long silence would count as being stuck.
        ahead.compile_missing(ahead.common_variants())

    def _read(self, task: Task) -> Read | Outcome:
        """An `Outcome` where there is nothing to fit."""
        try:
            read = self._reader.read(task)
        except Exception as error:
            if isinstance(error, StillWritten) and task.watched:
                return Outcome("busy")
            if task.has_fit:
                return Outcome("unreadable", task.label, _cause(error, task.path))
            return Outcome("failed", task.label, _cause(error, task.path), checksum=self._reader.checksum)
        if isinstance(read, Read) and (read.checksum == task.known or read.checksum in task.elsewhere):
            status = "unchanged" if read.checksum == task.known else "found"
            return Outcome(status, task.label, "", read.scans, read.checksum)
        return read

    def _fit(self, task: Task, read: Read | Outcome, reply: Reply) -> Link | Exception | None:
        if isinstance(read, Outcome):
            if read.status in ("unchanged", "found") and not task.watched:
                reply.seed = None  # It would be ever further from the next pattern to fit.
            return None
        config, setup = self._config, self.setup
        named: Any = dict(zip((one.name for one in config.experiments), read.patterns, strict=True))
        for pattern in read.patterns:
            pattern.source = task.label

        def fit(start: Mapping[str, float] | None) -> Result:
            options = fit_options(setup.options)
            return refine(config, named, 1, start=start, time_limit=setup.time_limit, advice=False, **options)

        try:
            link = follow(fit, reply.seed) if setup.chain else Link(fit(None), None, None)
        except Exception as error:
            return error
        reply.seed = link.seed
        return link

    def _pack(
        self, task: Task, read: Read | Outcome, fitted: Link | Exception | None, block: Block
    ) -> Outcome:
        source, key = task.label, Key(task.path, task.number(self._scan))
        if isinstance(read, Outcome):
            if read.status == "failed":
                block.add(new_row(source, key, read.checksum, error=read.error))
            return read
        if isinstance(fitted, Link):
            try:
                add_result(
                    row := new_row(source, key, read.checksum, read.patterns), fitted.result, fitted.start
                )
                row.facts |= {"options": self.setup.options, "config": self.setup.config_name}
            except Exception as error:
                fitted = error
        if isinstance(fitted, Exception):
            row = new_row(source, key, read.checksum, read.patterns, _cause(fitted, source))
        # Of the same content, the earlier fit is better than none.
        if row.facts["status"] == "failed" and task.has_fit and not task.known:
            return Outcome("unreadable", source, row.facts["error"])
        block.add(row)
        return Outcome(row.facts["status"], source, row.facts["error"], read.scans, read.checksum)

    def _do(self, tasks: list[Task], deadline: float, reply: Reply, block: Block) -> list[Outcome]:
        """Stage by stage, for each runs faster while its code stays in the processor's cache."""
        began = perf_counter()
        reads, fits = list(map(self._read, tasks)), list[Link | Exception | None]()
        read = perf_counter()
        reply.reading += read - began
        while len(fits) < len(tasks) and (not fits or perf_counter() < deadline):
            fits.append(self._fit(tasks[len(fits)], reads[len(fits)], reply))
        reply.fitting += perf_counter() - read
        return [self._pack(*each, block) for each in zip(tasks, reads, fits, strict=False)]

    def _work_through(self, chunk: Chunk, reply: Reply, block: Block) -> Task:
        """Until it is done, its time is up or its room is full. Returns the last task that was done."""
        began, most = perf_counter(), min(chunk.room.size, _BLOCK_BYTES) if chunk.room else _BLOCK_BYTES
        frames = (pair for whole in chunk.tasks for pair in enumerate(whole.each()))
        size, done, last = 1, 0, chunk.tasks[0]
        while size > 0 and (group := list(islice(frames, size))):
            outcomes = self._do([task for _, task in group], began + CHUNK_SECONDS, reply, block)
            for (number, _), outcome in zip(group, outcomes, strict=False):
                if number and outcome.status == reply.outcomes[-1].status == "converged":
                    outcome = Outcome("converged", frames=reply.outcomes.pop().frames + 1)
                reply.outcomes.append(outcome)
            done, last, spent = done + len(outcomes), group[len(outcomes) - 1][1], perf_counter() - began
            if spent >= CHUNK_SECONDS or len(outcomes) < len(group):
                break
            in_time = int(done * (CHUNK_SECONDS - spent) / max(spent, 1e-9)) + 1
            size = min(_GROUP, 4 * done, in_time, int(done * (most / (1.02 * block.size + 1) - 1)))
        return last

    def run(self, job: "Chunk | Errand") -> Reply | list[Any]:
        if not isinstance(job, Chunk):
            return job()
        began, reply, block = perf_counter(), Reply(seed=job.seed), Block(curves=self.setup.curves)
        self._reader.resume()
        self._reader.pause(self._work_through(job, reply, block))
        if block.rows:
            pieces, reply.keys = pieces_of(block), key_runs(row.key for row in block.rows)
            reply.row_bytes = sum(map(len, pieces)) // len(block.rows)
            # What cannot be written from here goes to the coordinator, which has the disk or can say why not.
            if not (job.room and job.room.take(pieces)):
                reply.record = b"".join(pieces)
        reply.packing = perf_counter() - began - reply.reading - reply.fitting
        return reply
