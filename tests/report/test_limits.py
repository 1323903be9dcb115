import pytest

import wppm

LINES = {"pattern": {"range": [38.0, 100.0], "step": 0.05}, "background": {"coefficients": [200.0]}}
CONTRAST = {"burgers": 0.25, "c_h00": 0.26, "q": 1.8, "re": 30.0}


def nickel(size, rho):
    return {"space_group": "Fm-3m", "a": 3.524, "size": size, "dislocations": CONTRAST | {"rho": rho}}


def fitted(instrument, **others):
    true = {
        "instrument": {"wavelength": 1.54},
        "phases": {"Ni": nickel({"median": 30.0, "sigma": 0.3}, 3e15)},
    }
    pattern = wppm.simulate(wppm.load_config(LINES | true), noise=1)
    phases = {"Ni": nickel({}, {}), **others}
    return wppm.fit(
        wppm.load_config({"instrument": {"wavelength": 1.54} | instrument, "phases": phases}), pattern
    )


def words_of(name, result):
    """But for the systematic error, which a limit does not show."""
    lines = (line.partition(" (±")[0].split() for line in repr(result).splitlines())
    return next(words[1:] for words in lines if words[0] == name)


def test_without_an_instrument_size_and_strain_are_shown_as_limits():
    bare, known = fitted({}), fitted({"profile": {}})
    for name, sign, side in (("Ni.size.column_volume", ">", -1), ("Ni.dislocations.rho", "<", 1)):
        shown, limit, _ = words_of(name, bare)
        assert shown == sign and float(limit) == pytest.approx(bare[name].limit.value, rel=0.05)
        assert side * (bare[name].limit.value - known[name].value) > 0 and "±" in words_of(name, known)
    assert "length) >" in bare.plot().get_suptitle() and "length) >" not in known.plot().get_suptitle()


def test_the_values_of_an_absent_phase_are_not_shown():
    result = fitted({"profile": {}}, W={"space_group": "Im-3m", "a": 3.165, "size": {"sigma": 0.3}})
    assert result.warnings[0].code == "phase-absent" and "W.size.median" in result
    assert "W.size" not in result._repr_html_() and "Ni.size" in result._repr_html_()
