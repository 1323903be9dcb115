"""A config and its fit, as the page shows them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wppm.config.description import Config
from wppm.config.experiment import Experiment
from wppm.core.arrays import Values
from wppm.core.declarations import quantity_of
from wppm.core.errors import InputError
from wppm.core.findings import hidden
from wppm.core.names import named
from wppm.core.observations import observe
from wppm.core.pattern import Pattern
from wppm.core.result import Curves, Result, known
from wppm.report.numbers import shown_unit
from wppm.report.shown import to_quote
from wppm.workbench.tasks.panels import effect_panels
from wppm.workbench.tasks.wording import as_fields, worded_warnings


def fields_of(units: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    return {name: quantity_of(name)._asdict() | {"unit": shown_unit(unit)} for name, unit in units.items()}


def entries_of(result: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters and derived values of a result's JSON."""
    return result["parameters"] | result["derived"] | result["parameters"]


def headline_names(names: Iterable[str]) -> list[str]:
    """What a specimen is measured for."""
    names = list(names)
    # Column lengths by area and M say little at a glance.
    found = [name for name in to_quote(names) if named(name).key not in ("column_area", "wilkens_m")]
    return found or [name for name in names if named(name).path == ("a",)]


def values_view(result: Mapping[str, Any]) -> dict[str, Any]:
    """From the JSON of a fit or of mwp."""
    warnings = [(warning["code"], warning["parameter"]) for warning in result["warnings"]]
    shown = dict(result, warnings=worded_warnings(result["warnings"]))
    if "summary" in result:
        shown["summary"] = [as_fields(line) for line in result["summary"]]
    for group in ("parameters", "derived") if warnings else ():
        shown[group] = {
            name: e | {"hidden": "void" in e and hidden(warnings, name, "limit" in e or "interval" in e)}
            for name, e in result[group].items()
        }
    entries = entries_of(shown)
    seen = (n for n, e in entries.items() if e["value"] or (e["esd"] and not e.get("held")))
    return {
        "result": shown,
        "fields": fields_of({name: entry["unit"] for name, entry in entries.items()}),
        "headline": headline_names(name for name in seen if not entries[name].get("hidden")),
    }


def config_view(config: Config) -> dict[str, Any]:
    return {"path": config.path.as_posix(), "text": config.text, "tables": config.to_dict()}


def numbers_view(result: Result, stored: Any = None) -> dict[str, Any]:
    """All of a fit but its patterns. `stored` replaces the result's JSON."""
    view = values_view(stored or result.to_dict())
    for name, parameter in result.config.parameters.items():
        if name in view["fields"]:
            view["fields"][name] |= {
                "limits": [known(parameter.low), known(parameter.high)],
                "step": known(parameter.step),
                "log": parameter.log,
                "tied": bool(parameter.tie),
            }
    return view | {"title": result.title, "panels": effect_panels(result, _values(result))}


def fit_view(result: Result, patterns: Mapping[str, Pattern] | None, stored: Any = None) -> dict[str, Any]:
    """Given the `patterns`, the points that were left out come too."""
    config: Config = result.config
    shown = [
        curves_view(curves) | _setting(experiment, curves, _values(result), patterns)
        for experiment, curves in zip(config.experiments, result.curves, strict=True)
    ]
    return config_view(config) | numbers_view(result, stored) | {"patterns": shown}


def _values(result: Result) -> dict[str, Any]:
    return {name: entry.value for name, entry in result.parameters.items()}


def curves_view(curves: Curves) -> dict[str, Any]:
    phases = [
        {
            "name": name,
            "ticks": np.asarray(ticks),
            "hkl": np.asarray(curves.hkl.get(name, ())).astype(int).tolist(),
            "curve": curves.phases.get(name),
        }
        for name, ticks in curves.ticks.items()
    ]
    columns = {
        key: getattr(curves, key) for key in ("name", "axis", "observed", "sigma", "calculated", "background")
    }
    return columns | {"x": curves.x, "phases": phases}


def _setting(
    experiment: Experiment, curves: Curves, values: Values, patterns: Mapping[str, Pattern] | None
) -> dict[str, Any]:
    """What of the file is fitted, and a table from the axis to g = 1/d, for the page's Q and d."""
    selection, instrument = experiment.selection, experiment.instrument
    setting: dict[str, Any] = {
        "table": experiment.prefix or "pattern.",
        "range": selection.range,
        "exclude": selection.exclude,
    }
    if patterns is None:
        return setting
    x = curves.x
    with suppress(InputError):
        wavelength = instrument.wavelength(values)
        whole = observe(patterns[experiment.name], replace(selection, range=None, exclude=()), wavelength)
        x = whole.x
        setting["whole"] = {"x": x, "observed": whole.intensity}
    low, high = instrument.axis.g_range(values, x[0], x[-1])
    g = np.geomspace(0.9 * low, min(1.1 * high, instrument.axis.greatest_g(values)), 2000)
    positions = np.real(instrument.axis.position(values, g))
    order = np.argsort(positions)
    return setting | {"spacings": {"x": positions[order], "g": g[order]}}
