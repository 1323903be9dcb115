"""CMWP projects, imported and fitted with no further help, beside CMWP's own results.

Usage: python bench/cmwp.py [FOLDER OF PROJECTS]
"""

import os
import re
import statistics
import sys
import tempfile
from pathlib import Path

import wppm
from wppm.cmwp.quantities import cmwp_quantities
from wppm.cmwp.translate import import_project

# What CMWP logged for the Eurofer97 projects, on their author's machine.
CMWP_SECONDS = {
    "feb21_HAZ": 484,
    "feb21_FZ": 971,
    "feb21_parent": 1120,
    "nov21_W4_BM": 559,
    "may22_W2_HAZ": 3305,
    "apr21_HT_HAZ": 5353,
}
REPEATS = 9


def row(pattern: Path) -> str:
    log = pattern.with_suffix(".sol").read_text("latin-1")
    theirs = {key: float(value) for key, value in re.findall(r"(?m)^(WSSR|d)=(\S+)$", log)}
    with tempfile.TemporaryDirectory() as scratch:
        import_project(pattern, out := Path(scratch) / "project.toml")
        results = [wppm.fit(wppm.load_config(out), threads=1) for _ in range(1 + REPEATS)][1:]
    result, name = results[0], pattern.parent.name
    density = cmwp_quantities(result)["phase0.cmwp.d"]
    cells = (
        name + ("" if result.status == "converged" else f" ({result.status})"),
        result.points,
        f"{theirs['WSSR']:.1f}",
        f"{result.chi2:.1f}",
        f"{theirs['d']:.1f}",
        f"{density.value:.1f} ± {density.esd:.1f}",
        f"{CMWP_SECONDS[name]} s" if name in CMWP_SECONDS else "",
        f"{statistics.median(r.seconds for r in results):.3f} s",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    shared = Path(os.environ.get("WPPM_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else shared / "data" / "eurofer-cmwp"
    patterns = sorted(path.with_suffix("") for path in folder.glob("*/*.dat.ini"))
    if not patterns:
        sys.exit(f"No CMWP project in the folders of {folder}.")
    print("| Project | Points | χ², CMWP | χ², wppm | ρ, CMWP | ρ, wppm | Time, CMWP | Time, wppm |")
    print("| --- " * 8 + "|")
    for pattern in patterns:
        print(row(pattern), flush=True)


if __name__ == "__main__":
    main()
