"""Steps in the workbench that its tests in a browser share."""

import re

from playwright.sync_api import expect

from served import PATIENCE

expect.set_options(timeout=PATIENCE)
CONFIG = """# A comment that stays.
[pattern]
file = "small.xy"

[instrument]
radiation = "CuKa1"
profile = { w = 0.004 }

[background]
degree = 1

[phases.Cu]
space_group = "Fm-3m"
a = 3.615

[phases.Cu.size]
sigma = 0.3  # So does this.
"""


def go(page, screen):
    page.get_by_role("navigation").get_by_role("link", name=screen, exact=True).click()


def field(page, label):
    return page.locator(".screen:visible").get_by_label(label, exact=True)


def press(page, name):
    page.get_by_role("button", name=name).click()


def editor(page):
    return page.get_by_label("The config, as TOML")


def settled(page, pattern="."):
    """The config, once it matches and has been fitted."""
    expect(editor(page)).to_have_value(re.compile(pattern))
    expect(page.locator("#fit")).to_have_attribute("aria-busy", "false")
    return editor(page).input_value()


def open_config(page, server, name, text=CONFIG):
    (server.folder / name).write_text(text)
    go(page, "Runs")
    go(page, "Start")
    field(page, "a config").select_option(name)
    expect(page.locator("#fit-title :checked")).to_have_text(name)
    return settled(page)
