"""Mixtures: `python bench/mixtures.py STUDY`.

`fractions`, `lists` and `library` take a first seed and a count. Seeds below 6000 were in view while the
method was set. The others are `round-robin`, `precursors` and `time`.
"""

import re
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import wppm
from mixture_specimens import STRUCTURES, SYNCHROTRON, mixture, write_cifs
from timing import ROOT, SHARED
from wppm.autofit.library.candidate import candidate_of
from wppm.autofit.mixture.analysis import identify
from wppm.autofit.mixture.verdict import unexplained
from wppm.autofit.request import Request, read_phases

DOUBTS = {"phase-doubtful", "cell-unusual"}
WEIGHED = {
    "1a": {"Al2O3": 1.15, "ZnO": 4.04, "CaF2": 94.81},
    "1c": {"Al2O3": 5.04, "ZnO": 93.59, "CaF2": 1.36},
    "1e": {"Al2O3": 55.12, "ZnO": 15.25, "CaF2": 29.62},
    "1g": {"Al2O3": 31.37, "ZnO": 34.21, "CaF2": 34.42},
    "2": {"Al2O3": 21.27, "ZnO": 19.94, "CaF2": 22.53, "brucite": 36.26},
    "4": {"Al2O3": 50.46, "Fe3O4": 19.64, "zircon": 29.90},
}


def timed(work, *arguments, **options):
    began = time.process_time()
    return work(*arguments, threads=1, **options), time.process_time() - began


def analysed(made, names, folder):
    cifs, instrument = write_cifs(folder), made.instrument.write(Path(folder) / "instrument.toml")
    pattern = wppm.Pattern(made.x, made.counts, axis="two_theta")
    return timed(wppm.auto, pattern, [cifs[name] for name in names], instrument)


def is_doubted(result):
    return any(finding.code in DOUBTS for finding in result.warnings)


def spoilt(names, seed):
    """One phase left out, one too many, or one exchanged."""
    random = np.random.default_rng(seed)
    other = str(random.choice([name for name in STRUCTURES if name not in names]))
    short = [str(name) for name in random.permutation(names)[1:]]
    return [("short", short), ("long", [*names, other]), ("exchanged", [*short, other])][seed % 3]


def is_list_doubted(made, names, folder):
    """What the search doubts, `auto` warns of whatever its fits give. So they are run only for the rest."""
    if len(names) > 1:
        cifs, instrument = write_cifs(folder), made.instrument.write(Path(folder) / "instrument.toml")
        paths, pattern = (
            [str(cifs[name]) for name in names],
            wppm.Pattern(made.x, made.counts, axis="two_theta"),
        )
        request = Request(pattern, paths, Path("config"), instrument=instrument)
        found = identify(request, [candidate_of(material) for material in read_phases(paths)]).found
        if found.sketch.phases and (found.absent or unexplained(found.sketch).is_a_phase):
            return True
    return is_doubted(analysed(made, names, folder)[0])


def lists(first=6000, count=200):
    doubted = 0
    with tempfile.TemporaryDirectory() as folder:
        for done, seed in enumerate(range(first, first + count), 1):
            made, began = mixture(seed), time.process_time()
            kind, names = spoilt(list(made.fractions), seed)
            doubted += is_list_doubted(made, names, folder)
            seconds = time.process_time() - began
            print(
                f"{seed} {seconds:.1f} s, {len(names)} named, {kind}: doubted {doubted} of {done}", flush=True
            )


def library(first=6000, count=100):
    """The search alone, among the simulations' structures. For an odd seed, one that is needed lacks."""
    counts = [Counter(), Counter()]
    for seed in range(first, first + count):
        made = mixture(seed)
        lacking = set(list(made.fractions)[: seed % 2])
        with tempfile.TemporaryDirectory() as folder:
            cifs, instrument = write_cifs(folder), made.instrument.write(Path(folder) / "instrument.toml")
            for name in lacking:
                cifs[name].unlink()
            pattern = wppm.Pattern(made.x, made.counts, axis="two_theta")
            seen = identify(Request(pattern, [], Path("config"), instrument=instrument, library=[folder]), [])
        found, true = set(seen.names.values()), set(made.fractions) - lacking
        warned = unexplained(seen.found.sketch).is_a_phase
        counts[seed % 2].update(
            mixtures=1,
            right=found == true,
            phases=len(true),
            missed=len(true - found),
            false=len(found - true),
            warned=warned,
            silent=bool((lacking or found != true) and not warned),
        )
        print(seed, "missed", sorted(true - found), "false", sorted(found - true), flush=True)
    print(f"With the whole library: {dict(counts[0])}\nWith one phase lacking: {dict(counts[1])}")


