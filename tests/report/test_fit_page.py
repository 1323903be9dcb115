"""The report of one fit, and the values to quote that it shares with the other front ends."""

import copy
import re

import numpy as np
import pytest

import wppm
from wppm.core.findings import Finding
from wppm.core.result import Estimate, PhaseFound
from wppm.report.answer import answers, worries
from wppm.report.plot import root_ticks
from wppm.report.terminal import print_report

NAME = "<img src=x onerror=alert(1)>" + "long" * 30
TUBE = {"wavelength": 1.54, "profile": {"w": 0.004}}
LINES = {"burgers": 0.25, "c_h00": 0.26, "q": 1.8, "re": 30.0}


@pytest.fixture(scope="module")
def mixture():
    def phases(copper, silicon, size, rho):
        deformed = {"size": {"sigma": 0.3} | size, "dislocations": LINES | {"rho": rho}}
        return {
            "Cu": {"structure": {"material": "Cu", "b_iso": 0.5} | copper} | deformed,
            "Si": {"structure": {"material": "Si", "b_iso": 0.5} | silicon},
        }

    true = {"pattern": {"range": [25.0, 100.0], "step": 0.05}, "background": {"coefficients": [200.0]}}
    true |= {"instrument": TUBE, "phases": phases({"scale": 0.01}, {"scale": 0.001}, {"median": 30.0}, 3e15)}
    pattern = wppm.simulate(wppm.load_config(true), noise=1)
    result = wppm.fit(
        wppm.load_config({"instrument": TUBE, "phases": phases({}, {}, {}, {})}), pattern, advice=False
    )
    result.title = NAME
    result.phases = [PhaseFound(name, name, NAME, name != "W") for name in ("Cu", "Si", "W")]
    result.derived["W.structure.weight_fraction"] = Estimate(0.0, None, "")
    result.derived["W.structure.detection_limit"] = Estimate(0.00189, None, "")
    result.warnings = [Finding("poor-fit", None, f"Pattern {n} {NAME} fits badly.") for n in range(4)]
    return result


def test_the_answers_are_few_and_in_plain_words(mixture):
    found = {one.name: one for one in answers(mixture.to_dict())}
    assert list(found) == [
        "Cu.structure.weight_fraction",
        "Cu.size.column_volume",
        "Cu.dislocations.rho",
        "Si.structure.weight_fraction",
        "W.structure.weight_fraction",
    ]
    share, size, rho, _, absent = found.values()
    for one, factor in ((share, 100), (size, 1), (rho, 1e-15)):
        value, uncertainty = map(float, re.findall(r"[\d.]+", one.text)[:2])
        assert uncertainty == pytest.approx(factor * mixture[one.name].uncertainty, rel=0.05)
        assert value == pytest.approx(factor * mixture[one.name].value, abs=0.06 * uncertainty)
    assert size.label.startswith("Crystallite size") and rho.text.endswith("× 10¹⁵") and rho.systematic
    assert (share.unit, str(absent)) == ("%", "absent, under 0.19 %")


def test_a_value_in_doubt_says_so_and_the_worst_worry_comes_first(mixture):
    result = copy.copy(mixture)
    name = "Cu.size.column_volume"
    result.warnings = [Finding("at-bound", name, f"{name} is stuck."), *result.warnings]
    assert [one.doubt for one in answers(result.to_dict())[:3]] == ["", "at-bound", ""]
    poor, bound, model = worries(result.to_dict())
    assert (poor.severity, len(poor.others), bound.severity, model.code) == ("bias", 3, "limit", "one-model")
    assert bound.message == "Crystallite size (column length) of Cu is stuck."


def test_the_terminal_heads_each_column_and_gives_an_absent_phase_once(mixture, capsys):
    print_report(mixture)
    out = capsys.readouterr().out
    assert re.search(r"(?m)^Phase +Formula +Weight % +Volume %$", out) and "W.structure" not in out
    assert out.index("absent (under 0.19)") < out.index("Crystallite size") < out.index("χ²")


def test_each_phase_has_its_curve_and_no_height_tells_its_amount(mixture):
    figure = mixture.plot()
    top, lanes = figure.axes[:2]
    assert [label.get_text() for label in lanes.get_yticklabels()] == ["Cu", "Si"]
    tops = [line.get_xydata()[np.nanargmax(line.get_ydata())] for line in lanes.lines]
    np.testing.assert_allclose(tops, [[43.3, 0.45], [28.4, -0.55]], atol=0.1)
    assert "W: weight fraction absent, under 0.19 %" in figure.get_suptitle()
    assert {f"{tick:e}"[:8] for tick in (*top.get_yticks(), *root_ticks(0, 7e-3))} <= {
        f"{n}.000000" for n in "125"
    }


def test_the_page_leads_with_the_answer_and_fits_any_screen(mixture, browser, tmp_path):
    mixture.write_report(tmp_path / "fit.html")
    browser.open(tmp_path / "fit.html")
    sections = browser.value("[...document.querySelectorAll('section')].map((section) => section.id)")
    assert sections[:3] == ["answer", "worries", "fit"]
    assert browser.value("document.getElementById('worries').getBoundingClientRect().top") < 700
    lead = browser.text("answer")
    assert all(one.label + str(one) in lead for one in answers(mixture.to_dict()))
    assert "systematic" in lead and "χ²" not in lead and "Cu.size" not in lead
    assert NAME in browser.text("worries") and browser.errors == []

    browser.resize(390)
    assert browser.cut_off(".wide[tabindex]") == []
    assert browser.value("document.documentElement.scrollWidth") <= 390
    browser.resize(680, "print")
    assert browser.cut_off() == []
    assert browser.value("[...document.querySelectorAll('details *')].every((e) => e.checkVisibility())")
