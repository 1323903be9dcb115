"""A fit's model and conventions, as a paragraph for a paper."""

from collections.abc import Iterator
from typing import Any

from wppm.broadening.registry import SPECIMEN_EFFECTS
from wppm.broadening.stress import Stress
from wppm.config.description import Config
from wppm.config.experiment import Experiment
from wppm.config.phase import Phase
from wppm.core.names import Name, named
from wppm.core.result import Curves, Result
from wppm.core.version import __version__

_STATISTICS = {"chi2": "weighted least squares", "poisson": "Poisson maximum likelihood"}
_PROBES = {"xray": "X-rays", "neutron": "neutrons", "electron": "electrons"}
_TERMS = {
    "spline": "a spline",
    "decay": "an exponential decay",
    "small_angle": "small-angle scattering",
    "thermal": "first-order thermal diffuse scattering after Warren",
    "peaks": "humps or foreign peaks",
    "blank": "a measured blank",
}
_DESCRIBED = ("size", "dislocations", "microstrain", "faults", "stress")
_EFFECTS = {
    "grain_stress": "The stress differed from grain to grain, with a normal distribution.",
    "undeformed": "A share of the volume was undeformed; the size and the strain are those of the rest.",
    "composition": "A spread of composition gave a spread of the cell, alike in all directions.",
    "tetragonality": "One cube axis was stretched, each in a third of the volume; a is the mean edge.",
}
_GRAINS = {"kroner": "Kröner's", "voigt": "Voigt's", "reuss": "Reuss's"}
_PARTS = {
    "noise": "the counting noise",
    "misfit": "the misfit, judged with the reflections as the independent units",
    "instrument": "the instrument's calibration with an allowance on its width",
    "model": "the spread over the other models that the data do not exclude",
}


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def methods(result: Result) -> str:
    config: Config = result.config
    tables = config.to_dict()
    sentences = [
        f"Whole-powder-pattern modelling was done with wppm {__version__}, by "
        f"{_STATISTICS[result.statistic]} on {result.points} points with {result.free} refined parameters "
        f"(Rwp {result.rwp:.4f}, GoF {result.gof:.2f})."
    ]
    described = []
    for experiment, curves in zip(config.experiments, result.curves, strict=False):
        own = tables["patterns"][experiment.name] if experiment.name else tables
        described.append(list(_of_pattern(result, experiment, curves, own.get("background", {}))))
    # The sectors of an image differ in little but their names.
    if len(described) > 2 and all(one[1:] == described[0][1:] for one in described):
        others = f"The other {len(described) - 1} patterns were treated alike, each over its own range."
        described = [described[0], [others]]
    sentences += (sentence for own in described for sentence in own)
    for phase in config.phases:
        sentences += _of_phase(result, phase, tables["phases"][phase.name])
    if result.models:
        sentences.append(f"In all, {len(result.models)} models were compared.")
    parts = {part for entry in result.parameters.values() for part in entry.budget or ()}
    if parts:
        covered = "; ".join(words for part, words in _PARTS.items() if part in parts)
        sentences.append(f"Values are given ± one standard uncertainty, which combines {covered}.")
    if any(entry.systematic for entry in result.parameters.values()):
        sentences.append("The systematic error of the theory, which like specimens share, is given apart.")
    return " ".join(sentences)


def _of_pattern(
    result: Result, experiment: Experiment, curves: Curves, background: dict[str, Any]
) -> Iterator[str]:
    instrument, scale = experiment.instrument, curves.scale
    low, high = (scale.written(end) for end in curves.x[[0, -1]])
    wavelengths = _listed([f"{result[line.wavelength].value:.7g}" for line in instrument.lines])
    beam = _PROBES[instrument.probe] + (f" of {wavelengths} Å" if wavelengths else "")
    yield (
        f"The pattern{f' {experiment.name}' if experiment.name else ''} ({beam}) was fitted from "
        f"{scale.symbol} = {low} to {high}."
    )
    if instrument.effects:
        known = instrument.uncertainty
        source = "calibrated on a standard" if instrument.calibrated_range else "given"
        yield f"The instrumental profile was {source}, and its width taken as known to {known.width:.0%}."
    else:
        yield "No instrumental broadening was allowed for."
    polynomial = Name(experiment.name, "background", ("coefficients",))
    degree = sum(named(name).table == polynomial for name in result.parameters) - 1
    terms = [f"a Chebyshev polynomial of degree {degree}"] * (degree >= 0)
    yield (
        "The background was "
        f"{_listed(terms + [words for key, words in _TERMS.items() if key in background])}."
    )


