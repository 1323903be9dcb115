"""The instrument from the pattern of a standard."""

import copy
from pathlib import Path
from typing import Any

import tomlkit

from wppm.config.description import Config
from wppm.config.instrument import INSTRUMENT_FORMAT
from wppm.config.load import parse_config
from wppm.errors import InputError
from wppm.output import check_writable, write_text
from wppm.pattern import Pattern
from wppm.refine.fit import fit
from wppm.result import Result


def for_calibration(config: Config) -> Config:
    """The same config, with whatever it leaves out of the instrument refined."""
    if len(config.experiments) > 1:
        raise InputError(f"{config.path}: patterns: calibrate takes one pattern. Keep one in the config.")
    return parse_config(config.text, config.path, config.files, calibrating=True)


def calibrate(
    config: Config,
    pattern: Pattern | None = None,
    threads: int | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Refine the profile, zero, displacement and line weights that `config` does not hold.

    If the fit converges, `out` receives a file for `instrument.file`.
    """
    config = for_calibration(config)
    if out is not None:
        check_writable(Path(out), [*config.inputs, pattern.source if pattern is not None else None])
    result = fit(config, pattern, threads)
    if any(finding.code == "phase-absent" for finding in result.warnings):
        result.status = "failed"
    if out is not None and result.status == "converged":
        write_text(Path(out), _instrument_text(config, result))
    return result


def _instrument_text(config: Config, result: Result) -> str:
    instrument = config.experiments[0].instrument
    table = copy.deepcopy(instrument.table)
    if table.pop("radiation", None):
        table["lines"] = [{} for _ in instrument.lines]
    for name, entry in result.parameters.items():
        if name.startswith(f"{instrument.name}.") and entry.value is not None:
            *parents, key = name.removeprefix(f"{instrument.name}.").split(".")
            place: Any = table
            for parent in parents:
                place = place[int(parent) - 1] if isinstance(place, list) else place.setdefault(parent, {})
            place[int(key) - 1 if isinstance(place, list) else key] = float(f"{entry.value:.10g}")
    two_theta = result.two_theta
    header = (
        f"# From wppm calibrate, over 2θ = {two_theta[0]:.2f}° to {two_theta[-1]:.2f}°: "
        f"Rwp {result.rwp:.4f}, GoF {result.gof:.2f}.\n"
    )
    return header + tomlkit.dumps({"format": INSTRUMENT_FORMAT, "instrument": table})
