import json
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wppm
from archive.made_up import failed_row, fit_of, row_of, write
from report.test_export import frame as transforming
from wppm.archive.rows.row import FIELDS, Key, add_result, new_row
from wppm.archive.writer import Writer
from wppm.core.findings import Finding
from wppm.core.metadata import Measure
from wppm.core.result import Estimate
from wppm.report import campaign as page

MARKUP = "</script><img src=x onerror=document.title='run'><!--"


@pytest.fixture
def show(browser, cli, tmp_path):
    def report(rows):
        archive = write(tmp_path / "a.h5", rows, fold=False, together=100)
        assert cli("report", archive, "--out", tmp_path / "a.html").status == 0
        browser.open(tmp_path / "a.html")

    yield report
    assert browser.errors == []
    assert browser.requests == [(tmp_path / "a.html").as_uri()]


def shows(browser, source):
    browser.until(f"element('source').textContent == '{source}'")


def test_trend_waterfall_and_failures_lead_to_the_fit(browser, show):
    rows = [row_of(n) for n in range(120)]
    rows[5] = failed_row(5, "line 3 is not a number.")
    rows[6] = new_row("p6.xy", rows[6].key, "", [fit_of(6)[0]], "no point lies in the range.")
    show(rows)
    assert browser.text("counts") == "120 patterns: 118 converged, 0 not converged, 2 failed."

    assert browser.text("doubts") == "17 of the 118 converged are doubtful: at-bound 17."

    assert browser.value("[trends.along.name, trends.panels[0].name]") == ["temperature", "iron.a"]
    browser.value("var [first] = trends.panels, [trend] = first.curves")
    assert_allclose(browser.value("[trend.low[73], trend.high[73]]"), [2.87053, 2.87093], atol=1e-7)
    assert browser.value("trend.doubtful.slice(72, 75)") == [False, True, False]
    browser.mouse(".trend canvas", "[first.plot.px(373), first.plot.py(2.87073)]")
    shows(browser, "p73.xy")
    assert "iron.a2.87073 ± 0.00020Å" in browser.text("values")
    assert browser.text("warnings") == "at-bound (iron.a): It is <b>stuck</b>."
    curves = fit_of(73)[1].curves[0]
    for name in ("observed", "calculated", "background"):
        assert_allclose(browser.value(f"[...frame.parts[0].{name}]"), getattr(curves, name), atol=1.1)
    residual = (curves.observed - curves.calculated) / curves.sigma
    assert_allclose(browser.value("[...frame.parts[0].residual]"), residual, atol=0.07)

    browser.mouse("#fit", "[fitPlot.px(28), 50]", "[fitPlot.px(34), 50]")
    browser.until("residualPlot.x[0] > 27")
    assert_allclose(browser.value("residualPlot.x"), [28, 34], atol=0.2)

    brightest = """(() => {
        const { pen, box, xAt } = waterfallPlots[0][1];
        const green = pen.getImageData(box.left + 2, 50, box.width - 4, 1).data.filter((_, i) => i % 4 == 1);
        return xAt(box.left + 2 + green.indexOf(Math.max(...green)));
    })()"""
    assert np.abs(browser.value(brightest) - np.array([30.1, 47.1])).min() < 0.5
    browser.mouse("#waterfall-residual", "[300, waterfallPlots[1][1].py(100)]")
    shows(browser, "p100.xy")

    assert "p5.xyfailedline 3 is not a number." in browser.text("problems")
    browser.mouse("#problems tr:nth-child(3)", "[20, 8]")
    shows(browser, "p6.xy")
    assert browser.text("error") == "no point lies in the range."
    assert browser.value("frame.parts[0].observed.length") == 200


def test_names_and_metadata_stay_text(browser, show):
    times = [{MARKUP: MARKUP, "__proto__": 1.0, "time": f"2025-03-01T10:0{n}:00Z"} for n in range(2)]
    show([row_of(0, MARKUP, metadata=times[0]), row_of(1, metadata=times[1]), failed_row(2, MARKUP, MARKUP)])
    assert browser.text("source") == MARKUP
    assert browser.text("values").count(MARKUP) == browser.text("problems").count(MARKUP) == 2
    browser.choose("trend-x", MARKUP)
    browser.choose("trend-x", "time")
    browser.until("trends.along.name == 'time'")
    assert browser.value("[...trends.along.x.slice(0, 2)]") == [0, 60]
    assert browser.value("[document.images.length, document.title]") == [0, "a.h5"]


