"""How often `auto` is right about metals from an independent generator, or about explicit arrangements."""

import argparse
import json
import math
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import explicit_dislocations
import real_metals
import wppm
from timing import SHARED
from wppm.refine.alternatives.model_uncertainty import untried_share

VALUES = {"size": "size.column_volume", "ρ": "dislocations.rho"}
_TABLES = {
    "grain_stress": "grain stress",
    "stress": "macrostress",
    **{
        key: key
        for key in ("dislocations", "microstrain", "composition", "tetragonality", "undeformed", "faults")
    },
}
_OF_DISLOCATIONS = {"stray": "texture", "asymmetry": "asymmetry"}


def claims(result):
    tables = result.config.to_dict()
    (phase,) = tables["phases"].values()
    found = {effect for key, effect in _TABLES.items() if key in phase}
    found |= {key for key in ("shape", "distribution") if key in phase["size"]}
    found |= {key for key in ("thermal", "peaks") if key in tables["background"]}
    if any("rather than of Wilkens' arrangement" in line for line in result.summary):
        found.add("arrangement")
    lines = phase.get("dislocations", {})
    return found | {effect for key, effect in _OF_DISLOCATIONS.items() if key in lines}


def outcome(seed, arrangements=False):
    """Errors and uncertainties as shares of the truth. A ρ that is not reported is wholly wrong."""
    folder = SHARED / "data/arrangements"
    true = explicit_dislocations.specimen(seed, folder) if arrangements else real_metals.specimen(seed)
    with tempfile.TemporaryDirectory() as scratch:
        (instrument := Path(scratch, "instrument.toml")).write_text(true.instrument)
        began = time.process_time()
        result = wppm.auto(wppm.Pattern(true.two_theta, true.counts), [true.material], instrument, threads=1)
    found = {"seed": seed, "kind": true.kind, "tube": true.is_tube, "seconds": time.process_time() - began}
    for label, truth in zip(VALUES, (true.column_volume, true.rho), strict=True):
        name = f"{true.material}.{VALUES[label]}"
        if truth and name in result and (entry := result[name]).uncertainty:
            bare = math.sqrt(max(entry.uncertainty**2 - (untried_share(name) * entry.value) ** 2, 0))
            total = math.hypot(entry.uncertainty, (entry.systematic or 0.0) * arrangements)
            found[label] = [entry.value / truth - 1, total / truth, bare / truth]
        elif truth:
            found[label] = [-1.0, 0.0, 0.0]
    claimed = claims(result)
    return found | {"effects": sorted(true.effects), "claimed": sorted(claimed), "gof": result.gof}


def report(outcomes, arrangements):
    groups = {"": outcomes, "tube": [o for o in outcomes if o["tube"]]}
    groups["synchrotron"] = [o for o in outcomes if not o["tube"]]
    groups |= {
        kind: [o for o in outcomes if o["kind"] == kind] for kind in sorted({o["kind"] for o in outcomes})
    }
    bare = "u alone, no floors" if arrangements else "without floors"
    print(f"{'':20} count  within ±2u {bare:>19}  median error  median u  ratio to the truth")
    for label in VALUES:
        for name, group in groups.items():
            if rows := [one[label] for one in group if label in one]:
                signed, total, without = np.transpose(rows)
                error = np.abs(signed)
                print(
                    f"{'  ' + name if name else label:20} {len(rows):5d} {np.mean(error < 2 * total):11.1%} "
                    f"{np.mean(error < 2 * without):19.1%} {np.median(error):13.1%} {np.median(total):9.1%}"
                    f"  {1 + signed.min():.2f} to {1 + signed.max():.2f}"
                )
    false = [set(one["claimed"]) - set(one["effects"]) for one in outcomes]
    absent = Counter(effect for own in false for effect in own)
    print(f"Claim an absent effect: {np.mean(list(map(bool, false))):.1%} {dict(absent)}")
    there = Counter(effect for one in outcomes for effect in one["effects"])
    found = Counter(effect for one in outcomes for effect in set(one["claimed"]) & set(one["effects"]))
    print("Found:", ", ".join(f"{effect} {found[effect]}/{count}" for effect, count in there.items()))
    print(f"Median CPU time of auto: {np.median([one['seconds'] for one in outcomes]):.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arrangements", action="store_true", help="u then includes the systematic error")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument(
        "--first", type=int, default=2000, help="seeds below this were used to set the method"
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--save", type=Path, help="keep each outcome here, and go on from those that it has")
    arguments = parser.parse_args()
    kept = arguments.save.read_text().splitlines() if arguments.save and arguments.save.exists() else []
    done = {one["seed"]: one for one in map(json.loads, kept)}
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.workers) as pool:
        work = partial(outcome, arrangements=arguments.arrangements)
        for one in pool.map(work, [seed for seed in seeds if seed not in done]):
            done[one["seed"]] = one
            if arguments.save:
                with arguments.save.open("a") as file:
                    print(json.dumps(one), file=file)
    report([done[seed] for seed in seeds], arguments.arrangements)
