"""The workbench in Chromium, as a user meets it."""

import json
import re
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

import wppm
from driving import CONFIG as SMALL
from driving import editor, field, go, open_config, press, settled
from served import drop, leave, visit

CONFIG = SMALL.replace("small.xy", "example-copper.xy").replace("CuKa1", "CuKa").replace("0.3", "0.4")
MARKUP = '<img src=x onerror="console.error(1)">'


def download(page, text):
    with page.expect_download() as started:
        page.locator("#fit-downloads a", has_text=text).first.click()
    return started.value.path()


def test_from_dropped_patterns_to_a_run_that_outlives_the_server(chromium, server, tmp_path, cli):
    server.forget()
    page = visit(chromium, server)
    drop(page, "#start", server.folder / "example-copper.xy", name="copper.xy")
    drop(page, "#start-standard", server.folder / "example-LaB6.xy", name="standard.xy")
    expect(page.get_by_label("a pattern", exact=True)).to_have_value("copper.xy")
    expect(page.get_by_label("the standard's pattern", exact=True)).to_have_value("standard.xy")
    page.get_by_label("Name of a phase").fill("Cu")
    page.get_by_label("The standard is").fill("LaB6")
    page.get_by_label("Radiation").select_option("CuKa")
    page.get_by_role("button", name="Find the model and fit").click()
    expect(page.locator("#fit-kept")).to_have_text("Kept as run 1")
    headline, text = page.locator("#fit-headline").inner_text(), editor(page).input_value()
    page.locator("#fit-downloads summary").click()
    result = json.loads(download(page, "JSON, as").read_text())
    assert download(page, "TOML;").read_text() == text
    zipfile.ZipFile(download(page, "Everything")).extractall(tmp_path / "unpacked")
    assert page.faults == []
    with page.expect_response(
        lambda reply: "# Saved." in (reply.request.post_data or "") and "/save" in reply.url
    ):
        editor(page).fill(text + "# Saved.\n")
    server.kill()
    try:
        editor(page).fill(text + "# Typed with no server.\n")
        expect(page.locator("#notices")).to_contain_text("does not answer")
    finally:
        server.start(server.port)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(f"{server.address}#fit")
    page.faults.clear()
    settled(page, "Typed with no server")
    press(page, "Undo")
    expect(editor(page)).not_to_have_value(re.compile("Typed with no server"))

    found = result["parameters"] | result["derived"]
    for name, truth in (
        ("Cu.size.column_volume", 0.75 * 35 * np.exp(3.5 * 0.4**2)),
        ("Cu.dislocations.rho", 4e15),
    ):
        assert abs(found[name]["value"] - truth) < 3 * found[name]["uncertainty"] < 0.5 * truth
    kept = {path.name for path in (tmp_path / "unpacked").iterdir()}
    assert kept >= {"curves.csv", "figure.png", "fit.cif", "report.html"}
    again = json.loads(cli("fit", tmp_path / "unpacked/inputs/copper.toml", "--json").out)
    # The last bits are promised for any number of threads, but not for kernels that were compiled apart.
    assert again["chi2"] == pytest.approx(result["chi2"], rel=1e-10)
    for name, entry in result["parameters"].items():
        value = again["parameters"][name]["value"]
        assert value == pytest.approx(entry["value"], rel=1e-10, abs=1e-5 * (entry["esd"] or 0))

    (server.folder / "copper.xy").write_text("The run has its own copy.")
    go(page, "Runs")
    page.get_by_label("Open copper, run 1").click()
    expect(page.locator("#fit-headline")).to_have_text(headline, use_inner_text=True)
    assert editor(page).input_value() == text
    page.get_by_label("Cu Width σ", exact=True).fill("0.3")
    page.keyboard.press("Enter")
    settled(page, r"sigma = 0\.3")
    page.locator("#fit-options summary").click()
    expect(page.locator("#fit").get_by_label("Full budget")).to_be_checked()
    page.locator("#fit").get_by_label("Full budget").uncheck()
    page.keyboard.press("Control+s")
    expect(page.locator("#fit-kept")).to_have_text("Kept as run 2")
    go(page, "Runs")
    for number in (1, 2):
        page.get_by_label(f"Compare copper, run {number}").check()
    expect(page.locator("#comparison .only-second")).to_have_text("+ sigma = 0.3")
    leave(page)
    assert json.loads((server.folder / "runs/copper/001/result.json").read_text()) == result


