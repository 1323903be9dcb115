"""Which of the instrument's parameters a standard supports, and where they lie."""

from collections.abc import Collection, Iterable, Mapping
from itertools import combinations

import numpy as np

from wppm.core.arrays import Array
from wppm.core.errors import OutsideModel
from wppm.core.findings import Finding
from wppm.instrument.asymmetry import AxialDivergence
from wppm.instrument.pseudo_voigt import PseudoVoigt
from wppm.model.plan import first_values
from wppm.refine.calibration.forms import Form, Forms, Parameters, holding
from wppm.refine.descent.marquardt import Limits, invert_curvature
from wppm.refine.descent.search import escape
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.descent.starts import find_starts

# The fall in χ²/GoF² that earns a tentative parameter its place: five esds, since the residuals of a
# standard are never quite random.
_SIGNIFICANT = 25.0
# In χ²/GoF². These descents only choose the parameters, and the fit that follows finishes the last one.
_NEAR_ENOUGH = 2.0
# With everything free the way is curved and slow, and the quadratic model allows for what is left of it.
_NEAR_ENOUGH_TO_CHOOSE = 8.0
# The first stage ends when a step would gain less than this share of χ².
_ROUGH_SHARE = 0.05
_STAGE_ITERATIONS = 40
# What a standard with fewer than this many lines cannot tell from the other terms.
_NEEDS_LINES = {"profile.u": 2, "profile.eta1": 2, "profile.v": 3, "profile.eta2": 3, "displacement": 3}
_LINES_FOR_POSITIONS = 4
# In degrees, the zero's esd and how far the finer errors of position move it. Beyond these they only offset
# each other, to follow the faults of a gear or a detector.
_LOOSE_ZERO, _OFFSET_ZERO = 0.1, 0.3


def descend(solver: Solver, form: Form, limits: Limits, hold: Collection[str] = ()) -> Solution:
    """One stage of a search, within the config's own limit on iterations too."""
    solver.parameters = form.parameters
    problem = solver.problem(first_values(form.parameters, form.start), hold)
    minimum = problem.minimise(Limits(min(solver.limits.iterations, limits.iterations), limits.tolerance))
    return Solution(problem, minimum, minimum.iterations)


def price_of_term(solver: Solver, best: Solution) -> float:
    # A noiseless simulation has a GoF near 0, and what is left of its χ² is rounding.
    pairs = zip(solver.observed, solver.variances, strict=True)
    signal = sum(float(data.intensity**2 @ (1 / variance)) for data, variance in pairs)
    return _SIGNIFICANT * max(best.gof**2, 1e-6 * signal / best.problem.degrees_of_freedom)