def test_a_large_campaign_has_the_curves_of_a_sample(browser, show, monkeypatch):
    for name, value in {"_POINT_BUDGET": 0, "_FEWEST_POINTS": 20, "_MOST_STORED": 500, "_SAMPLE": 20}.items():
        monkeypatch.setattr(page, name, value)
    good, rows = row_of(1, points=41), [failed_row(n) for n in range(1000)]
    for n in range(0, 1000, 2):
        rows[n] = replace(good, facts=good.facts | {"path": rows[n].key[0], "source": str(n)})
    show(rows)
    assert browser.value("document.querySelectorAll('main *').length") < 400
    assert "One pattern in 50 is drawn" in browser.text("waterfall-note")
    browser.choose("index", "998")
    shows(browser, "998")
    assert "2.87001" in browser.text("values")
    browser.mouse("#nearest", "[9, 9]")
    shows(browser, "950")
    assert browser.text("fit-note") == "Each point is the mean of 2 measured ones."
    means = fit_of(1, points=41)[1].calculated.reshape(-1, 2).mean(axis=1)
    assert_allclose(browser.value("[...frame.parts[0].calculated]"), means, atol=1)


@pytest.mark.parametrize("count", [0, 1])
def test_a_campaign_without_a_fit(browser, show, count):
    show([failed_row(0)][:count])
    assert browser.text("counts").endswith(f"0 converged, 0 not converged, {count} failed.")


def row_with(number, values, axis="two_theta", **metadata):
    pattern, result = fit_of(number, metadata=metadata)
    result.derived |= values
    result.curves[0] = replace(result.curves[0], axis=axis)
    row = new_row(f"p{number}.xy", Key(f"/data/p{number}.xy", 1), f"sum{number}", [pattern])
    add_result(row, result)
    return row


def loaded_rows():
    """Two banks under a rising stress. ρ is not known in the first frame, and is far off in the eighth."""
    for number in range(24):
        step, bank = divmod(number, 2)
        strain = 1e-4 * step * (1, -0.3)[bank]
        values = {
            f"iron.reflections.{hkl}.d": Estimate(d * (1 + compliance * strain), 2e-5, "Å")
            for hkl, d, compliance in (("1_1_1", 2.07, 1.0), ("2_0_0", 1.8, 1.6))
        }
        rho = Estimate(1e14 * (step + 0.1 + 12 * (number == 14)), 1e13, "m^-2")
        values["iron.dislocations.rho"] = rho.with_budget({"noise": 1e13, "instrument": 2e13})
        yield row_with(number, values, "tof", bank=bank + 1.0, stress=Measure(20.0 * step, "MPa"))


def test_rows_that_store_no_limits_have_that_of_a_density(tmp_path):
    """As in formats 1 and 2. A ρ that ran away with its Re has none, and an interval has its own end."""
    name, rows = "iron.dislocations.rho", []
    weak = Estimate(1e13, 1e13, "m^-2")
    densities = [weak, weak, weak.with_interval((None, 4e13)), weak.with_interval((0.0, None))]
    densities += [weak.with_budget({"noise": 1e13, "misfit": 1e13}), Estimate(1e14, 1e13, "m^-2")]
    for number, rho in enumerate(densities):
        rows.append(row := row_with(number, {name: rho}))
        row.numbers[:, FIELDS.index("upper_limit")] = np.nan
    rows[1].facts["warnings"] = json.dumps([Finding("rho-re-runaway", name, "It ran away.").to_dict()])
    expected = [3e13, np.nan, 4e13, np.nan, (1 + 2 * 2**0.5) * 1e13, np.nan]
    with wppm.open_archive(write(tmp_path / "a.h5", rows)) as archive:
        assert_allclose(archive[f"{name}.upper_limit"], expected)
        limits = [frame.result["derived"][name].get("limit", {"value": np.nan}) for frame in archive]
        assert_allclose([limit["value"] for limit in limits], expected)


def test_banks_under_load(browser, show):
    show(list(loaded_rows()))
    assert browser.value("[trends.along.name, trends.along.unit]") == ["stress", "MPa"]
    family = "iron.reflections.*.lattice_strain"
    panels = browser.value("trends.panels.map((p) => [p.name, p.only.selectedOptions[0].text])")
    assert panels == [[family, "bank 1"], [family, "bank 2"], ["iron.dislocations.rho", "all groups"]]
    assert browser.value("trends.panels[1].key.textContent") == "● 1 1 1● 2 0 0"
    assert browser.value("trends.panels[1].curves[1].y[21]") == pytest.approx(-0.3 * 1.6e-3, rel=1e-4)

    browser.value("var [rho] = trends.panels[2].curves")
    assert browser.value("rho.high[4] - rho.y[4]") == pytest.approx(np.hypot(1e13, 2e13), rel=1e-3)
    assert browser.value("rho.limitMarks.slice(0, 3)") == ["▽", "▽", ""]
    assert "iron.dislocations.rho< 5.5e13" in browser.text("values")
    assert browser.value("rho.broken.flatMap((is, i) => (is ? [i] : []))") == [14]
    assert "breaks-series 1" in browser.text("doubts")
    assert browser.value("[frame.parts[0].axis, campaign.waterfall.axis]") == ["tof", "tof"]

    browser.value("element('add-trend').onclick()")
    assert browser.value("trends.panels[3].name") == "iron.a"


