"""`wppm simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from wppm.cli.options import ConfigFile, Threads


def simulate(
    config_file: ConfigFile,
    out: Annotated[Path, typer.Option(metavar="FILE.xy", help="Two columns: 2θ and intensity.")],
    noise: Annotated[int | None, typer.Option(metavar="SEED", help="Draw Poisson counts.")] = None,
    threads: Threads = None,
) -> None:
    """Calculate the pattern that a config describes."""
    from wppm.config.load import load_config
    from wppm.model.simulate import simulate as calculate
    from wppm.output import check_writable, write_text

    config = load_config(config_file)
    check_writable(out, [config.path, *(config.path.parent / name for name in config.files)])
    pattern = calculate(config, noise=noise, threads=threads)
    rows = (f"{x:.9g} {y:.9g}\n" for x, y in zip(pattern.x.tolist(), pattern.intensity.tolist(), strict=True))
    write_text(out, "# two_theta intensity\n" + "".join(rows))
    typer.echo(f"Wrote {out}", err=True)