class Search:
    """One descent with everything free. Its curvature then tells what can go, without a fit for each.

    After `run`, `values` is close to the minimum over the `chosen` parameters.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver, model = solver, solver.model
        self.instrument = instrument = model.patterns[0].instrument
        self.parameters: Parameters = dict(model.parameters)
        self.values: dict[str, float] = {}
        self.findings: list[Finding] = []
        self.neutral = {name: self.parameters[name].neutral or 0.0 for name in instrument.tentative}
        self.axial = next((e for e in instrument.effects if isinstance(e, AxialDivergence)), None)
        self.forms: Forms | None = None
        if profile := next((e for e in instrument.effects if isinstance(e, PseudoVoigt)), None):
            points = np.concatenate([data.x for data in solver.observed])
            wavelength = 0.1 * first_values(self.parameters)[instrument.lines[0].wavelength]
            self.forms = Forms(profile, self.parameters, (points.min(), points.max()), wavelength)

    def run(self) -> None:
        best = self._with_width(self._minimise(self._roughly(), _NEAR_ENOUGH_TO_CHOOSE), beyond=False)
        best = self._with_plausible_shape(self._with_firm_zero(self._pruned(best)))
        self.values = self._with_width(best, beyond=True).values

    def chosen(self) -> Parameters:
        """The instrument's parameters, each free one with its start."""
        declared = self.solver.model.parameters
        return {
            name: p._replace(value=self.values[name], prior=declared[name].prior) if p.free else p
            for name, p in self.parameters.items()
            if p.place.owner == "instrument"
        }

    def _roughly(self) -> Form:
        """From the pattern's own starts, with the finer terms held and the width unable to vanish."""
        solver, model = self.solver, self.solver.model
        automatic = [p for p in self.parameters.values() if p.free and p.value is None and not p.linear]
        values = find_starts(model, solver.surveys, {p.name for p in automatic if not p.prior})
        self._hold_what_needs_more_lines(values, {p.name for p in automatic})
        late = [p.name for p in automatic if p.late or p.name in self.neutral]
        late = [name for name in late if not (self.axial and name == self.axial.strength)]
        guarded = self.forms.guarded(self.parameters, "u", "w", "eta0") if self.forms else self.parameters
        form = Form(holding(guarded, {name: values[name] for name in late}), values)
        points = sum(len(data.intensity) for data in solver.observed)
        rough = self._minimise(form, _ROUGH_SHARE * points)
        if len(model.config.phases) > 1:
            rough = escape(solver, rough, thorough=True)[0]
        return Form(self.parameters, rough.values)

    def _hold_what_needs_more_lines(self, values: Mapping[str, float], automatic: set[str]) -> None:
        seen = set()
        for pattern in self.solver.model.patterns:
            for phase in pattern.phases:
                ticks, x = pattern.ticks(values, phase), pattern.mesh.x
                seen |= set(ticks[(ticks > x[0]) & (ticks < x[-1])].round(6).tolist())
        needs = {f"{self.instrument.name}.{key}": count for key, count in _NEEDS_LINES.items()}
        needs |= {name: _LINES_FOR_POSITIONS for name in self.neutral if name in self.instrument.offsets}
        held = {name: 0.0 for name, count in needs.items() if name in automatic and len(seen) < count}
        self.parameters = holding(self.parameters, held)

    def _minimise(self, form: Form, tolerance: float) -> Solution:
        return descend(self.solver, form, Limits(_STAGE_ITERATIONS, tolerance))

    def _attempt(self, form: Form) -> Solution | None:
        try:
            return self._minimise(form, _NEAR_ENOUGH)
        except OutsideModel:
            return None

    def _adopt(self, solution: Solution) -> Solution:
        self.parameters = solution.problem.parameters.all
        return solution

    def _with_width(self, free: Solution, beyond: bool) -> Solution:
        """If the free FWHM² reaches 0, the better of the forms that cannot."""
        if self.forms is None or self.forms.has_width(free.values, beyond):
            return free
        forms = self.forms.positive_widths(self.parameters, free.values)
        tried = {words: found for words, form in forms if (found := self._attempt(form))}
        if not tried:
            return free
        words = min(tried, key=lambda words: tried[words].cost)
        if not self.forms.has_width(free.values):
            message = (
                f"With u, v and w all free, FWHM² fell to 0 within reach of this range, so {words}. That is "
                "usual where the emission lines' widths explain the broadening at high angles."
            )
            self.findings.append(Finding("instrument-width", self.forms.open["v"], message))
        return self._with_plausible_shape(self._adopt(tried[words]))

    def _with_plausible_shape(self, free: Solution) -> Solution:
        """A straight η extrapolates best, so it stays curved only where that earns its place."""
        forms, best = self.forms, free
        if forms is None:
            return free
        while (form := forms.straighter(best.problem.parameters.all, best.values)) and (
            found := self._attempt(form)
        ):
            best = found
        price = price_of_term(self.solver, free)
        if best.cost > free.cost + price and (form := forms.touching_parabola(self.parameters, free.values)):
            curved = self._attempt(form)
            if curved and forms.has_shape(curved.values) and curved.cost < best.cost - price:
                best = curved
        return free if best is free else self._adopt(best)

    def _pruned(self, best: Solution) -> Solution:
        """Without the tentative parameters that do not earn their place."""
        needed: set[str] = set()
        while idle := self._idle(best, needed):
            parameters = holding(self.parameters, {name: self.neutral[name] for name in idle})
            trial = self._attempt(Form(parameters, best.values | _compensated(best, self._steps(best, idle))))
            if trial and trial.cost - best.cost < price_of_term(self.solver, best) * len(idle):
                best = self._adopt(trial)
            else:
                # Far from linear. The dearest of them stays.
                needed.add(max(idle, key=lambda name: _loss(best, self._steps(best, [name]))))
        stopped = [p for p in best.problem.parameters.moving if p.name in self.neutral]
        ends = {p.name: value for p in stopped if (value := best.values[p.name]) in (p.low, p.high)}
        if ends and (trial := self._attempt(Form(holding(self.parameters, ends), best.values))):
            best = self._adopt(trial)
        return best

    def _with_firm_zero(self, best: Solution) -> Solution:
        """Without the finer errors of position, if a short range cannot tell them from the zero."""
        moving = [p.name for p in best.problem.parameters.moving]
        zero, *others = self.instrument.offsets
        finer = {name: self.neutral[name] for name in others if name in self.neutral and name in moving}
        if not finer or zero not in moving:
            return best
        start = best.values | _compensated(best, self._steps(best, finer), limited=False)
        esd = best.covariance.diagonal()[moving.index(zero)] ** 0.5
        if esd < _LOOSE_ZERO and abs(start[zero] - best.values[zero]) < _OFFSET_ZERO:
            return best
        trial = self._attempt(Form(holding(self.parameters, finer), start))
        return self._adopt(trial) if trial else best

    def _idle(self, best: Solution, needed: set[str]) -> list[str]:
        """The set of tentative parameters whose removal saves the most, by the quadratic model."""
        names = [name for name in self.neutral if self.parameters[name].free and name not in needed]
        sets = [list(chosen) for size in range(len(names) + 1) for chosen in combinations(names, size)]
        if self.axial and self.axial.balance in names:
            # No divergence has no balance.
            sets = [one for one in sets if self.axial.strength not in one or self.axial.balance in one]
        price = price_of_term(self.solver, best)
        return min(sets, key=lambda one: _loss(best, self._steps(best, one)) - price * len(one))

    def _steps(self, best: Solution, names: Iterable[str]) -> dict[str, float]:
        """The steps of the driver's vector that switch these off, to first order."""
        steps = {name: self.neutral[name] - best.values[name] for name in names}
        for name in steps:
            if self.parameters[name].log:
                # A divergence acts through its square.
                steps[name] = -0.5
        if self.axial and self.axial.strength in steps and self.axial.balance in steps:
            steps[self.axial.balance] = 0.0
        return steps


