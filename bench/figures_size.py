"""The tables and plots of docs/validation.md: shapes compared on measured Pd and ZnO."""

import sys

import numpy as np

from timing import ROOT, SHARED
from wppm.core.result import Result
from wppm.report.figure import drawing
from wppm.report.numbers import format_estimate

sys.path.insert(0, str(ROOT / "tests"))
from shaped_powders import calibrate_zinc_oxide, fit_palladium, fit_zinc_oxide

IMAGES = ROOT / "docs" / "images"


def tabulate(fits: dict[str, Result], phase: str, keys: list[str]) -> None:
    print(f"\n| Model | χ² | GoF | Rwp | {' | '.join(f'`{key}`' for key in keys)} |")
    print("|" + " --- |" * (4 + len(keys)))
    for model, result in fits.items():
        cells = [model, f"{result.chi2:.0f}", f"{result.gof:.2f}", f"{result.rwp:.4f}"]
        found = result.parameters | result.derived
        for name in (f"{phase}.size.{key}" for key in keys):
            entry = found.get(name) or found.get(name.removesuffix("_axial").removesuffix("_transverse"))
            cells.append(format_estimate(entry.value, entry.esd) if entry else "")
        print(f"| {' | '.join(cells)} |" + ("" if result.status == "converged" else f" {result.status}"))


def plot(name: str, fits: dict[str, Result], windows: dict[str, tuple[float, float]]) -> None:
    with drawing(IMAGES / name, (6.0, 2.9)) as figure:
        rows = figure.subplots(2, len(windows), sharex="col", height_ratios=[3, 1])
        for (top, bottom), (line, (low, high)) in zip(rows.T, windows.items(), strict=True):
            for colour, (model, result) in zip(("C0", "C3"), fits.items(), strict=True):
                curves = result.curves[0]
                shown = np.flatnonzero((curves.two_theta > low) & (curves.two_theta < high))
                x, observed, calculated = (
                    y[shown] for y in (curves.two_theta, curves.observed, curves.calculated)
                )
                top.plot(x, calculated, color=colour, linewidth=1, label=model)
                bottom.plot(x, (observed - calculated) / curves.sigma[shown], color=colour, linewidth=0.7)
            top.plot(x, observed, ".", color="0.3", markersize=2.5, label="observed", zorder=1)
            top.set_title(line)
            bottom.axhline(0, color="0.2", linewidth=0.5)
            bottom.set_xlabel("2θ (°)")
        rows[0, 0].set_ylabel("Intensity")
        rows[1, 0].set_ylabel("Difference / σ")
        figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)


def main() -> None:
    if not (SHARED / "data").is_dir():
        sys.exit(f"{SHARED / 'data'} is absent. Set WPPM_SHARED to the folder of measured data.")
    IMAGES.mkdir(exist_ok=True)
    fits = {
        shape: fit_palladium(SHARED, shape) for shape in ("sphere", "cube", "octahedron", "truncated_cube")
    }
    tabulate(fits, "pd", ["median", "sigma", "column_volume", "truncation"])
    shown = {shape: fits[shape] for shape in ("sphere", "cube")}
    plot("size-palladium.png", shown, {"Pd 111": (10.15, 11.0), "Pd 200": (11.8, 12.65)})

    instrument = calibrate_zinc_oxide(SHARED)
    shapes = "sphere", "ellipsoid", "cylinder", "hexagonal_prism"
    fits = {shape: fit_zinc_oxide(SHARED, instrument, shape) for shape in shapes}
    fits["prism with faults"] = fit_zinc_oxide(SHARED, instrument, shapes[-1], tables="faults = {}")
    fits["prism, above 61.5° only"] = fit_zinc_oxide(SHARED, instrument, shapes[-1], "range = [61.5, 124.0]")
    tabulate(fits, "zno", ["aspect_ratio", "sigma", "column_volume_axial", "column_volume_transverse"])
    shown = {"sphere": fits["sphere"], "hexagonal prism": fits["hexagonal_prism"]}
    plot("size-zinc-oxide.png", shown, {"ZnO 100": (31.2, 32.3), "ZnO 002": (33.9, 34.9)})


if __name__ == "__main__":
    main()
