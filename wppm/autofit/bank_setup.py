"""The instrument and the range of a first config, for a time-of-flight bank."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from wppm.autofit.first_look import PhasesOnPeaks, Setup, notes_on
from wppm.autofit.request import Request
from wppm.core.arrays import Array
from wppm.core.errors import InputError, blaming
from wppm.core.observations import observe
from wppm.core.output import as_seen_from
from wppm.core.pattern import Pattern
from wppm.core.scales import ANGLE, TIME, scale_of
from wppm.core.section import Document
from wppm.core.text import read_text
from wppm.crystal import peak_matching
from wppm.crystal.materials import Material
from wppm.instrument.description import read_instrument
from wppm.instrument.imported.recognise import banks_in
from wppm.instrument.time_of_flight.axis import TimeOfFlight
from wppm.model.plan import first_values

# Below this d in Å the lines are weak and crowded. A standard must reach further than its specimens.
_SHORTEST_D, _SHORTEST_FOR_STANDARD = 0.5, 0.4
_MOST_REFLECTIONS = 60
_BEYOND_FIRST = 1.15  # times the d of the first reflection
_DIFC_LIMITS = (300.0, 1e5)
_IN_D = "d_angstrom"
# The background spans a wide range of d, and may follow the incident spectrum.
_DEGREE = 8


def is_timed(request: Request, pattern: Pattern) -> bool:
    axis = pattern.axis or request.selection.axis
    if axis is None and request.instrument and (pattern.x > ANGLE.highest).any():
        return bool(banks_in(text := _text_of(request, request.instrument))) or "difc" in text
    return not scale_of(axis).has_wavelength


def bank_setup(
    request: Request, pattern: Pattern, frames: int, phases: list[Material], is_standard: bool, whole: bool
) -> Setup:
    """No offset is refined: a misplaced specimen changes difc, which no fit can tell from its cell."""
    if request.radiation or request.wavelength or request.probe not in (None, "neutron"):
        options = "`radiation=`, `wavelength=` and `probe=`"
        raise InputError(f"{pattern.source}: these are time-of-flight neutrons. Leave out {options}.")
    matched, observed = PhasesOnPeaks(phases), observe(pattern, request.selection, None)
    notes = notes_on(observed)
    file, guess = request.instrument or _named_file(pattern), None
    if file:
        table = _from_file(request, file, pattern)
        notes += [] if request.instrument else [f"The instrument is {file.name}, which the pattern names."]
    else:
        table, guess = _from_pattern(pattern, matched.reflections, is_standard)
        notes += [guess] if guess else []
    axis, values = _axis_of(request, table)
    # The earliest channels may lie before the first neutrons.
    reached = observed.x > axis.time(values, _SHORTEST_FOR_STANDARD / 4)
    with blaming(pattern.source):
        d = axis.spacing(values, observed.x[reached])
    ends = (
        (max(d.min(), _SHORTEST_D), d.max())
        if whole
        else _spacings_to_fit(d, matched, is_standard, pattern.source)
    )
    low, high = request.selection.range or (axis.time(values, end) for end in ends)
    inside = (observed.x[reached] >= low) & (observed.x[reached] <= high)
    seen = Pattern(d[inside], observed.intensity[reached][inside], axis=_IN_D), _IN_D, 1.0
    if not (is_standard or guess or whole):
        notes += matched.scale_cells(*seen)
    if (match := matched.score(*seen)) < 0 and not whole:
        notes.append("The reflections do not explain the peaks. Check `phases=`, and the instrument's bank.")
    if is_standard and not any(phase.certified for phase in phases):
        # Its cell is refined, so difc cannot be.
        table["difc"] = values[axis.difc]
    scan = {"scan": 1} if frames > 1 and not request.selection.scan else {}
    return Setup(
        pattern=scan
        | {"axis": None if pattern.axis else TIME.name, "range": [math.floor(low), math.ceil(high)]},
        instrument=table,
        background={"degree": _DEGREE},
        is_calibrated=bool(file),
        phases=matched.phases,
        strong=matched.strong(*seen),
        match=match,
        guess=guess,
        notes=notes,
        remarks={"pattern.range": "µs", "instrument.difc": "µs/Å", "instrument.two_theta": "of the bank"},
        hints={"pattern": ["exclude = [[21400, 21700]]"]},
        observed=observed,
    )


def _axis_of(request: Request, table: dict[str, Any]) -> tuple[TimeOfFlight, dict[str, float]]:
    document = Document("", request.out, request.files, {"instrument": table})
    axis = read_instrument(document.root.section("instrument")).axis
    if not isinstance(axis, TimeOfFlight):
        cause = "it has a wavelength, and the pattern is time of flight"
        raise InputError(f"{request.instrument}: {cause}. Give the file of its bank.")
    return axis, first_values(document.parameters)


def _text_of(request: Request, file: Path) -> str:
    return request.files.get(as_seen_from(request.out, file)) or read_text(file)


def _named_file(pattern: Pattern) -> Path | None:
    """The instrument file that a GSAS pattern names, if it lies beside it."""
    name = str(pattern.metadata.get("instrument_file", "")).replace("\\", "/").rpartition("/")[2]
    try:
        file = Path(pattern.source).parent / name
        return file if name and pattern.metadata.get("bank") in banks_in(read_text(file)) else None
    except (InputError, OSError, ValueError):
        return None


def _from_file(request: Request, file: Path, pattern: Pattern) -> dict[str, Any]:
    table: dict[str, Any] = {"file": as_seen_from(request.out, file)}
    if len(banks := banks_in(_text_of(request, file))) < 2:
        return table
    if (bank := pattern.metadata.get("bank") if request.bank is None else request.bank) not in banks:
        raise InputError(f"{file}: it has the banks {', '.join(map(str, banks))}. Choose one with `bank=`.")
    return table | {"bank": bank}


def _from_pattern(
    pattern: Pattern, phases: list[Array], is_standard: bool
) -> tuple[dict[str, Any], str | None]:
    difc, guess = pattern.metadata.get("difc"), None
    if not isinstance(difc, int | float) or not _DIFC_LIMITS[0] < difc < _DIFC_LIMITS[1]:
        difc = _difc_of_peaks(pattern, phases)
        guess = f"The file gives no difc: took {difc:g} µs/Å, which puts the peaks on the reflections."
        guess += "" if is_standard else " The cell is then not measured. Give `instrument=`."
    table: dict[str, Any] = {"difc": {"start": difc} if is_standard else difc}
    angle = pattern.metadata.get("bank_angle")
    if isinstance(angle, int | float) and 0 < abs(angle) <= ANGLE.highest:
        table["two_theta"] = abs(angle)
    return table, guess


def _difc_of_peaks(pattern: Pattern, phases: list[Array]) -> float:
    # With times taken for d, every 1/d is too small by the factor difc.
    peaks, logs = peak_matching.strongest_peaks(pattern), np.log(np.geomspace(*_DIFC_LIMITS, 6000))
    ratios = [peak_matching.likelihoods(peaks, phase, _IN_D, 1.0, logs) for phase in phases]
    scores = peak_matching.scores(np.max(ratios or [np.zeros((1, len(peaks.x)))], axis=0))
    if scores.max() < peak_matching.PLAIN_MATCH:
        raise InputError(
            f"{pattern.source}: the file gives no difc, and none puts the peaks on the reflections. Check "
            "`phases=`, or give the bank's file as `instrument=`."
        )
    return float(f"{math.exp(logs[scores.argmax()]):.4g}")


def _spacings_to_fit(
    measured: Array, phases: PhasesOnPeaks, is_standard: bool, source: str
) -> tuple[float, float]:
    d = np.sort(10 / np.concatenate(phases.reflections))[::-1]
    first, last = measured.min(initial=np.inf), measured.max(initial=0.0)
    inside = d[(d >= first) & (d <= last)]
    if not len(inside):
        raise InputError(
            f"{source}: no reflection of {phases} lies in this range of times. Check `phases=`, `range=`, "
            "and that the instrument is this bank's."
        )
    low = max(first, min(_SHORTEST_FOR_STANDARD if is_standard else _SHORTEST_D, 0.5 * inside[0]))
    if not is_standard and len(inside := inside[inside >= low]) > _MOST_REFLECTIONS:
        # End in the widest gap near the limit.
        near = inside[_MOST_REFLECTIONS - 10 : _MOST_REFLECTIONS + 1]
        widest = int(np.diff(near).argmin())
        low = float(near[widest : widest + 2].mean())
    return low, min(last, _BEYOND_FIRST * inside[0])
