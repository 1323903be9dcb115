"""What a worker does with some frames of a series. Each returns what is kept of it, and then any rows."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from wppm.archive.rows.row import Row
from wppm.autofit.series.frame_fit import FINE, ROUGH
from wppm.autofit.series.frames import Frame
from wppm.autofit.series.model import SeriesModel
from wppm.autofit.series.rows import failed_row, row_of
from wppm.autofit.series.sharing import Pull
from wppm.autofit.series.tracking import Followed, State, Tracker
from wppm.core.errors import InputError, OutsideModel
from wppm.model.threads import serial_blas
from wppm_kernels.system import clock

_PRICE, _MARGIN = 12.0, 6.0  # in χ² on the misfit's scale: of a phase, and of any change
_MUCH = 0.03  # of the intensity in all lines
_RESIDUAL_BINS = 400
_FAILURES = (InputError, OutsideModel, np.linalg.LinAlgError)
_latest: Tracker | None = None


def _tracker(model: SeriesModel) -> Tracker:
    """A worker keeps the configs and plans of its latest model."""
    global _latest
    if _latest is None or _latest.model.digest != model.digest:
        _latest = Tracker(model)
    _latest.model = model
    return _latest


def _follow(
    model: SeriesModel,
    frame: Frame,
    seed: State,
    beyond: State | None = None,
    is_own: bool = False,
    tolerance: float = FINE,
) -> Followed | str:
    try:
        with serial_blas():
            return _tracker(model).follow(frame, seed, beyond, is_own, tolerance)
    except _FAILURES as error:
        return str(error).removeprefix(f"{frame.source}: ")


def is_better(new: State, old: State | None) -> bool:
    if old is None:
        return True
    scale = min(own.misfit * own.gof**2 for own in (new, old))
    more = len(new.shown) - len(old.shown)
    return old.chi2 - new.chi2 > scale * (_PRICE * more if more else _MARGIN)


def loses_much(seed: State, other: State) -> bool:
    return any(share > _MUCH for name, share in seed.shares.items() if name not in other.shown)


def sweep(
    model: SeriesModel, frames: Sequence[Frame], seed: State, known: Sequence[State | None]
) -> tuple[list[State | None], None]:
    """From frame to frame, for as long as that improves on what is `known` of them."""
    states: list[State | None] = []
    for frame, old in zip(frames, known, strict=True):
        followed = _follow(model, frame, seed, old, tolerance=ROUGH)
        if isinstance(followed, str):
            states.append(None)
            continue
        if not is_better(followed.state, old):
            break
        states.append(followed.state)
        seed = followed.state if followed.state.shown else seed
    return states, None


def retry(model: SeriesModel, frame: Frame, state: State) -> tuple[State | None, None]:
    with suppress(*_FAILURES), serial_blas():
        return _tracker(model).retry(frame, state), None
    return None, None


def pull(
    model: SeriesModel, frame: Frame, state: State
) -> tuple[tuple[State, Pull, list[float]] | None, None]:
    """The frame's state under these shared values, its pull on them, and its residual in a few bins."""
    if isinstance(followed := _follow(model, frame, state, is_own=True), str):
        return None, None
    fit = followed.fit
    with serial_blas():
        scale = fit.misfit.scale
        curvature, descent = fit.pull() if fit.held else (np.empty((0, 0)), np.empty(0))
    own = Pull(
        list(fit.held), (curvature / scale).tolist(), (descent / scale).tolist(), fit.solution.gof**2 / scale
    )
    scaled = np.concatenate([(one.observed - one.calculated) / one.sigma for one in fit.curves])
    sums = np.array([part.sum() for part in np.array_split(scaled, _RESIDUAL_BINS)])
    return (followed.state, own, (sums / (np.linalg.norm(sums) or 1.0)).round(4).tolist()), None


def _row(model: SeriesModel, frame: Frame, followed: Followed | str, seconds: float) -> Row:
    if isinstance(followed, str):
        return failed_row(frame, followed)
    began = clock.now()
    try:
        with serial_blas():
            row = row_of(frame, followed, model)
    except _FAILURES as error:
        return failed_row(frame, str(error))
    row.facts["seconds"] = seconds + clock.now() - began
    return row


def finish(
    model: SeriesModel, frames: Sequence[Frame], states: Sequence[State]
) -> tuple[list[State | None], list[Row]]:
    """The rows of frames whose phases are settled."""
    found, rows = [], []
    for frame, state in zip(frames, states, strict=True):
        began = clock.now()
        followed = _follow(model, frame, state, is_own=True)
        found.append(None if isinstance(followed, str) else followed.state)
        rows.append(_row(model, frame, followed, clock.now() - began))
    return found, rows


def fill(
    model: SeriesModel, frames: Sequence[Frame], before: State, after: State
) -> tuple[list[State | None], list[Row]]:
    """The rows between two settled frames: from the first, and back from the second if that has more."""
    states: list[State | None] = [None] * len(frames)
    rows: dict[int, Row] = {}
    for seed, beyond, order in (
        (before, after, range(len(frames))),
        (after, before, range(len(frames))[::-1]),
    ):
        for at in order:
            old, began = states[at], clock.now()
            if old and not seed.shown.keys() - old.shown.keys() and old.gof < 1.3 * seed.gof:
                break
            followed = _follow(model, frames[at], seed, old or beyond)
            if isinstance(followed, str):
                rows.setdefault(at, failed_row(frames[at], followed))
                continue
            if not is_better(followed.state, old):
                break
            states[at], rows[at] = followed.state, _row(model, frames[at], followed, clock.now() - began)
            seed = followed.state if frames[at].is_sound and followed.state.shown else seed
    return states, [rows[at] for at in range(len(frames))]
