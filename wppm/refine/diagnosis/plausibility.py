"""Reasons to doubt a fit that no esd shows: a phantom phase, an unknown instrument, absurd values."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from wppm.core.arrays import Array
from wppm.core.findings import Finding
from wppm.core.names import Name
from wppm.core.result import Curves, Estimate
from wppm.model.model import Model
from wppm.model.phase import PhaseModel
from wppm.refine.diagnosis.residuals import Lines

_EVIDENT = 4.0  # esds of an intensity


def stands_out(phase: PhaseModel, estimates: Mapping[str, Estimate], doubts: Array | None = None) -> bool:
    """Whether any of its intensities is evident, with each esd `doubts` times as large."""
    intensities = [estimates[reflection.intensity.name] for reflection in phase.reflections]
    factors = [1.0] * len(intensities) if doubts is None else doubts.tolist()
    return any(
        e.held or (e.esd is not None and (e.value or 0) > _EVIDENT * factor * e.esd)
        for e, factor in zip(intensities, factors, strict=True)
    )


def doubtful_phases(
    model: Model, estimates: Mapping[str, Estimate], lines: Mapping[PhaseModel, Lines]
) -> set[str]:
    """Those whose every line is lost in the misfit around it, or lies on a line of a stronger phase."""

    def strength(phase: PhaseModel) -> float:
        areas = (estimates[reflection.intensity.name] for reflection in phase.reflections)
        return sum(e.value for e in areas if e.value and e.value > _EVIDENT * (e.esd or 0.0))

    certain = set()
    for pattern in model.patterns:
        # A structure's lines cannot trade intensity with another phase's one by one.
        free = [phase for phase in pattern.phases if not phase.phase.structure]
        for phase in pattern.phases:
            ticks, _, doubts = lines[phase]
            if doubts is not None and phase in free:
                for other in (lines[other] for other in free if strength(other) > strength(phase)):
                    covered = (np.abs(ticks[:, None] - other.ticks) < other.widths / 2).any(axis=1)
                    doubts = np.where(covered, math.inf, doubts)
            if doubts is None or stands_out(phase, estimates, doubts):
                certain.add(phase.phase.name)
    return {phase.name for phase in model.config.phases} - certain


def of_instruments(model: Model, lines: Mapping[PhaseModel, Lines]) -> Iterator[Finding]:
    """Broadening that the instrument is not known to have is put down to the specimen."""
    free = (
        parameter.place for parameter in model.parameters.values() if parameter.free and not parameter.linear
    )
    refined = {place.phase for place in free if place.role not in ("", "cell", "structure", "reflections")}
    for pattern in model.patterns:
        instrument = pattern.instrument
        studied = [lines[phase] for phase in pattern.phases if phase.phase.name in refined]
        if not any(one.widths.any() for one in studied):
            continue
        ticks = np.concatenate([one.ticks[one.widths > 0] for one in studied])
        widths = np.concatenate([one.widths[one.widths > 0] for one in studied])
        axis = pattern.axis
        if not any(effect.confines for effect in instrument.effects):
            if (widths < axis.dwarfing_width(ticks)).any():
                table = f"{instrument.name}.{axis.profile_table}"
                message = (
                    f"[{instrument.name}] has no profile, so its broadening counts as the specimen's: "
                    "sizes come out too small and strains too large. Give it a file from wppm calibrate, or "
                    f"an empty [{table}] if its broadening is negligible or removed."
                )
                yield Finding("no-instrument", instrument.name, message)
        elif known := instrument.calibrated_range:
            low, high = axis.trusted_range(known)
            if len(beyond := ticks[(ticks < low) | (ticks > high)]):
                first, last = (axis.scale.written(end, 1) for end in known)
                message = (
                    f"The standard's lines span {first} to {last}, "
                    f"and the specimen has {len(beyond)} well outside that. The instrument's profile is a "
                    "guess there, and its error goes into size and strain. Calibrate over a wider range, or "
                    "narrow pattern.range."
                )
                yield Finding("instrument-extrapolated", instrument.name, message)


def has_negative_background(curves: Curves) -> bool:
    return bool(curves.observed.min() >= 0 and (curves.background < -3 * curves.sigma).any())


def unphysical(model: Model, estimates: Mapping[str, Estimate], curves: list[Curves]) -> Iterator[Finding]:
    for name in (phase.structure.b_iso for phase in model.config.phases if phase.structure):
        if (b := estimates[name]).esd and b.value is not None and b.value < -2 * b.esd:
            message = (
                f"{name} is negative, which no vibration gives. Texture, absorption or a variable slit tilts "
                "the intensities, and biases the phase fractions. Correct for it, or free the intensities."
            )
            yield Finding("unphysical", name, message)
    for one, pattern in zip(curves, model.patterns, strict=True):
        if has_negative_background(one):
            message = (
                f"{one.name + ': ' if one.name else ''}The background falls to {one.background.min():.3g} at "
                f"{pattern.axis.scale.written(one.x[one.background.argmin()], 1)}, to offset tails that "
                "are too heavy. Suspect the widths of distributions and Re, and lower background.degree or "
                "widen the range."
            )
            yield Finding("unphysical", str(Name(one.name, "background")), message)