def mapped_rows():
    """A motor's readings jitter."""
    for number in range(48):
        y, x = np.add(divmod(number, 8), np.random.default_rng(number).normal(0, 0.002, 2))
        size = {"iron.size.column_volume": Estimate(20 + number, 0.5, "nm")}
        yield row_with(number, size, x=Measure(0.5 * x, "mm"), y=Measure(0.25 * y, "mm"))


def test_a_map(browser, show):
    show(list(mapped_rows()))
    assert browser.value("[map.curve.name, ...map.axes.map((a) => a.name)]") == [
        "iron.size.column_volume",
        "x",
        "y",
    ]
    assert_allclose(browser.value("[map.plot.x, map.plot.y]"), [[-0.25, 3.75], [-0.125, 1.375]], atol=0.01)
    corners = """(() => {
        const { pen, canvas, px, py } = map.plot;
        const { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
        const at = (x, y) => 4 * (Math.round(py(y)) * canvas.width + Math.round(px(x)));
        return [at(0.1, 0.05), at(3.6, 1.3)].map((first) => [...data.slice(first, first + 3)]);
    })()"""
    assert browser.value(corners) == [[68, 1, 84], [253, 231, 37]]
    browser.mouse("#map", "[map.plot.px(1.1), map.plot.py(0.7)]")
    shows(browser, "p26.xy")


UNEVEN = np.array([(x, y) for y in (0, 1, 2.5) for x in (0, 0.1, 0.2, 0.3, 1, 2, 4)])


@pytest.mark.parametrize("jitter", [0, 0.01, 0.5])
def test_a_map_draws_and_opens_the_nearest_pattern(browser, show, jitter):
    rng = np.random.default_rng(1)
    places = UNEVEN + rng.normal(0, jitter, UNEVEN.shape)
    sizes = ({"iron.size.column_volume": Estimate(20.0 + n, 0.5, "nm")} for n in range(len(places)))
    rows = [row_with(n, size, x=x, y=y) for n, (size, (x, y)) in enumerate(zip(sizes, places, strict=True))]
    show(rows)
    ranges = np.array(browser.value("[map.plot.x, map.plot.y]"))
    assert (ranges[:, 0] < places.min(axis=0)).all() and (ranges[:, 1] > places.max(axis=0)).all()
    if jitter < 0.1:
        assert_allclose(ranges, [[-0.05, 5], [-0.5, 3.25]], atol=0.05)
    points = np.vstack([places, rng.uniform(*ranges.T, (300, 2))])
    distances = np.linalg.norm(points[:, None] - places, axis=2)
    # Not on a border, nor on the rim of the chosen pattern, which is the first.
    clear = (np.diff(np.sort(distances)[:, :2])[:, 0] > 0.04) & (distances.argmin(axis=1) > 0)
    clear &= ((points > ranges[:, 0] + 0.02) & (points < ranges[:, 1] - 0.02)).all(axis=1)
    points, nearest = points[clear], distances.argmin(axis=1)[clear]
    greens = browser.value(f"""(() => {{
        const {{ pen, canvas: {{ width, height }}, px, py }} = map.plot;
        const {{ data }} = pen.getImageData(0, 0, width, height);
        return {points.tolist()}.map(([x, y]) => data[4 * ((py(y) | 0) * width + (px(x) | 0)) + 1]);
    }})()""")
    assert_allclose(greens, np.interp(nearest, [0, 5, 10, 15, 20], [1, 82, 145, 201, 231]), atol=1)
    assert set(nearest) >= {1, 2, 3}
    for (x, y), index in list(zip(points, nearest, strict=True))[::100]:
        browser.mouse("#map", f"[map.plot.px({x}), map.plot.py({y})]")
        shows(browser, f"p{index}.xy")


# Each label that a chart writes on its y axis, with the value at the place where it stands.
LABELS = """((chart, draw) => {
    const found = [];
    const { pen } = chart;
    pen.fillText = (text, px, py) => pen.textAlign == "right" && found.push([text, chart.yAt(py)]);
    draw();
    delete pen.fillText;
    return found;
})"""


