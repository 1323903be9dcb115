"""Peaks that no phase explains. A sketch holds them as lines of their own, so that they bend nothing."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from wppm.autofit.library.candidate import Lines
from wppm.autofit.mixture.screening import peak_heights, widths_to_try
from wppm.autofit.mixture.sketch import Part, Shape, Sketch, line_priors

HEAVY = 0.25
"""The `stray_share` from which a major phase is missing."""
_MOST = 40
_STANDS_OUT = 0.5  # of the phases' lines nearby
_FEW, _BROAD = 4, 0.12  # lines, and their FWHM in nm⁻¹
_CLEAR = 4.5  # standard deviations


def with_strays(sketch: Sketch, clear: bool = False, sharp: bool = False) -> Sketch:
    """With one more part, which has no candidate, if the residual has peaks. It is not yet refined.

    If they must be `clear`, none stands on a phase's line, where it would take that line's intensity.
    `sharp` ones are as narrow as the pattern's lines, which keeps crowded peaks apart.
    """
    scan = sketch.scan
    residual = scan.y - sketch.floor - sketch.lines
    width = scan.width if sharp else widths_to_try(scan, residual)[-1]
    heights, errors = peak_heights(scan, residual, scan.sigma, width)
    apart = max(0.8 * width / float(np.median(scan.steps)), 1)
    tops = find_peaks(heights, _CLEAR * errors, distance=apart)[0]
    # A line that is drawn too high or too wide leaves a trough, whose rims look like peaks.
    tops = tops[residual[tops] > 0.4 * heights[tops]]
    if clear:
        known = maximum_filter1d(without_strays(sketch).lines, 2 * round(apart / 2) + 1)
        tops = tops[heights[tops] > _STANDS_OUT * known[tops]]
    tops = tops[np.argsort(-heights[tops] / errors[tops])[:_MOST]]
    if not len(tops):
        return sketch
    g, count = scan.g[tops], len(tops)
    g = g - sketch.shared[0] * scan.offset_curve(g) / scan.slope(g)
    areas = 1.3 * np.minimum(heights, residual)[tops] * width * np.abs(scan.slope(g))
    rows = line_priors(scan, 0.0, math.log(width))
    rows[:2] = [(0.0, 0.3, -5.0, 5.0), (0.0, 1e-3, -1.0, 1.0)]
    # Each line is moved by a term of its own, in units of its width.
    rows += [(0.0, 0.4, -1.5, 1.5)] * count + [(0.0, 1.5, -8.0, 4.0)] * count
    design = np.column_stack([np.ones(count), np.zeros(count)])
    lines = Lines([], np.empty((0, 3)), g, areas, np.ones(count))
    shape = Shape(
        None, lines, areas, np.diag(np.minimum(width / g, 0.1)), design, np.arange(count), *np.transpose(rows)
    )
    return sketch.with_part(Part(shape, shape.mean))


def without_strays(sketch: Sketch) -> Sketch:
    for index in reversed(range(len(sketch.drawn))):
        if sketch.parts[index].shape.candidate is None:
            sketch = sketch.without(index)
    return sketch


def settled(sketch: Sketch, steps: int = 5, clear: bool = False) -> Sketch:
    """All refined, with strays found anew. The second look finds those that the first ones hid."""
    bare = without_strays(sketch)
    sketch = with_strays(bare, clear)
    if stray_share(sketch) > HEAVY:
        # Else the phases would stretch to the peaks that the first look missed, before the second saw them.
        sketch = with_strays(bare, clear=True, sharp=True)
        sketch = with_strays(sketch.refined(range(len(bare.drawn), len(sketch.drawn)), steps=2), clear=True)
        return sketch.refined(steps=steps)
    sketch = sketch.refined(steps=steps)
    more = with_strays(sketch, clear)
    return sketch if more is sketch else more.refined(steps=3)


def stray_share(sketch: Sketch) -> float:
    """Of the intensity in all lines."""
    return 1 - float(without_strays(sketch).lines.sum()) / max(float(sketch.lines.sum()), 1e-300)


def strays_last(sketch: Sketch) -> Sketch:
    return replace(
        sketch, drawn=tuple(sorted(sketch.drawn, key=lambda one: one.part.shape.candidate is None))
    )


def is_hump(part: Part) -> bool:
    """Whether these strays are only the top of a hump, which the sketch's background is too stiff for."""
    return part.shape.candidate is None and len(part.g) < _FEW and bool(part.widths.min() > _BROAD)