def _constrained_step(best: Solution, steps: Mapping[str, float]) -> tuple[Array, float]:
    """The best step of all moving parameters that includes `steps`, and the rise in χ² that it brings."""
    minimum, moving, x = best.minimum, best.problem.parameters, best.minimum.x
    step = np.array([steps.get(p.name, 0.0) for p in moving.moving])
    rest = np.array([p.name not in steps for p in moving.moving], bool)
    rest &= (x > moving.lower) & (x < moving.upper)
    if rest.any():
        pull = (minimum.descent - minimum.curvature @ step)[rest]
        step[rest] = invert_curvature(minimum.curvature[np.ix_(rest, rest)]) @ pull
    return step, float(step @ (minimum.curvature @ step - 2 * minimum.descent))


def _loss(best: Solution, steps: Mapping[str, float]) -> float:
    return _constrained_step(best, steps)[1]


def _compensated(best: Solution, steps: Mapping[str, float], limited: bool = True) -> dict[str, float]:
    """Where the other parameters go with `steps`, as a start."""
    moving = best.problem.parameters
    step = _constrained_step(best, steps)[0]
    x = best.minimum.x + (step.clip(-moving.bounds[2], moving.bounds[2]) if limited else step)
    return {p.name: float(np.exp(v) if p.log else v) for p, v in zip(moving.moving, x, strict=True)}
