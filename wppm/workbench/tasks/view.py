"""A config and its fit, as the page shows them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np

from wppm.config.description import Config
from wppm.config.experiment import Experiment
from wppm.core.arrays import Values
from wppm.core.declarations import quantity_of
from wppm.core.errors import InputError
from wppm.core.findings import hidden
from wppm.core.observations import observe
from wppm.core.pattern import Pattern
from wppm.core.result import Curves, Result, known
from wppm.report.answer import answers, worries
from wppm.report.numbers import shown_unit
from wppm.workbench.tasks.panels import effect_panels
from wppm.workbench.tasks.wording import as_fields, worded_warnings


def fields_of(units: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    return {name: quantity_of(name)._asdict() | {"unit": shown_unit(unit)} for name, unit in units.items()}


def _worries(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """In a report's order and words, each with the change to the config that it advises."""
    for worry in worries(result):
        fixes = {one["message"]: one.get("fix") for one in result["warnings"] if one["code"] == worry.code}
        # The headline has its own line on the choice of model.
        messages = () if worry.code == "one-model" else (worry.message, *worry.others)
        for message, fix in zip(messages, chain(fixes.values(), repeat(None)), strict=False):
            yield {"code": worry.code, "severity": worry.severity, "message": as_fields(message), "fix": fix}


def values_view(result: Mapping[str, Any]) -> dict[str, Any]:
    """From the JSON of a fit or of mwp."""
    warnings = [(warning["code"], warning["parameter"]) for warning in result["warnings"]]
    shown: dict[str, Any] = dict(result, warnings=worded_warnings(result["warnings"]))
    if "summary" in result:
        shown["summary"] = [as_fields(line) for line in result["summary"]]
    for group in ("parameters", "derived") if warnings else ():
        shown[group] = {
            name: e | {"hidden": "void" in e and hidden(warnings, name, "limit" in e or "interval" in e)}
            for name, e in result[group].items()
        }
    entries = shown["parameters"] | shown["derived"] | shown["parameters"]
    return {
        "result": shown,
        "fields": fields_of({name: entry["unit"] for name, entry in entries.items()}),
        "answers": [answer._asdict() for answer in answers(result)],
        "worries": list(_worries(result)),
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