def test_controls_and_text_edit_one_config(page, server):
    field(page, "a pattern").select_option("example-copper.xy")
    open_config(page, server, "plain.toml", CONFIG.replace('file = "example-copper.xy"', ""))
    page.get_by_role("button", name="Apply this advice").first.click()
    advised = settled(page, r"\[phases.Cu.(dislocations|microstrain)")

    median = page.get_by_label("Cu Median (nm)", exact=True)
    before, slider = median.input_value(), page.get_by_label("Drag Cu Width σ").bounding_box()
    middle = slider["y"] + slider["height"] / 2
    page.mouse.move(slider["x"] + 0.5 * slider["width"], middle)
    page.mouse.down()
    page.mouse.move(slider["x"] + 0.2 * slider["width"], middle, steps=4)
    expect(median).not_to_have_value(before)  # With the button still down.
    page.mouse.up()
    dragged = settled(page, r"sigma = 0\.2\d* +# So does this")
    page.keyboard.press("Control+z")
    assert settled(page, r"sigma = 0\.4") == advised
    page.get_by_role("button", name="Redo").click()
    assert settled(page, r"sigma = 0\.2") == dragged

    page.get_by_label("Cu Width σ: Held").press("Enter")
    settled(page, r"sigma = \{ ?start = 0\.2")
    page.get_by_role("switch", name="Stacking faults").press("Space")
    settled(page, r"\[phases.Cu.faults\]")
    page.get_by_role("button", name="Q", exact=True).click()
    page.get_by_role("button", name="Exclude").click()
    plot = page.locator("#fit-plot .plot-main")
    width = plot.bounding_box()["width"]
    plot.drag_to(
        plot, source_position={"x": 0.40 * width, "y": 50}, target_position={"x": 0.45 * width, "y": 50}
    )
    text = settled(page, r"exclude = \[\[6\d\.\d+, [67]\d\.\d+\]\]")  # In degrees, though dragged in Q.
    assert text.startswith("# A comment that stays.")

    for wrong, message in (("example-copper.xy", "outside the folder"), ("Fm-3m", "space_group")):
        editor(page).fill(text.replace(wrong, "../outside/secret.xy"))
        expect(page.locator("#fit-error")).to_contain_text(message)
    editor(page).fill(text.replace("a = 3.615", "a = 3.6151"))
    expect(page.get_by_label("Cu Cell edge a (Å)", exact=True)).to_have_value("3.6151")
    expect(page.locator("#fit-error")).to_be_hidden()


def test_bad_files_are_explained_and_names_stay_text(page, server, tmp_path):
    (path := tmp_path / "words").write_text("Nothing but words.")
    drop(page, "#start-pattern", path, name=f"{MARKUP}.xy")
    expect(page.locator("#start-error")).to_contain_text(f"{MARKUP}.xy")
    with (large := tmp_path / "large.xy").open("wb") as file:
        file.truncate(200_000_001)
    page.locator("#start-pattern input").set_input_files(large)
    expect(page.locator("#start-error")).to_contain_text("the limit is 200 MB")
    path.write_text(f"# sample = {MARKUP}\n" + (server.folder / "example-copper.xy").read_text())
    drop(page, "#start-pattern", path, name=f"{MARKUP}.dat")
    expect(page.locator("#preview-title")).to_have_text(f"{MARKUP}.dat")
    expect(page.locator("#preview-metadata")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0


def test_the_browser_is_refused_without_the_token_or_under_another_name(chromium, server):
    page = chromium.new_page()
    assert page.goto(server.address.partition("?")[0]).status == 403
    # Another origin for the browser, and the same server.
    page.goto(f"http://localhost:{server.port}/?token={server.token}")
    page.route("**/blank", lambda route: route.fulfill(content_type="text/html", body=""))
    page.goto(f"http://localhost:{server.port}/blank")
    target = f"http://127.0.0.1:{server.port}/{server.token}/upload?name=foreign.xy"
    page.evaluate(
        "(url) => fetch(url, { method: 'POST', body: '1', mode: 'no-cors' }).catch(() => {})", target
    )
    assert not (server.folder / "foreign.xy").exists()
    page.close()


def test_a_batch_fills_its_archive(page, server):
    (server.folder / "series.toml").write_text(SMALL)
    go(page, "Series")
    drop(page, "#batch-folder", server.folder / "small.xy", server.folder / "series.toml")
    expect(field(page, "the patterns")).to_have_value(re.compile("series"))
    folder = field(page, "the patterns").input_value()
    page.get_by_label("The config to fit them with").select_option("series.toml")
    press(page, "Start the batch")
    expect(page.locator("#archive-count")).to_contain_text("1 converged")
    with wppm.open_archive(server.folder / f"{folder}-results.h5") as archive:
        size = archive["Cu.size.column_volume"][0]
    expect(page.locator("#frame-headline")).to_contain_text(str(int(size)))
    expect(page.locator("#archive-command")).to_contain_text(f"wppm batch series.toml {folder} --archive")

    field(page, "the patterns").select_option(".")
    expect(page.get_by_label("The config to fit them with")).to_have_value("")
    page.locator("#archive-file").select_option("")
    expect(page.locator("#archive-shown")).to_be_hidden()


def test_a_small_screen_and_the_keyboard(page, server):
    page.set_viewport_size({"width": 390, "height": 800})
    open_config(page, server, f"{'long_' * 20}.toml", SMALL)
    controls = page.locator(
        "#fit :is(button, input, select, textarea, summary, .plot-main):not(:disabled):visible"
    )
    page.evaluate("addEventListener('focusin', ({ target }) => (target.wasReached = true))")
    page.locator("#fit").focus()
    for _ in range(controls.count() + 3):
        page.keyboard.press("Tab")
    assert (
        controls.evaluate_all("(all) => all.filter((one) => !one.wasReached).map((one) => one.outerHTML)")
        == []
    )
    for _ in range(3):
        field(page, "Drag Cu Width σ").press("ArrowRight")
    settled(page, r"sigma = 0\.30[1-9]")
    expect(field(page, "Drag Cu Width σ")).to_be_focused()

    for screen in ("Fit", "Start", "Runs", "Line profiles", "Series"):
        go(page, screen)
        expect(page.get_by_role("link", name=screen, exact=True).first).to_have_attribute(
            "aria-current", "page"
        )
        assert page.locator("html, .screen:visible").evaluate_all(
            "(all) => all.map((one) => one.scrollWidth)"
        ) == [390, 390]
