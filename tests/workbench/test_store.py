"""Nothing that the user did is lost, however late and out of order the server's replies come."""

import os
import random
import re
import tomllib

import pytest
from playwright.sync_api import expect

import wppm
from driving import CONFIG, editor, field, go, open_config, press, settled
from served import leave, visit
from wppm.config.description import parse_config

SEEDS = range(int(os.environ.get("WPPM_STORE_SEEDS", "1")))
STEPS = 45
# Each request waits on its way out and on its way back, a few of them for long.
UNRULY = """{
    let seed = SEED + 7919 * (sessionStorage.loads = Number(sessionStorage.loads ?? 0) + 1);
    const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
    const wait = () => new Promise((go) => setTimeout(go, 300 * random() ** 3));
    const { fetch } = window;
    window.fetch = async (...given) => {
        await wait();
        const response = await fetch(...given);
        await wait();
        return response;
    };
    // Each pair of a config and a result that the screen gives out as belonging together.
    const look = () => {
        const [fit, area] = ["#fit", "#fit textarea"].map((one) => document.querySelector(one));
        if (!area || fit.hidden || fit.matches(".stale, .dragging, .empty") || !area.value) return;
        const seen = JSON.parse(sessionStorage.seen ?? "[]");
        const pair = [area.value, document.querySelector("#fit-quality").textContent];
        if (String(pair) !== String(seen.at(-1))) sessionStorage.seen = JSON.stringify([...seen, pair]);
    };
    const painted = new MutationObserver(() => requestAnimationFrame(look));
    painted.observe(document, { subtree: true, attributes: true });
}"""
TYPE_OVER = """(area, [pattern, text]) => {
    const { index, 0: old } = area.value.match(new RegExp(pattern, "m"));
    area.focus();
    area.setSelectionRange(index, index + old.length);
    document.execCommand("insertText", false, text);
}"""


def meaning(text):
    tables = tomllib.loads(text)
    copper = tables["phases"]["Cu"]
    return {
        "a": copper["a"],
        "sigma": copper["size"]["sigma"],
        "faults": "faults" in copper,
        "microstrain": "microstrain" in copper,
        "w": tables["instrument"]["profile"]["w"],
        "excluded": len(tables["pattern"].get("exclude", ())),
        "notes": frozenset(re.findall(r"# note \d+", text)),
    }


class User:
    """Never waits for a reply, and keeps an account of what the config must hold."""

    def __init__(self, page, seed):
        self.page, self.random = page, random.Random(seed)
        self.history, self.place, self.kept = [meaning(CONFIG)], 0, []
        self.has_typed = False

    @property
    def expected(self):
        return self.history[self.place]

    def did(self, **changes):
        self.has_typed = False
        if self.expected | changes != self.expected:
            self.history[self.place + 1 :] = [self.expected | changes]
            self.place += 1

    def hold(self, step):
        field(self.page, "Cu Cell edge a (Å)").fill(str(value := round(3.615 + 2e-5 * (step + 1), 5)))
        self.page.keyboard.press("Enter")
        self.did(a=value)

    def drag(self, step):
        slider = field(self.page, "Drag Cu Width σ")
        slider.hover()
        box, mouse = slider.bounding_box(), self.page.mouse
        mouse.down()
        mouse.move(box["x"] + self.random.choice([0.3, 0.4, 0.6, 0.7]) * box["width"], box["y"] + 8, steps=3)
        value = float(field(self.page, "Cu Width σ").input_value())
        if self.random.random() < 0.2:
            self.reload(step)
        mouse.up()
        self.did(sigma=value)

    def switch(self, step):
        key, name = self.random.choice([("faults", "Stacking faults"), ("microstrain", "Microstrain")])
        self.did(**{key: field(self.page, name).evaluate("(box) => (box.click(), box.checked)")})

    def exclude(self, step):
        press(self.page, "Exclude")
        box = self.page.locator("#fit-plot .plot-main").bounding_box()
        start, mouse = box["x"] + (0.42 + 0.006 * step) * box["width"], self.page.mouse
        mouse.move(start, box["y"] + 60)
        mouse.down()
        mouse.move(start + 8, box["y"] + 60)
        mouse.up()
        self.did(excluded=self.expected["excluded"] + 1)

    def type(self, step):
        # Whether two bursts make one step of the history depends on the time between them.
        if self.has_typed:
            return
        if self.random.random() < 0.5:
            editor(self.page).evaluate(TYPE_OVER, ["^", f"# note {step}\n"])
            self.did(notes=self.expected["notes"] | {f"# note {step}"})
        else:
            editor(self.page).evaluate(TYPE_OVER, [r"w = [\d.]+", f"w = {(w := (41 + step) / 10000)}"])
            self.did(w=w)
        self.has_typed = True

    def undo(self, step):
        way = self.random.choice([-1, -1, 1])
        self.page.keyboard.press("Control+z" if way < 0 else "Control+Shift+z")
        if 0 <= self.place + way < len(self.history):
            self.place, self.has_typed = self.place + way, False

    def run(self, step):
        if len(self.kept) < 2 and self.page.locator("#keep").evaluate(
            "(key) => !key.disabled && !key.click()"
        ):
            self.kept.append(self.expected)

    def reload(self, step):
        self.page.reload()
        expect(editor(self.page)).not_to_have_value("")

    def pause(self, step):
        self.page.wait_for_timeout(500)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_work_with_late_replies(chromium, server, seed, monkeypatch):
    server.forget()
    page = visit(chromium, server, script=UNRULY.replace("SEED", str(1000 * seed + 1)))
    (server.folder / f"random{seed}.xy").write_bytes((server.folder / "small.xy").read_bytes())
    open_config(page, server, f"random{seed}.toml", CONFIG.replace("small", f"random{seed}"))
    page.locator("#fit-options summary").click()
    page.locator("#fit").get_by_label("Full budget").uncheck()
    page.keyboard.press("Escape")
    user = User(page, seed)
    actions = 5 * [user.hold, user.drag, user.switch, user.type, user.undo, user.pause]
    actions += 3 * [user.exclude, user.type, user.run, user.switch, user.reload]
    for step, action in enumerate(user.random.sample(actions, STEPS)):
        action(step)
    assert meaning(settled(page)) == user.expected
    expect(page.locator("#jobs")).to_be_empty()

    page.reload()
    assert meaning(settled(page)) == user.expected
    for earlier in reversed(user.history[: user.place]):
        page.locator("#undo").click()
        assert meaning(editor(page).input_value()) == earlier
    expect(page.locator("#undo")).to_be_disabled()
    runs = server.folder.glob(f"runs/random{seed}/*/inputs/*.toml")
    kept = [meaning(path.read_text()) for path in runs]
    assert kept in (user.kept, user.kept[::-1])

    monkeypatch.chdir(server.folder)
    seen = {tuple(pair) for pair in page.evaluate("JSON.parse(sessionStorage.seen)")}
    assert len({quality for _, quality in seen}) > 3
    for text, quality in seen:
        result = wppm.fit(parse_config(text, "seen.toml"), advice=False)
        assert quality == f"GoF {result.gof:.3f} · Rwp {100 * result.rwp:.2f} %"
    leave(page)


