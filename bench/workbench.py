"""The workbench in Chromium: from a drag to the refitted curve on FeMo, and panning over 50,000 points."""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import CDPSession, Page, sync_playwright

import wppm
from timing import ROOT, SHARED

sys.path.insert(0, str(ROOT / "tests"))
from driving import field, go, settled
from served import CHROMIUM, Server, visit

REPEATS = 40
FRAMES = 200
# From the slider's event until the frame with the new curve has been painted.
DRAG = """async (place) => {
    const slider = document.querySelector('[data-name="femo.size.sigma"] [type=range]');
    const { line } = Chart.prototype;
    const drawn = new Promise((done) => {
        Chart.prototype.line = function (...given) {
            if (this.canvas.matches(".plot-difference")) done();
            line.apply(this, given);
        };
    });
    const began = performance.now();
    slider.value = place;
    slider.dispatchEvent(new Event("input"));
    await drawn;
    Chart.prototype.line = line;
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - began;
}"""
# One step of the wheel for each frame, over nearly all the points.
PAN = """async (frames) => {
    const canvas = document.querySelector("#fit-plot .plot-main");
    const roll = (deltaX, deltaY) => canvas.dispatchEvent(new WheelEvent("wheel", { deltaX, deltaY }));
    canvas.focus();
    roll(0, -60);
    const times = [];
    for (let i = 0; i < frames; i++) {
        times.push(await new Promise(requestAnimationFrame));
        roll(i % 40 < 20 ? 2 : -2, 0);
    }
    return times.slice(21).map((time, i) => time - times[i + 20]);
}"""


def open_config(page: Page, name: str) -> None:
    go(page, "Start")
    field(page, "a config").select_option(name)
    settled(page, Path(name).stem)


def busy_seconds(meter: CDPSession) -> float:
    metrics = meter.send("Performance.getMetrics")["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")


def summary(times: list[float]) -> str:
    deciles = statistics.quantiles(times, n=10)
    return f"median {deciles[4]:.1f} ms, 90 % within {deciles[8]:.1f} ms"


def main(shared: Path, folder: Path) -> None:
    shutil.copy(shared / "data/femo/femo.xye", folder)
    config = wppm.load_config(ROOT / "configs/femo.toml")
    pattern = wppm.read_pattern(folder / "femo.xye")
    (folder / "femo.toml").write_text(config.updated({"pattern.file": "femo.xye"}).text)
    result = wppm.fit(config, pattern, advice=False)
    truth = {name: result[name].value for name in config.parameters if name.startswith("femo.")}
    dense = config.updated(
        truth | {"pattern": {"range": [15, 115], "step": 0.002}, "background": {"coefficients": [100]}}
    )
    simulated = wppm.simulate(dense, noise=1)
    (folder / "dense.xy").write_text(
        "".join(f"{x:.4f} {y:.0f}\n" for x, y in zip(simulated.x, simulated.intensity, strict=True))
    )
    (folder / "dense.toml").write_text(config.updated({"pattern.file": "dense.xy"}).text)

    with Server(folder) as server, sync_playwright() as playwright:
        page = visit(playwright.chromium.launch(executable_path=CHROMIUM), server)
        open_config(page, "femo.toml")
        drags, fits = [], []
        for step in range(REPEATS):
            drags.append(page.evaluate(DRAG, 120 + 4 * step))
            page.wait_for_timeout(100)
            began = time.perf_counter()
            wppm.fit(config, pattern, advice=False)
            fits.append(1000 * (time.perf_counter() - began))
        print(f"wppm.fit on FeMo, without advice: {summary(fits)}")
        print(f"From a drag to the curve on screen: {summary(drags)}")
        print(f"The medians are {statistics.median(drags) - statistics.median(fits):.1f} ms apart")
        open_config(page, "dense.toml")
        meter = page.context.new_cdp_session(page)
        meter.send("Performance.enable")
        began, frames = busy_seconds(meter), page.evaluate(PAN, FRAMES)
        print(f"A frame while panning {len(simulated):,} points: {summary(frames)}")
        print(f"Processor time of the page for one: {1000 * (busy_seconds(meter) - began) / FRAMES:.1f} ms")
        assert not page.faults, page.faults


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(SHARED, Path(scratch))
