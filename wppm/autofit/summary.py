"""A comparison of models in a few plain lines."""

from wppm.autofit.foreign_peaks import k_beta_lines, peaks_by_origin
from wppm.refine.alternatives.comparison import Comparison
from wppm.refine.alternatives.model_uncertainty import describe, weights
from wppm.refine.alternatives.ordinary_causes import STRESS, WITH_PLASTIC

_OPEN = 0.1  # An answer this likely is still open.
_EXCLUDED = 9.0  # in χ² over the misfit's scale


def summarise(comparison: Comparison, of_peaks: bool = True) -> list[str]:
    best, tried = comparison.best, comparison.tried
    needed, excluded, unseen, open_ = [], [], [], []
    for index, question in enumerate(comparison.questions):
        answer, rivals, odds = best[index], comparison.rivals(index), weights(comparison, index)
        worse = comparison.excesses(index)
        if not question.topic.claimed:
            continue
        if answer != question.plainest:
            without = worse.get(question.plainest)
            gain = "" if without is None else f" (χ² {without:.0f} lower than with {question.plainest})"
            needed.append(describe(comparison, index, answer) + gain)
        if answer == question.plainest and question.topic.addition and worse:
            unseen.append(describe(comparison, index, question.topic.name))
            continue
        alike = [
            name
            for name, choice in rivals.items()
            if odds[choice] > _OPEN and tried[choice].free <= tried[best].free
        ]
        if alike:
            open_.append(describe(comparison, index, f"{answer} from {' or '.join(alike)}"))
        excluded += [
            describe(comparison, index, f"{name} alone" if _is_part(name, answer) else name)
            for name in worse
            if worse[name] > _EXCLUDED * comparison.scale and name != question.plainest
        ]
    others, steps = peaks_by_origin(comparison) if of_peaks else ([], [])
    echoes = k_beta_lines(comparison) if of_peaks else []
    foreign = [place for place in others if place not in echoes]
    for kind, places in (("foreign peaks", foreign), ("Kβ lines", echoes), ("steps from flat faces", steps)):
        needed += [f"{kind} at {', '.join(f'{place:.5g}' for place in places)}"] * bool(places)
    lines = [f"Needed: {'; '.join(needed) or 'nothing beyond lognormal spheres'}."]
    lines += [f"Not found: {'; '.join(unseen)}."] * bool(unseen)
    lines += [f"Ruled out: {'; '.join(excluded)}."] * bool(excluded)
    lines += [f"The data cannot tell {'; nor '.join(open_)}. The uncertainties allow for that."] * bool(open_)
    for index, (answer, fall) in comparison.explained.items():
        lines.append(
            f"With {describe(comparison, index, answer)} χ² is {fall:.0f} lower, so "
            f"{comparison.questions[index].options[answer].explains}. The systematic errors allow for that."
        )
    if {STRESS.name, WITH_PLASTIC} & set(best):
        lines.append(
            "The stress rests on shifts between the lines, which plastic flow or the instrument can also "
            "cause. Confirm it with tilted scans."
        )
    return lines


def _is_part(name: str, answer: str) -> bool:
    """As twins are of "twins and deformation faults"."""
    return name in answer.split(" and ")