def held_back(page, address):
    """Requests wait until the function that is returned is called."""
    waiting = []
    page.route(address, lambda route: waiting.append(route))

    def release():
        while not waiting:
            page.wait_for_timeout(20)
        page.route(address, lambda route: route.continue_())
        for route in waiting:
            route.continue_()

    return release


def test_typing_before_the_reply_to_a_switch(page, server):
    open_config(page, server, "switched.toml")
    release = held_back(page, "**/task/edit*")
    field(page, "Stacking faults").check()
    editor(page).press("Control+End")
    page.keyboard.type("median = { sta")
    release()
    expect(editor(page)).to_have_value(re.compile(r"\[phases.Cu.faults\]"))
    # This one finds a text that cannot be read yet.
    field(page, "Microstrain").evaluate("(box) => box.click()")
    expect(page.locator("#fit-error")).to_contain_text("Your other changes wait")
    page.keyboard.type("rt = 11 }")
    copper = tomllib.loads(settled(page, "microstrain"))["phases"]["Cu"]
    assert (copper["size"]["median"], copper["faults"]) == ({"start": 11}, {})


def test_a_run_that_ends_adds_a_document_and_a_reload_finds_it(page, server):
    open_config(page, server, "mine.toml")
    go(page, "Start")
    field(page, "a pattern").select_option("small.xy")
    field(page, "Name of a phase").fill("Cu")
    press(page, "None")
    page.locator("#radiation").select_option("CuKa1")
    page.route("**/outcome*", lambda route: None)
    with page.expect_response("**/start/auto*"):
        press(page, "Find the model and fit")
    go(page, "Fit")
    page.reload()
    expect(page.locator("#jobs")).to_contain_text("Finding the model of small.xy")
    field(page, "Cu Width σ").fill("0.25")
    page.unroute("**/outcome*")
    page.reload()
    expect(page.locator("#notices")).to_contain_text("The fit of small.xy is ready")
    mine = settled(page, r"sigma = 0\.25")
    press(page, "Open it")
    expect(page.locator("#fit-kept")).to_contain_text("Kept as run")
    field(page, "The open fits").select_option(label="mine.toml")
    assert settled(page) == mine


def test_two_tabs_keep_each_others_edits(chromium, page, server):
    open_config(page, server, "shared.toml")
    page.wait_for_timeout(300)
    other = visit(chromium, server)
    go(other, "Fit")
    settled(other)
    with other.expect_response(
        lambda response: "first" in (response.request.post_data or "") and "/save" in response.url
    ):
        editor(other).fill(CONFIG + "# first")
    other.close()
    editor(page).fill(CONFIG + "# second")
    field(page, "The open fits").select_option(label="shared.toml, from another tab")
    settled(page, "# first")
    field(page, "The open fits").select_option(label="shared.toml")
    settled(page, "# second")