def assert_round_and_true(labels, low, high):
    values = np.array([float(text.replace("−", "-")) for text, _ in labels])
    assert len(set(values)) == len(values) >= 2, (labels, low, high)
    assert_allclose(values, [place for _, place in labels], rtol=0, atol=1e-4 * (high - low))
    if not all(re.fullmatch(r"[0125]\.0+e.*", f"{value:.12e}") for value in values):
        step = f"{values[1] - values[0]:.2e}"
        assert re.match(r"[125]\.00e", step), labels
        assert_allclose(values / float(step), np.round(values / float(step)), rtol=0, atol=1e-4)


def test_ticks_are_round_and_true_on_every_scale(browser, show):
    cells = (Estimate(3.61499 + 4e-6 * n, 1e-6, "Å") for n in range(8))
    sizes = (Estimate(120.0 * 1.7**n, 9.0, "nm") for n in range(8))
    values = ({"Cu.a": a, "Cu.size.column_volume": size} for a, size in zip(cells, sizes, strict=True))
    show([row_with(n, own) for n, own in enumerate(values)])
    browser.value("for (const box of document.querySelectorAll('.log, #fit-log')) box.checked = true")
    for chart in (*(f"trends.panels[{n}].plot" for n in range(3)), "fitPlot"):
        assert_round_and_true(browser.value(f"{LABELS}({chart}, drawAll)"), *browser.value(f"{chart}.y"))

    rng = np.random.default_rng(0)
    lows = 10 ** rng.uniform(-9, 16, 150)
    ranges = np.transpose([lows, lows * (1 + 10 ** rng.uniform(-9, 6, 150))]).tolist()
    for scale, chart in (
        ("linear", "fitPlot"),
        ("log", "fitPlot"),
        ("root", "fitPlot"),
        ("log", "residualPlot"),
    ):
        draw = f"() => {chart}.begin({{range: [0, 1], bare: true}}, {{range, scale: '{scale}'}})"
        found = browser.value(f"{ranges}.map((range) => {LABELS}({chart}, {draw}))")
        for labels, (low, high) in zip(found, ranges, strict=True):
            assert_round_and_true(labels, low, high)


def test_it_leads_with_the_account_and_fits_any_page(browser, show):
    show([transforming(n, 300 + 50 * n, "long" * 40 + str(n)) for n in range(8)])
    assert "_gamma: in frames 3–7 (450 to 650 K)" in browser.text("account")
    assert "20.1 ± 1.0 nm in frame 0, and > 230 nm in frame 7" in browser.text("account")
    tops = [f"document.querySelector('{s}').getBoundingClientRect().bottom" for s in ("#account", ".trend")]
    assert browser.value(tops[0]) < browser.value(tops[1]) < 768
    browser.value("var [iron, gamma] = trends.panels[0].curves")
    assert_allclose(browser.value("[...gamma.y.slice(2, 5), iron.y[4]]"), [0.4, 10, 20, 80], rtol=1e-6)
    assert browser.value("gamma.limitMarks.slice(2, 4)") == ["▽", ""]
    assert "weight_fractionabsent, < 0.4%" in browser.text("values")

    browser.value("document.querySelector('#problems button').focus()")
    browser.press("Enter", 13)
    browser.until("element('index').value == 5")
    browser.press("ArrowRight", 39)
    browser.until("element('index').value == 6")

    for width, media in ((390, ""), (680, "print")):
        browser.resize(width, media)
        assert browser.cut_off() == []


def test_an_archive_without_curves_shows_them_all_the_same(browser, cli, tmp_path):
    tables = {
        "instrument": {"wavelength": 1.54, "profile": {"w": 0.01}},
        "background": {"coefficients": [99.0]},
    }
    iron = {"space_group": "Im-3m", "a": 2.87, "size": {"median": 12.0, "sigma": 0.3}}
    truth = tables | {"pattern": {"range": [38.0, 105.0], "step": 0.2}, "phases": {"iron": iron}}
    config = wppm.load_config(tables | {"phases": {"iron": iron | {"size": {"sigma": 0.3}}}})
    pattern = wppm.simulate(wppm.load_config(truth), noise=1)
    row, result = (
        new_row("p.xy", Key("/data/p.xy", 1), "", [pattern]),
        wppm.fit(config, pattern, advice=False),
    )
    add_result(row, result)
    with Writer(tmp_path / "a.h5", config) as writer:
        writer.change_settings(curves=False)
        writer.add([row])
    with wppm.open_archive(tmp_path / "a.h5") as archive:
        assert not archive.frame(0).curves
    assert cli("report", tmp_path / "a.h5", "--out", tmp_path / "a.html").status == 0
    browser.open(tmp_path / "a.html")
    assert_allclose(browser.value("[...frame.parts[0].calculated]"), result.calculated, rtol=0.01)
    assert browser.value("campaign.waterfall.rows") == 1
