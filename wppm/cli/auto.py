"""The commands that need only a pattern file: `wppm inspect`, `wppm init` and `wppm auto`."""

import json
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from wppm.cli.batch import KeepsCurves, Logs, Names, Scheduler
from wppm.cli.options import AsJson, Plot, Report, Threads
from wppm.cli.showing import show, showing_progress
from wppm.core.errors import InputError
from wppm.core.output import check_plot_path, check_writable
from wppm.report.wording import as_flags

# How a pattern file is read.
PatternPath = Annotated[Path, typer.Argument(metavar="PATTERN", help="A pattern file, in any format.")]
Scan = Annotated[
    str | None, typer.Option(metavar="N|sum", help='Which of several scans: a number from 1, or "sum".')
]
Dataset = Annotated[
    str | None, typer.Option(metavar="PATH", help="Where the intensities are in an HDF5 file.")
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="X,Y[,σ]", help="A table's columns to read: headings, or numbers from 1."),
]
Poni = Annotated[Path | None, typer.Option(metavar="FILE", help="For a detector image: its geometry.")]
Mask = Annotated[Path | None, typer.Option(metavar="FILE", help="The pixels of the image to leave out.")]
Sectors = Annotated[
    int | None, typer.Option(metavar="N", help="Cut the image into N sectors of azimuth, each a scan.")
]
Polarization = Annotated[
    float | None, typer.Option(metavar="F", help="Correct the image for polarization, with pyFAI's factor.")
]
Bins = Annotated[
    int | None, typer.Option(metavar="N", help="Points across the image; by default two a pixel.")
]
Flip = Annotated[
    bool | None,
    typer.Option(help="Turn the image upside down; by default only if its rings plainly need it."),
]
FlipMask = Annotated[
    bool | None, typer.Option(help="The mask is upside down against the image; by default only Dioptas' is.")
]

_PHASE = typer.Option(metavar="NAME|FILE.cif", help="A material such as CeO2, or a CIF. Once for each phase.")
Phases = Annotated[list[str], _PHASE]
Out = Annotated[Path, typer.Option(metavar="CONFIG", help="The config to write.")]
Radiation = Annotated[str | None, typer.Option(metavar="NAME", help="A tube: CuKa, CuKa1, CoKa, …")]
Wavelength = Annotated[float | None, typer.Option(metavar="Å", help="A single wavelength.")]
InstrumentFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="From wppm calibrate, or an .instprm, .prm or .irf.")
]
Probe = Annotated[str | None, typer.Option(metavar="NAME", help="xray, neutron or electron.")]
AxisName = Annotated[
    str | None, typer.Option(metavar="NAME", help="two_theta, q_per_angstrom, q_per_nm, d_angstrom or tof.")
]
Limits = Annotated[
    tuple[float, float] | None,
    typer.Option("--range", metavar="LOW HIGH", help="What to fit, in degrees of 2θ or µs."),
]
Bank = Annotated[
    int | None, typer.Option(metavar="N", help="Of an --instrument with several. By default the pattern's.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace CONFIG if it exists.")]


def inspect(
    pattern: PatternPath,
    scan: Scan = None,
    dataset: Dataset = None,
    columns: Columns = None,
    poni: Poni = None,
    mask: Mask = None,
    sectors: Sectors = None,
    polarization: Polarization = None,
    bins: Bins = None,
    flip: Flip = None,
    flip_mask: FlipMask = None,
    as_json: AsJson = False,
) -> None:
    """Show what wppm reads in a pattern file."""
    from wppm.formats.reading import selection_of
    from wppm.formats.summary import summarise

    image = {"poni": poni, "mask": mask, "sectors": sectors, "polarization": polarization, "bins": bins}
    image |= {"flip": flip, "flip_mask": flip_mask}
    selection = selection_of(scan=scan, dataset=dataset, columns=columns, **image)
    facts, text, warnings = summarise(pattern, selection)
    print(json.dumps(facts, allow_nan=False) if as_json else text)
    for warning in warnings:
        print(f"Warning: {as_flags(warning.message)}", file=sys.stderr)


def init(
    pattern: PatternPath,
    phase: Phases,
    out: Out,
    radiation: Radiation = None,
    wavelength: Wavelength = None,
    instrument: InstrumentFile = None,
    standard: Annotated[
        bool, typer.Option("--standard", help="The sample is a standard: write a config for wppm calibrate.")
    ] = False,
    probe: Probe = None,
    limits: Limits = None,
    axis: AxisName = None,
    bank: Bank = None,
    scan: Scan = None,
    dataset: Dataset = None,
    columns: Columns = None,
    poni: Poni = None,
    mask: Mask = None,
    sectors: Sectors = None,
    polarization: Polarization = None,
    bins: Bins = None,
    flip: Flip = None,
    flip_mask: FlipMask = None,
    force: Force = False,
) -> None:
    """Write a first config for a pattern, without fitting it."""
    from wppm.autofit.first_config import write_first_config
    from wppm.autofit.request import Request
    from wppm.formats.reading import selection_of

    image = {"poni": poni, "mask": mask, "sectors": sectors, "polarization": polarization, "bins": bins}
    image |= {"flip": flip, "flip_mask": flip_mask}
    selection = replace(
        selection_of(scan=scan, dataset=dataset, columns=columns, **image), axis=axis, range=limits
    )
    request = Request(
        pattern, phase, out, radiation, wavelength, instrument, probe, selection, standard, bank=bank
    )
    plan = write_first_config(request, force)
    for note in plan.notes:
        typer.echo(f"Note: {as_flags(note)}", err=True)
    config = shlex.quote(str(out))
    command = f"calibrate {config} --out instrument.toml" if plan.standard else f"fit {config} --plot fit.png"
    typer.echo(f"Wrote {out}. Next: wppm {command}", err=True)


