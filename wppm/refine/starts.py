"""Starting values read off the pattern."""

import math
from collections.abc import Collection

import numpy as np

from wppm.arrays import Array
from wppm.broadening.effect import Breadth
from wppm.model.assembler import PatternModel
from wppm.model.model import Model, first_values
from wppm.model.profiles import PhaseModel
from wppm.observations import Observations

_BACKGROUND_SEGMENTS = 24
_CELL_SEARCH = 0.015


def find_starts(model: Model, observed: list[Observations], automatic: Collection[str]) -> dict[str, float]:
    """All values, with cells moved onto the peaks and the `automatic` ones set from the peaks' breadths."""
    values = first_values(model.parameters)
    settled: set[str] = set()
    for pattern, observations in zip(model.patterns, observed, strict=True):
        net = _above_background(observations)
        for phase in pattern.phases:
            found = {} if phase.phase.name in settled else _align_cell(model, pattern, phase, net, values)
            values |= found
            if automatic:
                guessed = _from_breadth(pattern, phase, net, values, automatic)
                found |= {name: value for name, value in guessed.items() if name not in settled}
            settled |= {phase.phase.name, *found}
            values = first_values(model.parameters, values | found)
    return values


def _above_background(observations: Observations) -> Array:
    """The intensity above a line through the low points of the pattern."""
    x, y = observations.two_theta, observations.intensity
    length = max(len(x) // _BACKGROUND_SEGMENTS, 1)
    segments = y[: len(y) // length * length].reshape(-1, length)
    low = np.partition(segments, length // 5, axis=1)[:, length // 5]
    padded = np.concatenate([low[:1], low, low[-1:]])
    low = np.minimum(low, np.minimum(padded[:-2], padded[2:]))
    return np.maximum(y - np.interp(x, x[length // 2 :: length][: len(low)], low), 0)


def _align_cell(
    model: Model, pattern: PatternModel, phase: PhaseModel, net: Array, values: dict[str, float]
) -> dict[str, float]:
    """Scale the free cell edges, together and then one by one, to put the reflections on intensity."""
    crystal = phase.phase.crystal
    edges = list(
        dict.fromkeys(n for n in crystal.cell[:3] if isinstance(n, str) and model.parameters[n].free)
    )
    if not edges:
        return {}
    x = pattern.mesh.two_theta
    spacing = (x[-1] - x[0]) / len(x) / (2 * math.tan(math.radians(x[-1] / 2))) * math.pi / 180
    count = int(min(max(_CELL_SEARCH / max(spacing, 1e-9) / 2, 10), 300))
    scales = 1 + np.linspace(-_CELL_SEARCH, _CELL_SEARCH, 2 * count + 1)[:, None]
    # Of equally good cells, take the one nearest the user's.
    preference = 1 - 0.02 * np.abs(scales[:, 0] - 1) / _CELL_SEARCH
    height, found = np.sqrt(net), {name: values[name] for name in edges}
    for names in [edges] + ([[name] for name in edges] * 2 if len(edges) > 1 else []):
        trial = values | found | {name: found[name] * scales for name in names}
        score = np.interp(pattern.ticks(trial, phase), x, height, left=0, right=0).sum(axis=1) * preference
        if score.max() > 0:
            found |= {name: found[name] * float(scales[score.argmax(), 0]) for name in names}
    return found


def _from_breadth(
    pattern: PatternModel, phase: PhaseModel, net: Array, values: dict[str, float], automatic: Collection[str]
) -> dict[str, float]:
    """Share the strongest reflection's breadth among the effects that have starts to find."""
    x, ticks = pattern.mesh.two_theta, pattern.ticks(values, phase)
    strongest = int(np.interp(ticks, x, net, left=0, right=0).argmax())
    centre = min(int(np.searchsorted(x, ticks[strongest])), len(x) - 1)
    below = np.flatnonzero(net <= 0.5 * net[max(centre - 2, 0) : centre + 3].max())
    left, right = below[below < centre], below[below > centre]
    fwhm = x[right[0] if len(right) else -1] - x[left[-1] if len(left) else 0]
    g, sine, wavelength = phase.geometry(values, phase.phase.crystal.g(values, phase.hkl))
    breadth = 1.3 * math.radians(max(fwhm, 1e-4)) * math.sqrt(1 - sine[strongest] ** 2) / wavelength
    whole = Breadth(breadth, float(g[strongest]), wavelength)
    open_effects = [e for e in phase.effects if any(name in automatic for name in e.starts(values, whole))]
    share = whole._replace(breadth=breadth / max(len(open_effects), 1))
    found = {name: value for effect in open_effects for name, value in effect.starts(values, share).items()}
    return {name: value for name, value in found.items() if name in automatic}
