"""`init` and `auto` on a time-of-flight bank."""

import tomllib

import numpy as np
import pytest

import wppm
from wppm.autofit.first_config import plan_for
from wppm.autofit.request import Request

PULSE = {"alpha1": 0.5, "beta0": 0.04, "sig1": 150.0, "gam1": 2.0}
IRF = """\
! Bank {bank}
D2TOF  {difc}  0.0  0.0
SIGMA  0.0  150.0  0.0
GAMMA  0.0  2.0  0.0
ALFBE  0.0  0.04  0.5  0.0
END
"""
NICKEL = {
    "space_group": "Fm-3m",
    "a": 3.524,
    "size": {"median": 50.0, "sigma": 0.3},
    "dislocations": {"rho": 2e15, "burgers": 0.249, "c_h00": 0.264, "q": 1.8, "wilkens_m": 2.0},
}


def measured(phase, **metadata):
    """With an incident spectrum that evens out the lines."""
    tables = {
        "pattern": {"range": [9000, 55000], "step": 8.0},
        "instrument": {"difc": 16000.0, "pulse": PULSE},
    }
    made = wppm.simulate(wppm.load_config(tables | {"phases": {"p": phase}}))
    lines = made.intensity / made.x**3
    counts = np.random.default_rng(0).poisson(2e4 * lines / lines.max() + 100)
    return wppm.Pattern(made.x, counts, axis="tof", metadata=metadata)


@pytest.fixture
def banks(tmp_path):
    file = tmp_path / "banks.irf"
    file.write_text(IRF.format(bank=1, difc=7000.0) + IRF.format(bank=2, difc=16000.0))
    return file


def test_the_bank_is_the_patterns_unless_one_is_named(banks):
    def planned(pattern, **options):
        request = Request(pattern, ["Ni"], banks.with_name("c.toml"), instrument=banks, **options)
        return tomllib.loads(plan_for(request).config().text)

    tables = planned(measured(NICKEL, bank=2))
    assert tables["instrument"] == {"file": "banks.irf", "bank": 2}
    assert tables["pattern"]["range"] == pytest.approx([9000, 1.15 * 16000 * 3.524 / 3**0.5], abs=20)
    assert planned(measured(NICKEL), bank=2) == tables
    made, both = measured(NICKEL), banks.with_name("both.gsa")
    rows = "".join(f"{x} {y} {y**0.5}\n" for x, y in zip(made.x, made.intensity, strict=True))
    heading = f"{len(made)} {len(made)} SLOG 9000 55000 0.001 0 FXYE"
    both.write_text(f"Nickel\nBANK 1 {heading}\n{rows}BANK 2 {heading}\n{rows}")
    assert planned(both, bank=2)["pattern"]["scan"] == 2
    with pytest.raises(wppm.InputError, match=r"banks 1, 2. Choose one with `bank=`"):
        planned(measured(NICKEL))
    with pytest.raises(wppm.InputError, match=r"time-of-flight neutrons. Leave out `radiation=`"):
        planned(measured(NICKEL, bank=2), radiation="CuKa")


def test_auto_needs_no_more_than_a_standard():
    silicon = measured({"space_group": "Fd-3m", "a": 5.43114})
    result = wppm.auto(measured(NICKEL), "Ni", standard=silicon)
    assert result["Ni.a"].value == pytest.approx(3.524, abs=3e-4)
    rho, column = result["Ni.dislocations.rho"], result["Ni.size.column_volume"]
    assert abs(rho.value - 2e15) < 3 * rho.uncertainty < 2e15
    assert column.value == pytest.approx(0.75 * 50 * np.exp(3.5 * 0.3**2), rel=0.05)


def test_a_load_is_not_taken_for_broadening(banks):
    shifts = {(1, 1, 1): 30.0, (2, 0, 0): 60.0, (2, 2, 0): 25.0, (3, 1, 1): 28.0, (2, 2, 2): 15.0}
    shifts |= {(4, 0, 0): 30.0, (3, 3, 1): 14.0, (4, 2, 0): 19.0}
    loaded = NICKEL | {"reflections": [{"hkl": list(hkl), "shift": shift} for hkl, shift in shifts.items()]}
    result = wppm.auto(measured(loaded), "Ni", banks, bank=2, range=[12000, 38000])
    assert "a lattice strain for each reflection" in result.summary[0]
    assert "faults" not in result.summary[0]
    assert result["Ni.reflections.2_0_0.d"].value == pytest.approx(3.524 / 2 + 60 / 16000, abs=5e-5)
    assert result["Ni.dislocations.rho"].value == pytest.approx(2e15, rel=0.25)


def test_another_banks_instrument_is_noticed(banks):
    config = wppm.load_config({"instrument": {"file": str(banks), "bank": 2}, "phases": {"Ni": NICKEL}})
    codes = [{w.code for w in wppm.fit(config, measured(NICKEL, bank=n)).warnings} for n in (1, 2, 3)]
    assert ["bank-mismatch" in own for own in codes] == [False, False, True]