def auto(
    pattern: Annotated[
        list[Path],
        typer.Argument(metavar="PATTERN...", help="A pattern file; with --archive, all that batch takes."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="The config to write. Only --archive does without.")
    ] = None,
    phase: Annotated[list[str] | None, _PHASE] = None,
    library: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FOLDER|minerals", help="Candidates: a folder of CIFs, minerals or built-in. Repeatable."
        ),
    ] = None,
    elements: Annotated[
        str | None, typer.Option(metavar="Li,Ti,O", help="Try only the candidates that are made of these.")
    ] = None,
    internal_standard: Annotated[
        str | None,
        typer.Option(metavar="PHASE[:FRACTION]", help="A standard in the specimen, and its weighed share."),
    ] = None,
    blank: Annotated[
        Path | None,
        typer.Option(metavar="PATTERN", help="The empty capillary or holder, for the background."),
    ] = None,
    stress: Annotated[
        bool,
        typer.Option("--stress", help="Find each phase's stress, from --sectors, two banks or tilted scans."),
    ] = False,
    archive: Annotated[
        Path | None,
        typer.Option(metavar="FILE.h5", help="Take the patterns as one series, with a row for each here."),
    ] = None,
    log: Logs = None,
    names: Names = None,
    curves: KeepsCurves = None,
    scheduler: Scheduler = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="FRAME", help="The unloaded frame: a name or an index. By default the first."),
    ] = None,
    instrument: InstrumentFile = None,
    standard: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATTERN", help="A standard's pattern, in place of --instrument. Repeatable."),
    ] = None,
    standard_phase: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE.cif", help="What the standard is. Usual ones are recognised."),
    ] = None,
    limits: Limits = None,
    as_json: AsJson = False,
    report: Report = None,
    plot: Plot = None,
    radiation: Radiation = None,
    wavelength: Wavelength = None,
    probe: Probe = None,
    axis: AxisName = None,
    bank: Bank = None,
    scan: Scan = None,
    dataset: Dataset = None,
    columns: Columns = None,
    poni: Poni = None,
    mask: Mask = None,
    sectors: Sectors = None,
    polarization: Polarization = None,
    bins: Bins = None,
    flip: Flip = None,
    flip_mask: FlipMask = None,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Find the simplest model that a pattern or a series supports, refine it, and write its config."""
    from wppm.autofit.auto import auto as choose
    from wppm.report.terminal import print_report

    if out is None and archive is None:
        raise InputError("--out: missing. Name the config to write, such as --out sample.toml.")
    inputs = [
        *pattern,
        archive,
        instrument,
        poni,
        mask,
        blank,
        *(phase or ()),
        *(standard or ()),
        *(log or ()),
    ]
    if report is not None:
        check_writable(report, inputs)
    check_plot_path(plot, inputs)
    with showing_progress() as progress:
        result = cast(Any, choose)(
            pattern if archive or len(pattern) > 1 else pattern[0],
            phase or (),
            instrument,
            library=library or (),
            elements=elements or (),
            internal_standard=internal_standard,
            blank=blank,
            stress=stress,
            archive=archive,
            log=log or (),
            names=names,
            curves=curves,
            scheduler=scheduler,
            reference=reference,
            standard=standard or None,
            standard_phase=standard_phase,
            range=limits,
            radiation=radiation,
            wavelength=wavelength,
            probe=probe,
            axis=axis,
            bank=bank,
            out=out,
            force=force,
            threads=threads,
            progress=progress,
            scan=scan,
            dataset=dataset,
            columns=columns,
            poni=poni,
            mask=mask,
            sectors=sectors,
            polarization=polarization,
            bins=bins,
            flip=flip,
            flip_mask=flip_mask,
        )
    if archive is not None:
        with result:
            from wppm.autofit.series.run import configs_in

            status = _show_series(result, as_json, plot)
            configs = configs_in(result, out) if out else {}
        if report is not None:
            from wppm.report.campaign import write_report

            write_report(archive, report)
        _say_written([archive, *_with_calibrations(configs, bool(standard)), report])
        raise typer.Exit(status)
    status = show(result, print_report, as_json, plot)
    if report is not None:
        result.write_report(report)
    _say_written([*_with_calibrations({out: result.config} if out else {}, bool(standard)), report])
    raise typer.Exit(status)


def _with_calibrations(configs: dict[Path, Any], are_new: bool) -> list[Path]:
    paths = list(configs)
    for path, config in configs.items() if are_new else ():
        paths += [path.parent / name for name in config.files if name.endswith("-instrument.toml")]
    return paths


def _say_written(paths: list[Path | None]) -> None:
    *others, last = (str(path) for path in paths if path)
    typer.echo(f"Wrote {', '.join(others)}{' and ' * bool(others)}{last}", err=True)


def _show_series(archive: Any, as_json: bool, plot: Path | None) -> int:
    """Returns the exit status."""
    from wppm.core.legible import legible
    from wppm.report.stress_table import print_stresses

    summary = list(map(as_flags, archive.summary))
    if as_json:
        frames = [
            {"source": one.source, "status": one.status, "error": one.error} | (one.result or {})
            for one in archive
        ]
        print(json.dumps(archive.account | {"summary": summary, "frames": frames}, allow_nan=False))
    elif any(name.endswith(".stress.xx") for name in archive.units):
        print_stresses(archive, summary)
    else:
        print(*map(legible, summary), sep="\n")
    if plot is not None:
        archive.plot(plot)
        typer.echo(f"Wrote {plot}", err=True)
    return int(any(status != "converged" for status in archive["status"]))