def _of_structure(table: dict[str, Any]) -> Iterator[str]:
    if (texture := table.get("texture")) and "axis" in texture:
        planes = " ".join(f"{index:g}" for index in texture["axis"])
        yield f"Its texture followed March and Dollase, about ({planes})."
    elif texture:
        yield f"Its texture was a series of spherical harmonics to order {texture['order']}."
    if tolerance := table.get("tolerance"):
        yield f"Each intensity was restrained to the structure's within {tolerance:.0%}."
    if weighed := table.get("weighed"):
        yield f"It was an internal standard, weighed as {weighed:.4g} of the mass."


def _of_phase(result: Result, phase: Phase, table: dict[str, Any]) -> Iterator[str]:
    def value(key: str) -> float | None:
        return result[f"{phase.name}.{key}"].value if f"{phase.name}.{key}" in result else None

    intensities = "intensities from its structure" if phase.structure else "free intensities"
    yield f"{phase.name} ({phase.crystal.symmetry.name}) had {intensities}."
    yield from _of_structure(table.get("structure", {}))
    if (size := table.get("size")) is not None:
        yield (
            f"Its crystallites had the shape of a {size.get('shape', 'sphere').replace('_', ' ')} and a "
            f"{size.get('distribution', 'lognormal')} distribution of sizes; column_volume and "
            "column_area are the volume- and area-weighted mean column lengths over all directions."
        )
    if (lines := table.get("dislocations")) is not None:
        known = {
            "b": value("dislocations.burgers"),
            "C_h00": value("dislocations.c_h00"),
            "C_hk0": value("dislocations.c_hk0"),
        }
        given = [f"{name} = {number:.4g}{' nm' * (name == 'b')}" for name, number in known.items() if number]
        origin = f", from the elastic constants for {lines['slip']} slip" if "slip" in lines else ""
        yield (
            "Dislocations followed "
            f"{'Kaganer and Sabelfeld' if 'f_star' in lines and lines['f_star'] != 'wilkens' else 'Wilkens'}"
            f"{', with ' + _listed(given) if given else ''}{origin}; only ρ·b²·C̄ is measured. Re is "
            "such that f* tends to ln(Re/L), and M = Re·√ρ; MWP's Re* is Re/e², and PM2K's is 0.348·Re."
        )
        if "populations" in lines:
            kinds = [str(own.get("slip", name)) for name, own in lines["populations"].items()]
            yield f"They were independent populations ({_listed(kinds)}), of which ρ is the total."
        if "re_falloff" in lines:
            yield "Each reflection's Re fell as a power of g·b·√C̄."
        if "asymmetry" in lines:
            yield "Their lines were skewed by Groma's third-order term, continued so as to stay positive."
    if (strain := table.get("microstrain")) is not None:
        kind = "Isotropic" if strain.get("isotropic") else "Anisotropic"
        yield f"{kind} microstrain had a mean square displacement of a·L + b·L²."
    if "faults" in table:
        yield "Planar faults were independent and on one set of planes, with probabilities for each layer."
    if stray := (lines or {}).get("stray"):
        yield f"The contrast of each direction was restrained to the powder's within {stray:.0%}."
    yield from (sentence for key, sentence in _EFFECTS.items() if key in table)
    for crystal in (one.polycrystal for one in phase.effects if isinstance(one, Stress) and one.polycrystal):
        cell = "held" if all(result[name].held for name in phase.crystal.names) else "refined"
        yield f"Its stress had {_GRAINS[crystal.model]} elastic constants, with the unstressed cell {cell}."
    if plastic := table.get("stress", {}).get("plastic"):
        yield f"Each crystal direction had a mean strain of its own, restrained to 0 ± {plastic:g}."
    if others := [key for key in table if key in SPECIMEN_EFFECTS and key not in (*_DESCRIBED, *_EFFECTS)]:
        yield f"The model also had the terms {_listed(others)}, as the config states them."
