"""Signs that a pattern is not on its instrument's axis: another unit than 2θ, or another bank."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from wppm.config.description import Config
from wppm.config.experiment import Experiment
from wppm.core.errors import InputError, OutsideModel
from wppm.core.findings import Finding
from wppm.core.observations import Observations
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.crystal.peak_matching import better_axis, first_reflections
from wppm.model.plan import first_values

# A fit that leaves less than this share of the peaks' χ² has found them, and is not looked at again.
_UNEXPLAINED = 0.1


def _hint(config: Config, experiment: Experiment, pattern: Pattern | None) -> str | None:
    if pattern is None or pattern.axis or experiment.selection.axis or not experiment.instrument.lines:
        return None
    try:
        values = first_values(config.parameters)
        for phase in config.phases:
            phase.crystal.volume(values)
    except OutsideModel:
        return None
    phases = [first_reflections(p.crystal.symmetry, p.crystal.plain_cell(values)) for p in config.phases]
    axis = better_axis(pattern, phases, values[experiment.instrument.lines[0].wavelength])
    table = experiment.prefix.rstrip(".") or "pattern"
    if axis and pattern.metadata.get("quantity") == "Q":
        return f'The reflections fit with "{axis}".'
    return axis and (
        f"{pattern.source} does not state its unit. The reflections do not fit it as 2θ, but they would with "
        f'axis = "{axis}" under [{table}].'
    )


@contextmanager
def hinting_axis(config: Config, patterns: Sequence[tuple[Experiment, Pattern | None]]) -> Iterator[None]:
    """Add the hint to a refusal that a wrong axis may have caused."""
    try:
        yield
    except InputError as error:
        hints = [hint for experiment, pattern in patterns if (hint := _hint(config, experiment, pattern))]
        if not hints:
            raise
        raise InputError(" ".join([str(error), *hints])) from None


def bank_findings(experiment: Experiment, pattern: Pattern) -> list[Finding]:
    """A file of one bank is often numbered 1, whichever it is. One of several numbers them in earnest."""
    axis, own = experiment.instrument.axis, pattern.metadata.get("bank")
    is_one_of_several = experiment.selection.scan or any(w.code == "several-scans" for w in pattern.warnings)
    if None in (own, axis.bank) or own == axis.bank:
        return []
    if own == 1 and not is_one_of_several:
        return []
    message = (
        f"{pattern.source}: these data are bank {own}, but the instrument is bank {axis.bank}. Another "
        "bank's widths give wrong sizes and strains. Check the instrument's bank and the pattern's scan."
    )
    return [Finding("bank-mismatch", f"{experiment.instrument.name}.bank", message)]


def axis_findings(config: Config, observed: Sequence[Observations], result: Result) -> list[Finding]:
    findings = []
    for experiment, data, curves in zip(config.experiments, observed, result.curves, strict=True):
        if data.unitless is None:
            continue
        left, peaks = (curves.observed - curves.calculated), (curves.calculated - curves.background)
        # Noise is not the model's fault: neighbouring residuals share only what it missed.
        missed = (left[1:] * left[:-1]) @ (1 / data.variance[1:])
        poor = missed > _UNEXPLAINED * (peaks**2 @ (1 / data.variance))
        if poor and (hint := _hint(config, experiment, data.unitless)):
            findings.append(Finding("wrong-axis", None, hint))
    return findings
