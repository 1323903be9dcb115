"""What is shown and used belongs to the inputs that the user chose."""

import re
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

import wppm
from driving import editor, field, go, press, settled
from served import drop

DIFC = {1: 7000.0, 2: 7600.0, 3: 8200.0}


def test_choices_do_not_pass_unasked_to_the_next_pattern(page, server):
    press(page, "Try the example")
    expect(field(page, "the standard's pattern")).to_have_value("example-LaB6.xy")
    drop(page, "#start", server.folder / "small.xy", name="specimen.xy")
    expect(page.locator("#preview-title")).to_have_text("specimen.xy")
    expect(page.locator("#phase-list")).to_be_empty()
    for control in ("#start-standard select", "[name=standard_phase]", "#radiation"):
        expect(page.locator(control)).to_have_value("")
    field(page, "Name of a phase").fill("Ni")
    press(page, "Find the model and fit")
    expect(page.locator("#start-error")).to_contain_text("Give the standard's pattern")

    expect(page.locator("#start-offer")).to_contain_text("you chose example-LaB6.xy, CuKa.")
    press(page, "Use these here")
    expect(page.locator("[name=standard_phase]")).to_have_value("LaB6")
    field(page, "the standard's pattern").select_option("small.xy")
    expect(page.locator("[name=standard_phase]")).to_have_value("")
    page.reload()
    expect(page.locator("#phase-list")).to_have_text("Ni")
    field(page, "a pattern").select_option("example-copper.xy")
    expect(page.locator("#phase-list")).to_have_text("Cu")
    expect(field(page, "the standard's pattern")).to_have_value("example-LaB6.xy")


def test_a_late_preview_is_not_shown_for_another_pattern(page):
    late = []
    page.route("**/task/preview*", lambda route: late.append(route), times=1)
    with page.expect_request("**/task/preview*"):
        field(page, "a pattern").select_option("example-copper.xy")
    field(page, "a pattern").select_option("small.xy")
    expect(page.locator("#preview-facts")).to_have_text("401 points")
    with page.expect_event("requestfinished", lambda request: "preview" in request.url):
        late[0].continue_()
    expect(page.locator("#preview-facts")).to_have_text("401 points")


def test_one_menu_chooses_the_bank_of_the_data_and_of_the_instrument(page, tmp_path):
    copper = {"space_group": "Fm-3m", "a": 3.615, "size": {"median": 30, "sigma": 0.3}}
    lines = ["Copper"]
    for bank in (2, 3):
        instrument = {"difc": DIFC[bank], "pulse": {"alpha1": 0.6, "beta0": 0.04, "sig1": 30.0}}
        tables = {"pattern": {"range": [9000, 18000], "step": 20}, "background": {"coefficients": [50]}}
        config = wppm.load_config(tables | {"instrument": instrument, "phases": {"Cu": copper}})
        pattern = wppm.simulate(config, noise=bank)
        lines += [f"BANK {bank} {len(pattern)} {len(pattern)} SLOG 9000 18000 0.001 0 FXYE"]
        lines += [
            f"{x - 10} {20 * y} {20 * y**0.5}" for x, y in zip(pattern.x, pattern.intensity, strict=True)
        ]
    (tmp_path / "banks.gsa").write_text("\n".join(lines))
    constants = "Type:PNT\ndifC:{}\nalpha:0.6\nbeta-0:0.04\nsig-1:30\n2-theta:90\n"
    banks = [
        f"#Bank {bank}: GSAS-II instrument parameter file\n{constants.format(difc)}"
        for bank, difc in DIFC.items()
    ]
    (tmp_path / "banks.instprm").write_text("".join(banks))

    drop(page, "#start", *tmp_path.iterdir())
    field(page, "Name of a phase").fill("Cu")
    press(page, "Find the model and fit")
    expect(page.locator("#start-error")).to_contain_text("several banks")
    expect(page.locator("#start").get_by_label(re.compile("bank", re.IGNORECASE))).to_have_count(1)
    expect(page.locator("#part option")).to_have_text(
        ["Choose…", "Bank 2", "Bank 3", "All of them, as a series"]
    )
    page.locator("#part").select_option("Bank 3")
    expect(page.locator("#preview-facts")).to_contain_text("Bank 3")
    press(page, "Find the model and fit")
    tables = tomllib.loads(settled(page))
    assert (tables["pattern"]["scan"], tables["instrument"]["bank"]) == (2, 3)
    assert float(field(page, "Cu Cell edge a (Å)").input_value()) == pytest.approx(3.615, abs=0.003)

    page.route("**/task/refit*", lambda route: None)
    editor(page).press_sequentially("# ")
    expect(page.locator("#fit-note")).to_contain_text("from before your last change")
    expect(page.locator("#fit-kept")).to_have_text("Not yet a run")


def test_results_of_profiles_go_with_their_set(page, tmp_path):
    def drop_spheres(diameter):
        lengths = np.linspace(0, 19.9, 40)
        for name in ("111", "200"):
            coefficients = 1 - 1.5 * lengths / diameter + 0.5 * (lengths / diameter) ** 3
            np.savetxt(tmp_path / f"{name}.fourier.dat", np.column_stack([lengths, coefficients]))
        drop(page, "#mwp-profiles", *tmp_path.glob("*.dat"))

    def column_length():
        expect(page.locator("#mwp-status")).to_contain_text("kept as run 1")
        return float(page.locator("#mwp-headline strong").first.inner_text().split()[0])

    go(page, "Line profiles")
    drop_spheres(20)
    page.get_by_label("Material").fill("ceria")
    page.get_by_label("Longest L").fill("18")
    press(page, "Fit the profiles")
    assert column_length() == pytest.approx(15, rel=0.01)
    page.reload()
    assert column_length() == pytest.approx(15, rel=0.01)
    expect(page.get_by_label("Longest L")).to_have_value("18")

    drop_spheres(40)
    expect(field(page, "the profiles")).to_have_value("profiles-2")
    expect(page.locator("#mwp-shown")).to_be_hidden()
    expect(page.get_by_label("Material")).to_have_value("")
    press(page, "Use these here")
    expect(page.get_by_label("Longest L")).to_have_value("18")
    expect(field(page, "the profiles")).to_have_value("profiles-2")

    field(page, "the profiles").select_option("profiles")
    expect(page.locator("#mwp-shown")).to_be_visible()
    page.get_by_label("Compare in").select_option("intensity")
    expect(page.locator("#mwp-shown")).to_be_hidden()
    expect(page.locator("#mwp-empty")).to_contain_text("has changed")
