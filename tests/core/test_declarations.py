"""Every value and every warning is declared."""

import re
from pathlib import Path

import pytest

import wppm
from wppm.broadening.size.crystallites import DISTRIBUTIONS
from wppm.broadening.size.shapes import SHAPES
from wppm.core.declarations import all_quantities, all_warnings, declared_quantity, quantity_of
from wppm.core.findings import hidden, voids
from wppm.instrument.fundamental.optics import DECLARED
from wppm.instrument.time_of_flight import pulse
from wppm.instrument.two_theta import POSITIONS
from wppm.report.numbers import shown_unit

CUBIC = {"space_group": "Fm-3m", "a": 3.6}
HEXAGONAL = {"space_group": "P63/mmc", "a": 3.2, "c": 5.2}
TRICLINIC = {"space_group": "P-1", "a": 3, "b": 4, "c": 5, "alpha": 80, "beta": 85, "gamma": 95}
KIND = {"burgers": 0.25, "c_h00": 0.3}
PHASES = [
    *(CUBIC | {"size": {"shape": shape}} for shape in SHAPES),
    *(CUBIC | {"size": {"distribution": name}} for name in DISTRIBUTIONS),
    CUBIC | {"dislocations": {"burgers": 0.25, "c_h00": 0.3, "asymmetry": {}}, "faults": {"extrinsic": {}}},
    CUBIC | {"dislocations": {"slip": "fcc", "elastic": {"c11": 169, "c12": 122, "c44": 75}}},
    HEXAGONAL | {"dislocations": {"burgers": 0.3, "c_hk0": 0.2}, "faults": {}, "microstrain": {}},
    CUBIC | {"dislocations": {"populations": {"one": KIND, "two": KIND}}},
    CUBIC | {"size": {"shape": "cylinder", "axis": [{}, {}, 1]}},
    TRICLINIC | {"microstrain": {}},
    {"space_group": "Pm-3m", "a": 3.75, "size": {}, "antiphase": {}},
]
TUBE = {"radiation": "CuKa", "positions": dict.fromkeys(POSITIONS, 0)}
OPTICS = {key: {} for key in DECLARED if key not in ("divergence", "radius")} | {"radius": 200}
INSTRUMENTS = [
    {"radiation": "CuKa", "voigt": {}, "optics": OPTICS | {"tube_tails": {}}},
    {"radiation": "CuKa", "optics": {"radius": 200, "divergence": 1}},
    {"voltage": 200, "profile": {}},
    {"lines": [{"wavelength": 1.5, "width": 1e-4, "gaussian": 1e-4}, {"wavelength": 1.6}]},
    TUBE | {"profile": {"w": 0.003}, "axial": {}, "fcj": {}, "transparency": {}},
    *({"difc": 5000, "two_theta": 90, "pulse": {"shape": shape}} for shape in pulse.SHAPES),
]
BACKGROUND = {
    "decay": {},
    "small_angle": {"mean": 5},
    "spline": [20, 60],
    "peaks": [{"position": 40}],
    "thermal": {"element": "Cu", "size": 20},
}


def declared(instrument, phase, background=None):
    config = wppm.load_config(
        {"instrument": instrument, "background": background or {}, "phases": {"x1": phase}}
    )
    values = {name: p.value or p.guess or 1.0 for name, p in config.parameters.items()}
    return [
        *config.parameters,
        *(name for effect in config.phases[0].effects for name in effect.derived(values)),
    ]


def test_all_that_configs_declare_and_derive():
    names = [name for phase in PHASES for name in declared(TUBE, phase)]
    names += [name for instrument in INSTRUMENTS for name in declared(instrument, CUBIC)]
    names += declared(TUBE, CUBIC, BACKGROUND)
    assert len(set(names)) > 100
    assert {name for name in names if not declared_quantity(name)} == set()


def test_every_key_that_the_source_declares():
    paths = Path(wppm.__file__).parent.rglob("*.py")
    sources = "".join(path.read_text("utf-8") for path in paths if "classic" not in path.parts)
    keys = set(re.findall(r'\.(?:parameter|as_parameter|required)\(\s*"(\w+)"', sources))
    assert len(keys) > 30
    assert keys - {key.rpartition(".")[2] for key in all_quantities()} == set()


def test_every_warning_that_the_source_raises():
    sources = "".join(path.read_text("utf-8") for path in Path(wppm.__file__).parent.rglob("*.py"))
    raised = set(re.findall(r'Finding\(\s*"([a-z-]+)"', sources))
    assert len(raised) > 70
    assert raised - all_warnings().keys() == set()
    assert [code for code in all_warnings() if f'"{code}"' not in sources] == []
    assert {kind.voids for kind in all_warnings().values()} == {"-", "value", "table", "phase"}


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("alpha.a", "Cell edge a"),
        ("x.microstrain.a", "Random part a"),
        ("x.dislocations.e12", "Anisotropy E12"),
        ("x.size.second.median", "Median, second"),
        ("x.dislocations.populations.loops.rho", "Density ρ, loops"),
        ("patterns.b1.x2.reflections.1_0_m1.intensity", "Area 1 0 −1"),
        ("background.thermal.2.scale", "Thermal, scale, 2"),
        ("x.ripples.wave_height", "Ripples wave height"),
    ],
)
def test_labels(name, label):
    assert quantity_of(name).label == label


@pytest.mark.parametrize(
    ("code", "subject", "name", "is_void", "is_hidden"),
    [
        ("at-bound", "x.size.sigma", "x.size.sigma", True, False),
        ("at-bound", "x.size.sigma", "x.size.median", False, False),
        ("at-bound", "x.reflections.1_1_1.shift", "x.reflections.1_1_1.d", True, False),
        ("rho-re-runaway", "x.dislocations.rho", "x.dislocations.re", True, False),
        ("size-unresolved", "x.size.column_volume", "x.size.median", True, True),
        ("size-unresolved", "x.size.column_volume_axial", "x.size.column_volume_transverse", False, False),
        ("phase-absent", "x", "patterns.hot.x.reflections.1_1_1.shift", True, True),
        ("phase-absent", "x", "x.structure.weight_fraction", False, False),
        ("phase-absent", "x", "x2.a", False, False),
        ("from-a-later-version", "x", "x.a", False, False),
    ],
)
def test_what_a_warning_voids(code, subject, name, is_void, is_hidden):
    assert (voids(code, subject, name), hidden([(code, subject)], name)) == (is_void, is_hidden)


@pytest.mark.parametrize(
    ("unit", "shown"),
    [
        ("m^-2", "m⁻²"),
        ("deg^2", "deg²"),
        ("counts*deg", "counts·°"),
        ("µs^2/Å^4", "µs²/Å⁴"),
        ("Å^0.5/µs", "√Å/µs"),
    ],
)
def test_units(unit, shown):
    assert shown_unit(unit) == shown
