"""Every parameter that the page shows can be held and freed, whether the config writes it or not."""

import re
import tomllib

import numpy as np
import pytest

import wppm
from wppm.config.description import parse_config
from wppm.workbench.tasks.dragging import follow
from wppm.workbench.tasks.edits import edit
from wppm.workbench.tasks.merging import merged

TABLES = {
    "pattern": {"range": [40.0, 80.0], "step": 0.1},
    "instrument": {"radiation": "CuKa", "profile": {"w": 0.01}},
    "phases": {"Cu": {"space_group": "Fm-3m", "a": 3.615, "size": {"median": 20, "sigma": 0.3}}},
}


def apply(config, intent, known=None):
    return parse_config(edit(None, "c.toml", config.text, intent, known)["text"], "c.toml")


def values(config, pattern):
    result = wppm.fit(config, pattern, advice=False, time_limit=0)
    return result, {name: entry.value for name, entry in result.parameters.items()}


@pytest.fixture(scope="module")
def plain():
    config = wppm.load_config(TABLES)
    return config, wppm.simulate(config.updated({"background.coefficients": [50]}), noise=1)


@pytest.mark.parametrize(
    "changes",
    [
        {"background": {"degree": 1, "peaks": [{"position": 60}]}},
        {"background": {"spline": [[40, 50], [60, 50], [80, 50]]}, "Cu.size.shape": "cylinder"},
        {"Cu.size": {"distribution": "histogram", "bins": 3}},
        {"Cu.reflections": [{"hkl": [0, 0, 2]}, {"hkl": [1, 1, -1]}], "Cu.free_shifts": True},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_hold_and_free(plain, changes):
    config, pattern = plain[0].updated(changes), plain[1]
    known = values(config, pattern)[1]
    # One of each list is enough. The last index of an axis, and the smoothing, cannot be refined.
    names = {
        re.sub(r"[\d_]+", "", name): name
        for name in known
        if name not in ("Cu.size.axis.w", "Cu.size.smoothing")
    }
    for name in (name for name in names.values() if name.count(".") > 1):
        held = apply(config, {"hold": name, "value": known[name]}, known)
        freed = apply(held, {"free": name, "value": known[name]}, known)
        if name in config.parameters:
            assert (held.parameters[name].value, held.parameters[name].free) == (known[name], False)
            assert freed.parameters[name].free
        else:
            assert [values(one, pattern)[0][name].held for one in (held, freed)] == [True, False]


def test_another_distribution_keeps_the_keys_that_it_takes(plain):
    config = plain[0].updated({"Cu.size.shape": "ellipsoid", "Cu.size.aspect_ratio": 2})
    gamma = apply(config, {"choose": "phases.Cu.size.distribution", "value": "gamma"}, {})
    assert gamma.to_dict()["phases"]["Cu"]["size"] == {
        "shape": "ellipsoid",
        "aspect_ratio": 2,
        "distribution": "gamma",
    }


@pytest.mark.parametrize("effect", ["dislocations", "thermal", "faults", "microstrain"])
def test_an_effect_is_switched_on_with_its_constants(plain, effect):
    key = "background.thermal" if effect == "thermal" else f"phases.Cu.{effect}"
    config = apply(plain[0], {"switch": key, "on": True, "phase": "Cu"}, {"Cu.a": 3.615})
    assert any(f".{effect}." in name for name in values(config, plain[1])[1])


@pytest.mark.parametrize(
    "written",
    ["[phases.Cu.faults]  # From TEM.\ntwin = { max = 0.1 }\n", "faults = { twin = { max = 0.1 } }\n"],
)
def test_the_text_keeps_what_is_switched_off_and_the_restraints_of_held_values(written):
    size = "[phases.Cu.size]\nsigma = { start = 0.3, prior = [0.4, 0.2] }\n"
    start = '[instrument]\nradiation = "CuKa"\n[phases.Cu]\nspace_group = "Fm-3m"\na = 3.615\n'
    config = first = parse_config(start + written + size, "c.toml")
    config = apply(config, {"hold": "Cu.size.sigma", "value": 0.2})
    config = apply(config, {"hold": "Cu.size.sigma", "value": 0.25})
    for effect in ("faults", "size", "faults"):
        config = apply(config, {"switch": f"phases.Cu.{effect}", "on": False})
    assert list(config.to_dict()["phases"]["Cu"]) == ["space_group", "a"]
    for effect in ("size", "faults"):
        config = apply(config, {"switch": f"phases.Cu.{effect}", "on": True})
    config = apply(config, {"free": "Cu.size.sigma", "value": 0.3})
    assert config.to_dict() == first.to_dict()
    assert re.findall("#.*", config.text) == re.findall("#.*", written)


@pytest.mark.parametrize(
    ("controlled", "typed", "both"),
    [
        ("t = { a = 5, b = 2 }", "t = { a = 1, b = 7 }", "t = { a = 5, b = 7 }"),
        ("t = { a = 5, b = 2 }", "t = { a = 6, b = 2 }", "t = { a = 6, b = 2 }"),
        ("t = { a = 1, b = 2 }\n[u]", "t = { a = 1, b = 2 }\nv = 3", "t = { a = 1, b = 2 }\nv = 3\n[u]"),
        ("t = { a = 1, b = 2 }\n[u]\nv = 1", "[u]\nw = 2\n[t]\na = 1", "u = { v = 1, w = 2 }\nt.a = 1"),
        ("t = { b = 2 }", "t.a = 1\nt.b = 3", "t.b = 3"),
    ],
)
def test_typing_and_a_control_are_merged(controlled, typed, both):
    text = merged("t = { a = 1, b = 2 }\n", f"{controlled}\n", f"# Typed.\n{typed}\n")
    assert (tomllib.loads(text), text.startswith("# Typed.")) == (tomllib.loads(both), True)


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("Cu.size.median", [19, 16, 14]),
        ("Cu.a", [3.615, 3.6155, 3.616]),
        ("instrument.zero", [0.0, 0.01, 0.02]),
        ("background.coefficients.0", [50, 52, 55]),
    ],
)
def test_a_drag_ends_where_a_fit_does(plain, tmp_path, name, steps):
    np.savetxt(file := tmp_path / "p.xy", np.column_stack([plain[1].x, plain[1].intensity]))
    config = plain[0].updated({"pattern": {"file": file}, "Cu.size.sigma": {"start": 0.3}})
    known = {own: entry.value for own, entry in wppm.fit(config, advice=False).parameters.items()}
    for value in steps:
        (curves,) = follow(None, name, "c.toml", config.text, name, value, known)["patterns"]
    numbers = follow(None, name, "c.toml", config.text, name, value, known, numbers=True)["result"]
    held = wppm.fit(apply(config, {"hold": name, "value": value}, known), advice=False)
    assert np.abs((curves["calculated"] - held.curves[0].calculated) / curves["sigma"]).max() < 0.3
    assert (numbers["parameters"][name]["value"], numbers["parameters"][name]["held"]) == (value, True)
    sigma = held["Cu.size.sigma"]
    assert numbers["parameters"]["Cu.size.sigma"]["value"] == pytest.approx(sigma.value, abs=0.1 * sigma.esd)
