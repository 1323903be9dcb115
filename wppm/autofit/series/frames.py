"""The frames of a series: reading them, telling the unusable ones, and choosing those that differ most."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from wppm.archive.rows.row import Key
from wppm.autofit.series.crew import Crew, Step
from wppm.campaign.inputs.files import File
from wppm.campaign.inputs.memory import Given, memory_tasks
from wppm.campaign.inputs.reading import Read, Reader
from wppm.campaign.jobs import Task, scan_number
from wppm.core.arrays import Array
from wppm.core.clipping import clipped_ranges
from wppm.core.errors import InputError
from wppm.core.metadata import GROUPING
from wppm.core.noise import scatter
from wppm.core.observations import Selection
from wppm.core.pattern import Pattern

_AT_A_TIME, _FILES_AT_A_TIME = 64, 8
_MOST_BYTES = 500e6  # Further patterns are read again when they are fitted.
_BINS = 240
_PEAK = 6.0  # standard deviations
_DIM = 0.5  # of the neighbours' intensity


@dataclass
class Frame:
    """`error` says why it cannot be fitted. `outline` is its pattern in a few bins, with some `blur`."""

    task: Task
    key: Key
    checksum: str = ""
    error: str = ""
    group: dict[str, Any] = field(default_factory=dict)
    """Its bank or sector."""
    outline: Array = field(default_factory=lambda: np.zeros(_BINS, np.float32))
    blur: float = 0.0
    level: float = 0.0
    has_peaks: bool = False
    is_clipped: bool = False
    patterns: list[Pattern] | None = None
    place: int = 0
    """Among the frames that are followed together."""

    @property
    def source(self) -> str:
        return self.task.label

    @property
    def is_sound(self) -> bool:
        """Whether other frames may be guided by it."""
        return self.has_peaks and not (self.error or self.is_clipped)

    def read(self, selections: Sequence[Selection]) -> list[Pattern]:
        if self.patterns is not None:
            return self.patterns
        try:
            read = (reader := Reader(selections)).read(self.task)
        finally:
            reader.close()
        if not isinstance(read, Read) or read.checksum != self.checksum:
            raise InputError("it has changed since the series began. Run the same command again.")
        for pattern in read.patterns:
            pattern.source = self.source
        return read.patterns


def _describe(frame: Frame, patterns: list[Pattern], limits: tuple[float, float] | None) -> None:
    frame.patterns, first = patterns, patterns[0]
    if len(patterns) == 1:
        frame.group = {name: first.metadata[name] for name in GROUPING if name in first.metadata}
    usable = np.isfinite(first.intensity) & np.isfinite(first.x)
    if limits and first.axis in (None, "two_theta", "tof"):
        inside = usable & (first.x >= limits[0]) & (first.x <= limits[1])
        usable = inside if inside.any() else usable
    x, y = first.x[usable], first.intensity[usable]
    if len(y) < 20 or not np.ptp(y) or y.max() <= 0:
        frame.error = "it is blank: there is no intensity to fit."
        return
    frame.level = float(np.abs(y).mean())
    roots = np.sqrt(np.maximum(y, 0) / frame.level)
    # Next neighbours may share pixels.
    noise = max(scatter(roots[::2]), float(np.diff(roots).std()) / 2 * (np.median(roots) == 0), 1e-6)
    for size in (size for size in (3, 9, 27, 81) if 8 * size < len(y)):
        net = uniform_filter1d(roots, size) - uniform_filter1d(roots, 5 * size, mode="nearest")
        frame.has_peaks |= bool(net[3 * size : -3 * size].max() > _PEAK * noise * max(size / 2, 1) ** -0.5)
    size = max(len(y) // _BINS, 1)
    smooth = uniform_filter1d(roots, 2 * size + 1)
    smooth -= uniform_filter1d(smooth, 30 * size + 1, mode="nearest")
    outline = np.interp(np.linspace(0, len(y) - 1, _BINS), np.arange(len(y)), smooth)
    length = float(np.linalg.norm(outline)) + 1e-30
    frame.outline = (outline / length).astype(np.float32)
    frame.blur = _BINS * (noise / length) ** 2 / (2 * size + 1)
    variance = noise**2 * 4 * frame.level * np.maximum(y, 1e-3 * frame.level)
    frame.is_clipped = bool(clipped_ranges(x, y, variance))


def _read(tasks: list[Task], selections: Sequence[Selection]) -> tuple[None, tuple[list[Frame], list[Task]]]:
    """The frames, and what is left of long stacks."""
    reader, frames, rest = Reader(selections), [], []
    selected = selections[0].scan if len(selections) == 1 else None
    waiting = [one for task in tasks for one in task.each()][::-1]
    while waiting:
        task = waiting.pop()
        frame = Frame(task._replace(in_memory=None), Key(task.path, task.scan or scan_number(selected)))
        try:
            read = reader.read(task)
        except Exception as error:
            frame.checksum, frame.error = reader.checksum, str(error).removeprefix(f"{task.path}: ")
            frames.append(frame)
            continue
        if isinstance(read, Read):
            for pattern in read.patterns:
                pattern.source = task.label
            frame.checksum = read.checksum
            with np.errstate(all="ignore"):
                _describe(frame, read.patterns, selections[0].range)
            frames.append(frame)
        elif read.scans:
            stack = Task(task.path, task.source, 1, frames=read.scans)
            waiting += list(stack.part(0, min(read.scans, _AT_A_TIME)).each())[::-1]
            firsts = range(_AT_A_TIME, read.scans, _AT_A_TIME)
            rest += [stack.part(first, min(first + _AT_A_TIME, read.scans)) for first in firsts]
    reader.close()
    return None, (frames, rest)


def read_frames(
    files: Sequence[File], given: list[Given], selections: Sequence[Selection], crew: Crew
) -> list[Frame]:
    """In the archive's order."""
    from wppm.archive.ordering import in_natural_order

    tasks = [*(Task(file.path, file.source) for file in files), *memory_tasks(given, None)]
    size = 1 if selections[0].integration else _FILES_AT_A_TIME
    batches = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    frames: list[Frame] = []
    in_memory, held = {task.path for task in tasks if task.in_memory}, 0

    def take(step: Step, done: Any) -> None:
        nonlocal held
        if done.error:
            raise InputError(f"{step.work.args[0][0].source}: {done.error} Check that file.")  # type: ignore[attr-defined]
        for frame in done.more[0]:
            held += sum(3 * pattern.x.nbytes for pattern in frame.patterns or ())
            if held > _MOST_BYTES and frame.task.path not in in_memory:
                frame.patterns = None
            frames.append(frame)
        batches.extend([task] for task in done.more[1])

    while batches:
        steps = [Step(None, partial(_read, own, selections), sum(t.frames for t in own)) for own in batches]
        batches.clear()
        crew.run("Reading", steps, take)
    place = dict(zip(in_natural_order({task.path for task in tasks}), count()))
    return sorted(frames, key=lambda frame: (place[frame.key.path], frame.key.scan))


