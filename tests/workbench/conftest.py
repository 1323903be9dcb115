import os

import numpy as np
import pytest

import wppm
from served import CHROMIUM, Server, leave, visit

SMALL = {
    "pattern": {"range": [40.0, 80.0], "step": 0.1},
    "instrument": {"radiation": "CuKa1", "profile": {"w": 0.004}},
    "background": {"coefficients": [50.0]},
    "phases": {"Cu": {"space_group": "Fm-3m", "a": 3.615, "size": {"median": 12, "sigma": 0.3}}},
}


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """On a folder `served`, beside a folder `outside`. It holds the example, and a small pattern."""
    root = tmp_path_factory.mktemp("workbench")
    (root / "outside").mkdir()
    with Server(root / "served") as server:
        server.task("example")
        pattern = wppm.simulate(wppm.load_config(SMALL), noise=1)
        np.savetxt(server.folder / "small.xy", np.column_stack([pattern.x, pattern.intensity]), "%.6g")
        yield server


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium, server):
    server.forget()
    page = visit(chromium, server)
    yield page
    leave(page)
