"""The tables of docs/validation.md: asymmetry in measured steels, and populations in measured zirconium."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import wppm
from timing import SHARED
from wppm.cmwp.translate import import_project
from wppm.config.description import parse_config
from wppm.core.result import Result
from wppm.report.numbers import format_estimate

ZIRCONIUM = """
pattern = { range = [45.0, 135.0] }
instrument = { wavelength = 1.5406 }
background = { degree = 10 }
[phases.zr]
space_group = "P63/mmc"
a = 3.232
c = 5.147
free_shifts = true
size = { sigma = 0.2 }
[phases.zr.dislocations]
"""
ELASTIC = "elastic = { c11 = 143.4, c12 = 72.8, c13 = 65.3, c33 = 164.8, c44 = 32.0 }\n"


def shown(result: Result, name: str, unit: float) -> str:
    found = result[name]
    return format_estimate(found.value / unit, found.esd and found.esd / unit)


def steels() -> None:
    print(
        "| Project | χ² | With `asymmetry` | ε (10⁻⁴) | ρ (10¹⁴ m⁻²) | With `asymmetry` |\n|" + " --- |" * 6
    )
    for settings in sorted((SHARED / "data" / "eurofer-cmwp").glob("*/*.dat.q.ini")):
        with tempfile.TemporaryDirectory() as scratch:
            import_project(settings.with_suffix("").with_suffix(""), out := Path(scratch) / "project.toml")
            config, table = wppm.load_config(out), "phase0.dislocations"
            fits = wppm.fit(config), wppm.fit(config.updated({f"{table}.asymmetry": {}}))
        cells = [settings.parent.name, *(f"{fit.chi2:.0f}" for fit in fits)]
        at_limit = any(warning.code == "asymmetry-range" for warning in fits[1].warnings)
        sign = "negative" if (fits[1][f"{table}.asymmetry"].value or 0) < 0 else "positive"
        cells.append(f"At its {sign} limit" if at_limit else shown(fits[1], f"{table}.asymmetry", 1e-4))
        cells += [shown(fit, f"{table}.rho", 1e14) for fit in fits]
        print(f"| {' | '.join(cells)} |")


def zirconium() -> None:
    x, y, _, sigma = np.loadtxt(SHARED / "data" / "zirconium" / "test.xy").T
    print("\n| Dislocations | χ² | GoF | ρ (10¹⁴ m⁻²) | Of each |\n|" + " --- |" * 5)
    for kinds in ([], ["a-loops"], ["a-loops", "c-loops"], ["a-lines", "c-lines", "ca-lines"]):
        keys = [kind.replace("-", "_") for kind in kinds] if len(kinds) > 1 else []
        table = f'{ELASTIC}slip = "{kinds[0]}"' if kinds else "burgers = 0.3232\nc_hk0 = 0.2551"
        if keys:
            table = ELASTIC + "".join(f'populations.{k}.slip = "{k.replace("_", "-")}"\n' for k in keys)
        fit = wppm.fit(parse_config(ZIRCONIUM + table, "zirconium.toml"), wppm.Pattern(x, y, sigma))
        each = ", ".join(shown(fit, f"zr.dislocations.populations.{key}.rho", 1e14) for key in keys)
        name, total = ", ".join(kinds) or "Free a1 and a2", shown(fit, "zr.dislocations.rho", 1e14)
        print(f"| {name} | {fit.chi2:.0f} | {fit.gof:.2f} | {total} | {each} |")


if __name__ == "__main__":
    if not (SHARED / "data").is_dir():
        sys.exit(f"{SHARED / 'data'} is absent. Set WPPM_SHARED to the folder of measured data.")
    steels()
    zirconium()