def lanes_of(frames: Sequence[Frame]) -> list[list[Frame]]:
    """The frames of each bank or sector. One exposure in many sectors is itself the series."""
    lanes: dict[str, list[Frame]] = {}
    for frame in (frame for frame in frames if frame.patterns is not None or not frame.error):
        lanes.setdefault(repr(frame.group), []).append(frame)
    are_banks = any("bank" in lane[0].group and lane[0].task.scan for lane in lanes.values())
    whole = [frame for frame in frames if frame.patterns is not None or not frame.error]
    return list(lanes.values()) if are_banks or len(lanes) < len(whole) else [whole]


def mark_blanks(lane: Sequence[Frame]) -> None:
    """A frame with no peak may be of a glass or a melt, unless it is dim or stands alone."""
    lit = [at for at, frame in enumerate(lane) if frame.has_peaks]
    for at, frame in enumerate(lane):
        if frame.has_peaks or frame.error or not lit:
            continue
        after = int(np.searchsorted(lit, at))
        near = lit[max(after - 1, 0) : after + 1]
        if near == [at - 1, at + 1] or frame.level < _DIM * min(lane[n].level for n in near):
            frame.error = (
                "it is blank: its neighbours have peaks, and it has none. The beam may have been off."
            )


def most_different(frames: Sequence[Frame], chosen: Sequence[int], most: int, least: float) -> list[int]:
    """Those `chosen`, and up to the `most` in all, each the furthest from all before it.

    Distances run from 0, for like frames, to about 1.4 for unlike ones. One under the `least` ends it.
    """
    usable = [at for at, frame in enumerate(frames) if frame.is_sound]
    usable = usable or [at for at, frame in enumerate(frames) if frame.has_peaks] or [0]
    outlines = np.array([frames[at].outline for at in usable])
    blurs = np.array([frames[at].blur for at in usable])

    def distances(outline: Array, blur: float) -> Array:
        # A noisy frame differs from all, and shows little.
        return np.sqrt(np.maximum(((outlines - outline) ** 2).sum(axis=1) - 4 * (blurs + blur), 0))

    picked = list(chosen) or [
        usable[int((distances(outlines.mean(axis=0), 0.0) - 1e3 * (blurs > 0.1)).argmax())]
    ]
    nearest = np.min([distances(frames[at].outline, frames[at].blur) for at in picked], axis=0)
    while len(picked) < most and nearest.max() > least:
        picked.append(at := usable[int(nearest.argmax())])
        nearest = np.minimum(nearest, distances(frames[at].outline, frames[at].blur))
    return picked
