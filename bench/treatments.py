"""Whole series: `python bench/treatments.py seeds FIRST COUNT FILE`, `score FILE`, `titanium` or `flux`.

`seeds` adds a line of JSON to FILE for each seeded treatment, and `score` sums those up. Seeds below 2000
were in view while the method was set.
"""

import csv
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import wppm
from mixture_specimens import write_cifs
from series_specimens import ELEMENTS, treatment
from timing import SHARED

COLUMNS = {"fraction": "structure.weight_fraction", "size": "size.column_volume", "rho": "dislocations.rho"}
# Once the oxychlorides are gone, these hold all the chlorine and the yttrium. Masses are for one such atom.
LATE, MOLAR = slice(200, None), {"NaCl": 58.44, "Y2O3": 112.9, "Y2Mn2O7": 199.8}


def analysed(folder, patterns, *arguments, **options):
    began = time.process_time()
    archive = wppm.auto(patterns, *arguments, archive=Path(folder) / "run.h5", threads=1, **options)
    return archive, time.process_time() - began


def column(archive, name):
    return archive[name] if name in archive else np.full(len(archive), np.nan)


def measured(seed):
    made = treatment(seed)
    with tempfile.TemporaryDirectory() as folder:
        cifs, instrument = write_cifs(folder), Path(folder) / "instrument.toml"
        instrument.write_text(made.instrument)
        patterns = [
            wppm.Pattern(made.x, counts, metadata={"temperature": kelvin})
            for counts, kelvin in zip(made.counts, made.temperature, strict=True)
        ]
        names = [name if name in ELEMENTS else cifs[name] for name in made.phases]
        archive, seconds = analysed(folder, patterns, names, instrument)
        phases = {}
        with archive:
            for name, truth in made.phases.items():
                own = {"present": f"{name}.present", "limit": f"{name}.structure.detection_limit"}
                phases[name] = {key: column(archive, one).tolist() for key, one in own.items()}
                for (key, end), true in zip(COLUMNS.items(), truth, strict=False):
                    ends = ("", ".uncertainty", ".lower_limit", ".upper_limit")
                    found = [column(archive, f"{name}.{end}{more}") for more in ends]
                    phases[name] |= {} if true is None else {key: np.array([true, *found]).tolist()}
            return {
                "seed": seed,
                "kind": made.kind,
                "seconds": seconds,
                "phases": phases,
                "summary": archive.summary,
            }


def seeds(first, count, file):
    for seed in range(int(first), int(first) + int(count)):
        with Path(file).open("a") as lines:
            print(json.dumps(measured(seed)), file=lines)
    score(file)


def lateness(phase):
    """In frames, of the onset and of the end, against where the phase passes its limit of detection."""
    true, limit = np.array(phase["fraction"][0]), np.array(phase["limit"])
    known, shown = np.flatnonzero(np.isfinite(limit)), np.flatnonzero(np.array(phase["present"]) == 1)
    limit = np.interp(np.arange(len(true)), known, limit[known]) if len(known) else 1e-4
    above = np.flatnonzero(true >= limit)
    if not (len(above) and len(shown)):
        return [np.inf] * (len(above) + len(shown) > 2)
    ends = ((0, 0), (-1, len(true) - 1))
    return [shown[end] - above[end] for end, last in ends if not shown[end] == above[end] == last]


def score(file):
    runs = [json.loads(line) for line in Path(file).read_text().splitlines()]
    phases = [phase for run in runs for phase in run["phases"].values()]
    print(f"{len(runs)} series, {np.median([run['seconds'] for run in runs]):.0f} s of CPU each")
    for key in COLUMNS:
        own = [phase for phase in phases if key in phase]
        true, value, u, least, most = np.hstack([phase[key] for phase in own])
        present = np.hstack([phase["present"] for phase in own]) == 1
        # A phase that is alone, or rightly absent, would be held too easily.
        counted = (present & (true < 0.999)) | (~present & (true > 1e-3)) if key == "fraction" else present
        is_limit = np.isfinite(least) | np.isfinite(most)
        quoted = counted & np.isfinite(value) & ~is_limit
        error, scale = np.abs(value - true)[quoted], 1.0 if key == "fraction" else true[quoted]
        right = ~((true < least) | (true > most))[counted & is_limit]
        print(
            f"{key}: ±2u holds {np.mean(error <= 2 * u[quoted]):.1%} of {quoted.sum()}; the median error is "
            f"{np.median(error / scale):.2%}, and u {np.nanmedian(u[quoted] / scale):.2%}. {right.sum()} of "
            f"{len(right)} limits are right, and {(counted & ~quoted & ~is_limit).sum()} values are missing."
        )
    late = np.array([one for phase in phases for one in lateness(phase)])
    print(f"{(np.abs(late) <= 2).sum()} of {len(late)} onsets and ends are within two frames.")
    true, limit, present = (
        np.hstack([phase["fraction"][0] if key == "true" else phase[key] for phase in phases])
        for key in ("true", "limit", "present")
    )
    print(f"Of {(present == 0).sum()} absences, {(true > limit).sum()} hide more than their limit.")
    print(f"Of {(true < 1e-4).sum()} true absences, {((true < 1e-4) & (present == 1)).sum()} report it.")


def titanium():
    with tempfile.TemporaryDirectory() as folder:
        names = ["Ti", "beta-Ti", "austenite"]
        archive, seconds = analysed(folder, SHARED / "data/ti64-series", names, wavelength=0.1839)
        print(*archive.summary, f"{seconds:.0f} s of CPU", sep="\n")


def flux():
    """Against the authors' TOPAS fits, wherever those have over 15 % of a phase."""
    data = SHARED / "data/salt-flux"
    rows = list(csv.DictReader((data / "topas.csv").read_text().splitlines()))
    with tempfile.TemporaryDirectory() as folder:
        archive, seconds = analysed(folder, data / "series.h5", library=data / "phases")
        pairs = [
            (float(share), column(archive, f"{name}.structure.weight_fraction")[int(row["frame"])])
            for row in rows
            for name, share in list(row.items())[2:]
            if float(share) > 0.15
        ]
        theirs, ours = np.nan_to_num(np.transpose(pairs))
        print(*archive.summary, f"{seconds:.0f} s of CPU", sep="\n")
        print(f"{np.mean(ours > 0):.1%} of {len(ours)} found, {np.median(np.abs(ours - theirs)):.1%} apart")
        ours = {name: column(archive, f"{name}.structure.weight_fraction")[LATE] for name in MOLAR}
        theirs = {
            name: np.array([float(row[name]) for row in rows if int(row["frame"]) >= LATE.start])
            for name in MOLAR
        }
        for who, shares in (("wppm", ours), ("TOPAS", theirs)):
            salt, *oxides = (shares[name] / mass for name, mass in MOLAR.items())
            low, median, high = np.nanpercentile(salt / sum(oxides), [5, 50, 95])
            print(f"{who}: {median:.2f} Cl for each Y ({low:.2f} to {high:.2f}), where YCl₃ brought 3")


if __name__ == "__main__":
    {"seeds": seeds, "score": score, "titanium": titanium, "flux": flux}[sys.argv[1]](*sys.argv[2:])
