"""The time and memory that the report of a very large archive takes to make and to open.

    python bench/large_report.py [--frames 300000] [--no-curves] [--keep FOLDER]

The archive repeats 300 real fits of 336 points, which is much quicker than a batch. Their numbers are
jittered, so that they compress no better than real ones.
It needs Linux, 7 GB in the temporary folder, and Chromium. `--keep` saves the archive for the next run.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import wppm
from storage import SMALL, SMALL_TRUTH, calling, followed, write_stack
from wppm.archive.writer import Writer
from wppm.config.description import parse_config
from wppm.core.metadata import Measure

FITS = 300


def write_archive(path: Path, count: int, curves: bool) -> None:
    config, exact = parse_config(SMALL, "iron.toml"), wppm.simulate(parse_config(SMALL_TRUTH, "truth.toml"))
    frames = (rng := np.random.default_rng(0)).poisson(200 + exact.intensity, (FITS, len(exact)))
    write_stack(stack := path.with_name("few.nxs"), exact.x, FITS, frames.__getitem__)
    with wppm.batch(config, [stack], path.with_name("few.h5"), chain=True, workers=1, quiet=True) as few:
        rows = [few._store.row(key) for key in few._keys]
    with Writer(path, config) as writer:
        writer.change_settings(curves=curves)
        for first in range(0, count, FITS):
            writer.add(
                [
                    replace(
                        row,
                        facts=row.facts | {"scan": n + 1, "source": f"run.nxs#{n + 1}"},
                        numbers=row.numbers * rng.normal(1, 1e-5, row.numbers.shape),
                        metadata={"temperature": Measure(300 + n / 1000, "K")},
                    )
                    for n, row in zip(range(first, count), rows, strict=False)
                ]
            )
        writer.fold()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=300_000)
    parser.add_argument("--no-curves", action="store_true")
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        archive = (
            options.keep or Path(scratch)
        ).resolve() / f"{options.frames}{'-bare' * options.no_curves}.h5"
        if not archive.exists():
            write_archive(archive, options.frames, not options.no_curves)
        followed("reported", "-m", "wppm", "report", archive, "--out", page := archive.with_suffix(".html"))
        followed("opened", *calling(f"open_page({str(page)!r})"))
        print("  archive and page, in MB:", *(path.stat().st_size // 10**6 for path in (archive, page)))


if __name__ == "__main__":
    main()
