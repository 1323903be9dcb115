"""The patterns of one file that look along different directions, as the tables of one fit with a stress."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from wppm.autofit.first_config import Plan, plan_for
from wppm.autofit.request import Request, read_phases
from wppm.broadening.questions import Table
from wppm.core.errors import InputError
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.formats.reading import open_selected
from wppm.refine.alternatives.comparison import Progress
from wppm.refine.fit import fit

_FEWEST_SECTORS = 5
# A ring that the detector's edge cuts is of fewer and fewer pixels before it ends.
_EDGE = 0.02
_PROFILE = ("u", "w", "eta0")
_DEGREE = 17
# Beyond a micrometre no detector shows a size, and the fit would only wander.
_SIZE = {"median": {"max": 1000.0}, "sigma": 0.4}
_MOST_SCANS = 60
_TILTS, _AZIMUTHS = ("psi", "tilt", "chi"), ("phi", "azimuth")
_OFF_RIGHT_ANGLE = 10.0  # degrees


class Directions(ABC):
    """`stressed` are the phases but for the standard."""

    def __init__(self, plan: Plan, patterns: dict[str, Pattern]) -> None:
        self.plan, self.patterns, request = plan, patterns, plan.request
        plan.notes = [note for note in plan.notes if not note.startswith("No reflection explains")]
        self.standard = read_phases([own.phase])[0] if (own := request.internal_standard) else None
        self.stressed = [
            name for name in self.plan.materials if not self.standard or name != self.standard.name
        ]
        for name in self.stressed:
            if not self.plan.materials[name].elastic:
                raise InputError(
                    f"`stress=`: the elastic constants of {name} are not known. Leave it out, or write a "
                    f"config with [phases.{name}.stress] and its elastic."
                )

    @abstractmethod
    def tables(self, with_file: bool) -> Table: ...

    def phases(self, held: Table) -> Table:
        """`held` has the components that these directions cannot see."""
        phases = {}
        for name, table in self.plan.tables["phases"].items():
            if name in self.stressed:
                phases[name] = table | {
                    "size": _SIZE,
                    "stress": {"elastic": self.plan.materials[name].elastic} | held,
                }
            elif self.standard:
                phases[name] = {"space_group": table["space_group"]} | self.standard.cell
                # Left free, a weak line of its own would take up the misfit of a strong one beside it.
                cif = self.plan.cifs.get(name)
                phases[name]["structure"] = {"file": cif} if cif else {"material": self.standard.name}
        return phases

    def fitted(self, tables: Table, notes: list[str], workers: int, progress: Progress | None) -> Result:
        (progress or str)(f"Fitting {len(self.patterns)} directions of {self.plan.request.pattern}")
        result = fit(self.plan.config(tables, notes), self.patterns, workers, advice=False)
        # What is said of one direction's residuals is said of them all.
        result.warnings = list({(one.code, one.parameter): one for one in result.warnings[::-1]}.values())
        result.summary = notes
        return result


def directions_in(request: Request) -> Directions:
    if request.library or request.blank:
        raise InputError("`stress=` takes no `library=` and no `blank=`. Name the phases with `phases=`.")
    return Image(request) if request.selection.integration else Scans(request)


class Scans(Directions):
    """Scans at tilts that their file states, or the two banks of an engineering diffractometer."""

    def __init__(self, request: Request) -> None:
        scans = []
        if not isinstance(request.pattern, Pattern):
            with open_selected(request.pattern, request.selection) as file:
                scans = [file.read(index) for index in range(len(file) * (len(file) <= _MOST_SCANS))]
        tilts = _stated(scans, _TILTS)
        self.are_banks = len(scans) == 2 and all("bank" in scan.metadata for scan in scans)
        if not (self.are_banks or len(set(np.abs(tilts).round(1))) > 2):
            raise InputError(
                "`stress=` needs a file with several directions: an image with its `poni=` and `sectors=`, "
                "two banks, or scans that state three or more tilts psi. Else give each [patterns.NAME] of a "
                "config its tilt and azimuth."
            )
        if request.internal_standard:
            raise InputError("`stress=` takes an `internal_standard=` only with images. Leave it out.")
        if self.are_banks and request.bank is not None:
            raise InputError("`stress=` fits both banks, each with its own instrument. Leave out `bank=`.")
        selections = (replace(request.selection, scan=number + 1) for number in range(len(scans)))
        self._plans = [plan_for(replace(request, selection=own), plain=True) for own in selections]
        turns = np.array(_stated(scans, _AZIMUTHS) or [0.0] * len(scans))
        self._angles = (
            [(90.0, 0.0), (90.0, 90.0)]
            if self.are_banks
            else list(zip(tilts, (turns - turns[0]).tolist(), strict=True))
        )
        kind = "bank" if self.are_banks else "scan"
        super().__init__(self._plans[0], {f"{kind}{number}": scan for number, scan in enumerate(scans, 1)})
        for plan in self._plans if self.are_banks else ():
            if (
                abs(abs(plan.config().experiments[0].instrument.table.get("two_theta", 0)) - 90)
                > _OFF_RIGHT_ANGLE
            ):
                raise InputError(
                    "`stress=` knows the directions only of two banks at ±90°. Give their `instrument=`, or "
                    "give each [patterns.NAME] of a config its tilt and azimuth."
                )

    def second_difc(self) -> Table:
        """The change that refines it, so that both banks see one cell."""
        start = self._plans[1].config().parameters["instrument.difc"].value
        return {"patterns.bank2.instrument.difc": {"start": start}}

    def tables(self, with_file: bool) -> Table:
        patterns, lead = {}, next(iter(self.patterns))
        for name, plan, (tilt, azimuth) in zip(self.patterns, self._plans, self._angles, strict=True):
            # An offset of its own would take up each direction's strain.
            instrument = {
                key: {"expr": f"patterns.{lead}.instrument.{key}"}
                if key in ("zero", "displacement") and name != lead
                else own
                for key, own in plan.tables["instrument"].items()
                if key in self.plan.tables["instrument"] or key not in ("zero", "displacement")
            }
            own = {key: one for key, one in plan.tables["pattern"].items() if with_file or key != "file"}
            patterns[name] = own | {"tilt": tilt, "azimuth": (azimuth + 180) % 360 - 180}
            patterns[name] |= {"instrument": instrument, "background": plan.tables["background"]}
        seen = len({round(azimuth) % 180 for _, azimuth in self._angles})
        return {"patterns": patterns, "phases": self.phases(dict.fromkeys(("yy", "xy")[seen - 1 :], 0.0))}


def _stated(scans: list[Pattern], names: tuple[str, ...]) -> list[float]:
    """The first of these metadata in which the scans differ; or nothing."""
    for name in names:
        values = [scan.metadata.get(name) for scan in scans]
        if all(isinstance(value, int | float) for value in values) and len(set(values)) > 1:
            return [float(value or 0.0) for value in values]
    return []


class Image(Directions):
    """Its sectors, with the plan that one of them gives."""

    def __init__(self, request: Request) -> None:
        self.sectors = _sectors(request)
        ends = {name: _end_of(pattern) for name, pattern in self.sectors.items()}
        widest = max(ends, key=ends.__getitem__)
        selection = replace(request.selection, scan=self.sectors[widest].metadata["sector"])
        plan = plan_for(replace(request, selection=selection), plain=True)
        low, high = plan.tables["pattern"]["range"]
        # Rings that few sectors reach add little.
        high = min(high, float(np.median(list(ends.values()))))
        self.ranges = {
            name: [low, round(min(high, end), 3)] for name, end in ends.items() if end > (low + high) / 2
        }
        patterns = {name: self.sectors[name] for name in self.ranges}
        super().__init__(plan, patterns)

    def tables(self, with_file: bool) -> Table:
        planned, lead = self.plan.tables, next(iter(self.ranges))
        common = {key: value for key, value in planned["pattern"].items() if with_file or key != "file"}
        patterns = {
            name: common
            | {"scan": self.sectors[name].metadata["sector"], "range": limits}
            | {"instrument": self._instrument(name, lead), "background": {"degree": _DEGREE}}
            for name, limits in self.ranges.items()
        }
        return {"patterns": patterns, "phases": self.phases({})}

    def _instrument(self, name: str, lead: str) -> Table:
        """The standard gives all sectors one zero, one error of the distance, and one profile."""

        def shared(key: str, start: Table) -> Table:
            return start if name == lead else {"expr": f"patterns.{lead}.instrument.{key}"}

        planned = self.plan.tables["instrument"]
        table = {key: value for key, value in planned.items() if key not in ("zero", "displacement")}
        table["positions"] = {"across": self._off_centre(name, lead)}
        if self.standard:
            table["zero"] = shared("zero", {"start": 0.0})
            table["positions"]["along"] = shared("positions.along", {"start": 0.0})
        if self.standard and "file" not in table:
            table["profile"] = {key: shared(f"profile.{key}", {}) for key in _PROFILE}
        return table

    def _off_centre(self, name: str, lead: str) -> Table:
        """A shift of the beam's centre moves the rings by a sine of the azimuth, which two sectors fix."""

        def sine(one: str, other: str) -> float:
            first, second = (self.sectors[own].metadata["azimuth"] for own in (one, other))
            return math.sin(math.radians(second - first))

        across = max(self.ranges, key=lambda other: round(abs(sine(lead, other)), 9))
        if name in (lead, across):
            return {"start": 0.0}
        shares = {lead: sine(name, across), across: sine(lead, name)}
        terms = (
            f"{share / sine(lead, across):+.6f} * patterns.{own}.instrument.positions.across"
            for own, share in shares.items()
        )
        return {"expr": " ".join(terms).removeprefix("+")}


def _sectors(request: Request) -> dict[str, Pattern]:
    """Those in which the detector has pixels."""
    image, source = request.selection.integration, request.pattern
    if not image or image.sectors < _FEWEST_SECTORS or isinstance(source, Pattern):
        raise InputError(
            f"`stress=` needs an image's file, and `sectors=` of {_FEWEST_SECTORS} or more. Give both."
        )
    found = {}
    with open_selected(source, request.selection) as file:
        if len(file) > image.sectors:
            raise InputError(
                f"{source}: `stress=` takes one image in each file, and this has several. Split it."
            )
        for index in range(image.sectors):
            try:
                found[f"sector{index + 1}"] = file.read(index)
            except InputError:
                continue
    if len({round(one.metadata["azimuth"] % 180, 6) for one in found.values()}) < 3:
        raise InputError(f"{source}: the detector covers too few directions for a stress. Raise `sectors=`.")
    return found


def _end_of(pattern: Pattern) -> float:
    """Beyond a round plate, an image holds zeros."""
    return float(pattern.x[pattern.intensity != 0].max(initial=0.0)) * (1 - _EDGE)
