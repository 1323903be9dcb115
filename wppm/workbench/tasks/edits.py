"""What the user means by a switch, a slider or typing, as a change to a config's text."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from wppm.config.description import Config, parse_config
from wppm.core.confinement import admit
from wppm.core.errors import InputError
from wppm.core.names import named
from wppm.core.parameters import Parameter
from wppm.core.section import parse_toml
from wppm.refine.alternatives.tables import (
    material_of,
    thermal_table,
    usual_dislocations,
    with_free_anisotropy,
)
from wppm.workbench.frames import FOREIGN
from wppm.workbench.tasks.job import Job
from wppm.workbench.tasks.merging import merged
from wppm.workbench.tasks.profile_edits import profiles_edited
from wppm.workbench.tasks.shelf import Shelf


def edit(
    job: Job, path: str, text: str, intent: Mapping[str, Any], known: Any = None, kind: str = "fit"
) -> dict[str, Any]:
    """The text after one intent, without a fit. `known` has the values that the page showed.

    An intent that finds a mistake in the text already there is `blocked`: it can wait until that is mended.
    """
    admit(path)
    if "typed" in intent:
        return {"text": merged(intent["over"], text, intent["typed"])}
    try:
        parse_config(text, path) if kind == "fit" else parse_toml(text, path)
    except InputError:
        return {"blocked": True}
    if kind == "mwp":
        return {"text": profiles_edited(text, intent)}
    shelf, bare = Shelf.take_from(text)
    return {"text": shelf.under(_applied(parse_config(bare, path), intent, known or {}, shelf).text)}


def _applied(config: Config, intent: Mapping[str, Any], known: Mapping[str, float], shelf: Shelf) -> Config:
    match intent:
        case {"hold": str(name), "value": value}:
            if (parameter := config.parameters.get(name)) and parameter.free:
                shelf.keep_restraints(name, _restraints(parameter))
            return config.updated(setting(config, name, value, known))
        case {"free": str(name), "value": value}:
            if (parameter := config.parameters.get(name)) and parameter.free:
                return config
            return config.updated(_freed(config, name, value, shelf.take_restraints(name), known))
        case {"choose": str(key), "value": str(value)}:
            return _chosen(config, key, value)
        case {"switch": str(key), "on": bool(on)}:
            return _switched(config, key, on, intent, known, shelf)
        case {"exclude": list(region), "table": str(table)}:
            regions = _table(config, f"{table}exclude") or []
            return config.updated({f"{table}exclude": [*regions, region]})
        case {"include": list(region), "table": str(table)}:
            regions = [
                other for other in _table(config, f"{table}exclude") if sorted(other) != sorted(region)
            ]
            return config.updated({f"{table}exclude": regions or None})
        case {"end": 0 | 1 as end, "range": [_, _] as shown, "table": str(table)}:
            ends = _table(config, f"{table}range") or list(shown)
            ends[end] = shown[end]
            return config.updated({f"{table}range": ends})
        case {"set": dict(changes)}:
            return config.updated(changes)
    raise InputError(FOREIGN)


def _restraints(parameter: Parameter) -> dict[str, Any]:
    """What the config says of a free parameter, besides its start."""
    low, high = parameter.bounded
    written = {
        "min": low and parameter.low,
        "max": high and parameter.high,
        "prior": parameter.prior or False,
    }
    return {key: value for key, value in written.items() if value is not False}


def _switched(
    config: Config, key: str, on: bool, intent: Mapping[str, Any], known: Mapping[str, float], shelf: Shelf
) -> Config:
    place, _, effect = key.rpartition(".")
    if on == (effect in _table(config, place)):
        return config
    if text := shelf.switch_on(config.text, key) if on else shelf.switch_off(config.text, key):
        return parse_config(text, config.path)
    if "burgers" not in intent:
        return config.updated(_effect(config, intent.get("phase", ""), effect, known))
    # The key of the first contrast factor depends on the crystal system.
    for contrast in ("c_h00", "c_hk0"):
        with suppress(InputError):
            return config.updated({key: {"burgers": intent["burgers"], contrast: intent["contrast"]}})
    return config.updated({key: {"burgers": intent["burgers"], "e1": intent["contrast"]}})


def _table(config: Config, name: str) -> Any:
    """What is written at a dotted key; an empty table if nothing is."""
    place = config.to_dict()
    parts = name.split(".")
    for part in parts if parts[0] in (*place, "instrument", "background") else ["phases", *parts]:
        place = place.get(part, {}) if isinstance(place, dict) else {}
    return place


def _freed(
    config: Config, name: str, value: float, restraints: Mapping[str, Any], known: Mapping[str, float]
) -> dict[str, Any]:
    low, high = restraints.get("min", -math.inf), restraints.get("max", math.inf)
    # A logarithm cannot start from 0.
    is_usable = value != 0 or name not in config.parameters or not config.parameters[name].log
    start = {"start": min(max(value, low), high)} if is_usable else {}
    return setting(config, name, start | dict(restraints), known)


def setting(config: Config, name: str, written: Any, known: Mapping[str, float]) -> dict[str, Any]:
    """The changes that set a parameter. An item of an implicit list needs the list written out first."""
    own = named(name)
    table = str(own.table)
    if own.table.path == ("size", "axis"):
        axis = [known[own.beside(index)] for index in "uvw"]
        axis = listed if len(listed := _table(config, table)) == 3 else axis
        axis["uvw".index(own.key)] = written
        return {table: axis}
    if own.role == "spline":
        return {f"{name}.2": written}
    if own.table.key == "volume_fractions" and not _table(config, table):
        bins: list[Any] = [{} for other in config.parameters if named(other).table == own.table]
        return {table: bins, name: written}
    if own.role not in ("coefficients", "lines", "reflections"):
        return {name: written}
    key, item, *rest = own.path
    # Each of several patterns has its own copy of a reflection, and the config one entry for all.
    owner = own.phase or str(own._replace(path=()))
    place = f"{owner}.{key}"
    listed = _table(config, place)
    changes: dict[str, Any] = {}
    numbers = list(dict.fromkeys(n.path[1] for n in map(named, known) if n.section == own.section))
    if key == "coefficients" and not listed:
        changes = {place: [{} for _ in numbers], f"{owner}.degree": None}
    elif key == "lines" and not listed:
        merged = next((e.instrument.table for e in config.experiments if e.instrument.name == owner), {})
        lines = merged.get("lines") or [{"wavelength": known[f"{place}.{n}.wavelength"]} for n in numbers]
        changes = {place: lines, f"{owner}.radiation": None}
    elif key == "reflections":
        if not listed:
            listed = changes[place] = [{"hkl": _indices(number)} for number in numbers]
        symmetry = next(phase for phase in config.phases if phase.name == owner).crystal.symmetry
        families = [symmetry.family((*entry["hkl"][:2], entry["hkl"][-1])) for entry in listed]
        first, second, third = _indices(item)
        item = str(families.index(symmetry.family((first, second, third))) + 1)
    return changes | {".".join([place, item, *rest]): written}


def _indices(label: str) -> list[int]:
    return [int(index.replace("m", "-")) for index in label.split("_")]


def _chosen(config: Config, key: str, value: str) -> Config:
    """Another shape or distribution, with those of the old one's keys that it takes."""
    place, _, last = key.rpartition(".")
    old = _table(config, place)
    kept = {name: entry for name, entry in old.items() if name in ("shape", "distribution")} | {last: value}
    if kept.get("distribution") == "mixture":
        kept |= {"first": {}, "second": {}}
    for name, entry in old.items():
        if name != last:
            with suppress(InputError):
                config.updated({place: kept | {name: entry}})
                kept[name] = entry
    return config.updated({place: kept})


def _effect(config: Config, name: str, effect: str, known: Mapping[str, float]) -> dict[str, Any]:
    """The table that switches an effect on, as `auto` would write it."""
    materials = {phase.name: material_of(phase, known) for phase in config.phases}
    if effect == "thermal":
        sizes = {phase: float(f"{known.get(f'{phase}.size.column_volume', 50):.2g}") for phase in materials}
        tables = [table for own in materials if (table := thermal_table(materials[own], own, sizes[own]))]
        if not tables:
            raise InputError(
                "Thermal scattering needs the atoms. In the config, write under [background]: "
                f'thermal = {{ phase = "{name}", file = "structure.cif", size = 20 }}.'
            )
        return {"background.thermal": tables[0] if len(tables) == 1 else tables}
    table = None
    if effect == "dislocations":
        table = usual_dislocations(materials[name]) or with_free_anisotropy(materials[name])
    return {f"phases.{name}.{effect}": table or {}}
