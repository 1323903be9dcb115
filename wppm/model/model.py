"""A plan, with what belongs to one fit on one thread: its bounds and priors, and a workspace."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from wppm.broadening.effect import Derived
from wppm.config.description import Config
from wppm.core.arrays import Array, Values
from wppm.model.plan import plan_for
from wppm.model.transform import DRAFT_REFINEMENT, KINK_REFINEMENT
from wppm.model.workspace import Workspace

# glibc hands freed memory back to the system at once, and each evaluation then faults its pages in again,
# until it has seen a large block freed. From then on it keeps twice as much as that block: see mallopt(3).
np.empty(16 << 20, np.uint8)


class Model:
    """Nothing that it calculates depends on what its workspace was used for before."""

    _workspace: Workspace | None = None

    def __init__(self, config: Config, points: Sequence[Array], threads: int = 1) -> None:
        self.plan = plan = plan_for(config, points)
        self.config, self.patterns, self.phases, self.effects = (
            config,
            plan.patterns,
            plan.phases,
            plan.effects,
        )
        self.parameters, self.threads = dict(plan.parameters), threads
        self.kinked = any(phase.is_kinked for phase in self.phases)
        self._refinements: list[int] | None = None

    @property
    def workspace(self) -> Workspace:
        if self._workspace is None:
            with suppress(IndexError):
                self._workspace = self.plan.idle.pop()
            self._workspace = self._workspace or Workspace(self.plan)
            self._workspace.use_threads(self.threads)
            self._workspace.refine_as(self._refinements)
        return self._workspace

    def __del__(self) -> None:
        if self._workspace and self._workspace.is_sound:
            self._workspace.shown = None
            self.plan.idle.append(self._workspace)

    def copy(self, threads: int) -> "Model":
        """For another thread. On other grids than these, its χ² would differ a little."""
        other = copy.copy(self)
        other.parameters, other.threads = dict(self.parameters), threads
        other._workspace, other._refinements = None, self.workspace.refinements
        return other

    @contextmanager
    def beside(self, refinements: list[int], widening: float = 1.0) -> Iterator[Workspace]:
        """A second workspace, which leaves the first as it is. Its instrument is `widening` times as wide."""
        with (own := self.workspace).lock:
            own.spare = own.spare or Workspace(self.plan)
            own.spare.use_threads(self.threads)
            own.spare.refine_as(refinements)
            own.spare.widen_instrument(widening)
            yield own.spare

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """Meanwhile the phases with a kink, whose own grid is dear, have a coarse one."""
        self.workspace.hold_kinked(DRAFT_REFINEMENT)
        try:
            yield
        finally:
            self.workspace.hold_kinked(KINK_REFINEMENT)

    def derived(self, values: Values) -> Derived:
        """What the effects and the shifted reflections report."""
        parts = [
            *(e.derived(values) for e in self.effects),
            *(phase.derived(values) for phase in self.phases),
        ]
        return {name: entry for part in parts for name, entry in part.items()}
