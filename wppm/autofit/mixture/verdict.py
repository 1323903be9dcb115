"""What is to be doubted in a list of phases."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wppm.autofit.foreign_peaks import AddedPeak, k_beta_echoes, missing_phase
from wppm.autofit.library.candidate import Candidate
from wppm.autofit.mixture.evidence import misfit_scale
from wppm.autofit.mixture.intensities import Intensities
from wppm.autofit.mixture.search import Found
from wppm.autofit.mixture.sketch import Sketch
from wppm.autofit.mixture.strays import is_hump, without_strays
from wppm.core.findings import Finding
from wppm.core.scales import Scale

_CLEAR = 36.0  # in χ² on the misfit's scale
# Of the phases' own lines at that place. A lower peak may be their misfit.
_STANDS_OUT = 0.7
_MOST_PEAKS = 30
# Of the intensity in all peaks: for any lines, and for several.
_EVIDENT, _EVIDENT_FOR_SEVERAL, _SEVERAL = 0.015, 0.003, 3
# The scatter of ln(intensity) about the best model, beyond which few grains are an unlikely cause.
_WIDEST_TOLERANCE, _WIDEST_MISMATCH = 0.42, 0.25


class Unexplained(NamedTuple):
    """The strongest first. `share` is that of the `foreign` peaks in the intensity of all."""

    foreign: list[AddedPeak]
    echoes: list[AddedPeak]
    share: float

    @property
    def is_a_phase(self) -> bool:
        return self.share > (_EVIDENT_FOR_SEVERAL if len(self.foreign) >= _SEVERAL else _EVIDENT)


def unexplained(sketch: Sketch) -> Unexplained:
    """A sketch's strays, less those that are only noise or the misfit of a line."""
    scan, known, scale, peaks = sketch.scan, without_strays(sketch).lines, misfit_scale(sketch), []
    for part in (part for part in sketch.parts[len(sketch.phases) :] if not is_hump(part)):
        places = scan.position(part.g) + sketch.shared[0] * scan.offset_curve(part.g)
        for peak in map(AddedPeak, places, part.widths * np.abs(scan.slope(part.g)), part.areas):
            height = 0.8 * peak.area / peak.fwhm
            curve = height * 2.0 ** -((2 * (scan.x - peak.position) / peak.fwhm) ** 2) / scan.sigma
            stands_out = height > _STANDS_OUT * np.interp(peak.position, scan.x, known)
            if curve @ curve > _CLEAR * scale and stands_out and scan.x[0] < peak.position < scan.x[-1]:
                peaks.append(AddedPeak(*map(float, peak)))
    peaks = sorted(peaks, key=lambda peak: -peak.area)[:_MOST_PEAKS]
    ticks = np.concatenate([[], *(scan.position(part.g) for part in sketch.phases)])
    ticks = ticks + sketch.shared[0] * scan.offset_curve(scan.g[:1])
    echoes = k_beta_echoes(peaks, 10 * scan.wavelength, ticks, np.interp(ticks, scan.x, known))
    foreign = [peak for peak in peaks if peak not in echoes]
    area = sum(peak.area for peak in foreign)
    return Unexplained(foreign, echoes, area and area / (area + float(np.gradient(scan.x) @ known)))


def doubts(
    found: Found,
    names: Mapping[Candidate, str],
    intensities: Sequence[Intensities],
    lines: Unexplained,
    scale: Scale,
    has_library: bool,
) -> Iterator[Finding]:
    if lines.is_a_phase:
        lacking = "The library lacks it, or `elements=` leaves it out."
        yield missing_phase(
            lines.foreign, lines.share, scale, lacking if has_library else "Name it, or give `library=`."
        )
    for name in (names[candidate] for candidate in found.absent):
        message = f"{name} was named, but the pattern does not show it. Its fraction is 0. Check `phases=`."
        yield Finding("phase-doubtful", f"{name}.structure.scale", message)
    for part, evidence, own in zip(found.sketch.phases, found.evidence, intensities, strict=True):
        if own.best.tolerance > _WIDEST_TOLERANCE and evidence.mismatch > _WIDEST_MISMATCH:
            name = names[part.candidate]
            message = (
                f"The intensities of {name} are far from its structure's, and no texture explains that. It "
                "may be another phase with a like cell, or have very few grains. Check its structure."
            )
            if not found.sketch.scan.wavelength:
                message += " A bank's counts must first be divided by the incident spectrum."
            yield Finding("phase-doubtful", f"{name}.structure.weight_fraction", message)