def simulated(first=6000, count=200):
    plain, absorbing, sizes, right = [], [], [], 0
    with tempfile.TemporaryDirectory() as folder:
        for done, seed in enumerate(range(first, first + count), 1):
            made = mixture(seed)
            result, seconds = analysed(made, made.fractions, folder)
            own = [
                _error(result, f"{n}.structure.weight_fraction", true) for n, true in made.fractions.items()
            ]
            major = max(made.fractions, key=made.fractions.get)
            size = made.sizes[major]
            sizes.append(np.divide(_error(result, f"{major}.size.column_volume", size), size))
            absorbs = any(finding.code == "microabsorption" for finding in result.warnings)
            (absorbing if absorbs else plain).extend(own)
            right += is_doubted(result)
            print(
                f"{seed} {seconds:.1f} s{' absorbing' * absorbs}",
                *(f"{100 * error:+.2f}±{100 * u:.2f}" for error, u in own),
                f"size {sizes[-1][0]:+.2%}±{sizes[-1][1]:.2%};",
                f"doubted {right} of {done}",
                flush=True,
            )
    for title, pairs in (
        ("fractions, in points", plain + absorbing),
        ("of those without the warning of microabsorption", plain),
        ("with it", absorbing),
        ("major sizes, in %", sizes),
    ):
        errors, u = np.abs(pairs).reshape(-1, 2).T
        print(
            f"{len(u)} {title}: ±2u holds {np.mean(errors <= 2 * u):.1%}; median error "
            f"{100 * np.median(errors):.2f}, median u {100 * np.median(u):.2f}"
        )


def _error(result, name, true):
    """What is not reported counts as missed."""
    if name not in result or result[name].uncertainty is None:
        return true, 0.0
    return result[name].value - true, result[name].uncertainty


def round_robin():
    for sample, weighed in WEIGHED.items():
        result, seconds = timed(
            wppm.auto, SHARED / f"data/mixtures/round-robin/cpd-{sample}.prn", list(weighed)
        )
        errors = {
            n: _error(result, f"{n}.structure.weight_fraction", true / 100) for n, true in weighed.items()
        }
        print(
            f"{sample:3} {seconds:.1f} s, Rwp {result.rwp:.3f}:",
            *(f"{name} {100 * error:+.2f}±{100 * u:.2f}" for name, (error, u) in errors.items()),
            sorted({finding.code for finding in result.warnings}),
            flush=True,
        )


def precursors(*numbers):
    paths = sorted((SHARED / "data/mixtures/precursors").glob("*.xrdml"))
    for path in [paths[n] for n in numbers] or paths:
        grams = {name: float(f"0.{mass}") for name, mass in re.findall(r"([\w()]+)_0p(\d+)", path.name)}
        elements = sorted(set(re.findall(r"[A-Z][a-z]?", "".join(grams))))
        covered = {name: mass for name, mass in grams.items() if name != "La(OH)3"}
        result, seconds = timed(wppm.auto, path, library="minerals", elements=elements)
        is_right = sorted(one.formula for one in result.phases) == sorted(covered)
        errors = {
            one.formula: _error(
                result,
                f"{one.name}.structure.weight_fraction",
                covered.get(one.formula, 0.0) / sum(covered.values()),
            )
            for one in result.phases
        }
        print(
            f"{'right' if is_right else '     '} {seconds:4.1f} s {' '.join(grams):24}",
            *(f"{name} {100 * error:+.1f}±{100 * u:.1f}" for name, (error, u) in errors.items()),
            "; a phase is missing" * any("library lacks" in one.message for one in result.warnings),
            sorted({finding.code for finding in result.warnings}),
            flush=True,
        )


def growth(everything=0):
    """Against the number of phases, and in fits of the FeMo benchmark. `time 1` searches all minerals too."""
    with tempfile.TemporaryDirectory() as folder:
        names, seconds = list(STRUCTURES), {}
        # The first only warms up. The ten phases are those that are taken one by one.
        for count, seeds in ((2, 1), (1, 10), (10, 1)):
            chosen = [np.roll(names, -count * n)[:count].tolist() for n in range(seeds)]
            made = [mixture(2000 + n, names=own, instrument=SYNCHROTRON) for n, own in enumerate(chosen)]
            runs = [analysed(one, one.fractions, folder) for one in made]
            seconds[count] = np.mean([own for _, own in runs])
        present = sum(phase.present for phase in runs[0][0].phases)
    print(
        f"1 phase: {seconds[1]:.2f} s; 10 phases, of which {present} were found: "
        f"{seconds[10]:.1f} s, {seconds[10] / seconds[1]:.1f} times",
        flush=True,
    )
    config, femo = (
        wppm.load_config(ROOT / "configs/femo.toml"),
        wppm.read_pattern(SHARED / "data/femo/femo.xye"),
    )
    unit = np.median([timed(wppm.fit, config, femo)[1] for _ in range(30)])
    path = next((SHARED / "data/mixtures/precursors").glob("V2O5*-NiO*-TiO2*"))
    for elements in ({"V", "Ni", "Ti", "O"}, *[()] * everything):
        request = Request(path, [], Path("config"), library=["minerals"], elements=elements)
        for _ in range(2):  # The first may have to index.
            began = time.process_time()
            seen = identify(request, [])
        own = time.process_time() - began
        print(
            f"To identify {', '.join(seen.names.values())} among {len(seen.library.entries)} minerals: "
            f"{own:.1f} s, or {own / unit:.0f} FeMo fits"
        )


if __name__ == "__main__":
    studies = {
        "fractions": simulated,
        "lists": lists,
        "library": library,
        "round-robin": round_robin,
        "precursors": precursors,
        "time": growth,
    }
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
