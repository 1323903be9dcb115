"""A fit's report for the terminal. Users' text goes in as `Text`, never as markup."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wppm.findings import Finding
from wppm.result import Estimate, Result

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 5
_UNITS = {"m^-2": "m⁻²", "nm^-1": "nm⁻¹", "deg": "°", "deg^2": "deg²", "deg^-1": "deg⁻¹", "deg^-2": "deg⁻²"}


def format_estimate(value: float | None, esd: float | None) -> str:
    """The esd to two digits and the value to match: 7.49 ± 0.34, or (5.24 ± 0.41)e16."""
    if value is None or not math.isfinite(value):
        return "unknown"
    if not esd or not math.isfinite(esd):
        return f"{value:.7g}"
    if esd > 1000 * abs(value) > 0:
        return f"{value:.3g} ± {esd:.1g}"
    power = math.floor(math.log10(max(abs(value), esd)))
    power = 0 if -4 <= power <= 5 else power
    decimals = min(max(1 - math.floor(math.log10(esd)) + power, 0), 10)
    text = f"{value / 10.0**power:.{decimals}f} ± {esd / 10.0**power:.{decimals}f}"
    return f"({text})e{power}" if power else text


def estimate_table(title: str, estimates: Mapping[str, Estimate]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column(Text(title), overflow="fold")
    table.add_column("Value ± esd", justify="right", overflow="fold")
    table.add_column("Unit")
    for name, entry in estimates.items():
        unknown = " ± ?" if entry.esd is None and entry.value is not None and not entry.held else ""
        cells = name, format_estimate(entry.value, entry.esd) + unknown, _UNITS.get(entry.unit, entry.unit)
        table.add_row(*map(Text, cells))
    return table


def print_findings(findings: Iterable[Finding]) -> None:
    console = Console(stderr=True, highlight=False)
    for finding in findings:
        console.print(Text.assemble((f"Warning ({finding.code}): ", "bold yellow"), finding.message))


def print_report(result: Result, source: str) -> None:
    """Intensities and background coefficients are left to the JSON: they would bury the rest."""
    console = Console(highlight=False)
    colour = "bold green" if result.status == "converged" else "bold red"
    timing = f" after {result.iterations} iterations, {result.seconds:.3g} s"
    console.print(Text.assemble((source, "bold"), ": ", (result.status, colour), timing))
    console.print(
        f"{result.points} points, {result.free} refined   "
        f"χ² {result.chi2:.6g}   GoF {result.gof:.4g}   Rwp {result.rwp:.4f}"
    )
    refined = {name: e for name, e in result.parameters.items() if not e.held and not _is_linear(name)}
    derived = {name: e for name, e in result.derived.items() if not e.held and name not in refined}
    for title, estimates in (("Refined", refined), ("Derived", derived)):
        if estimates:
            console.print()
            console.print(estimate_table(title, estimates))
    if correlations := _strongest_correlations(result):
        console.print("\nStrongest correlations", style="bold")
        for correlation, first, second in correlations:
            console.print(Text(f"{correlation:+.3f}  {first}, {second}"))


def _is_linear(name: str) -> bool:
    return any(part in name for part in ("background.coefficients.", "background.spline.")) or (
        name.endswith(".intensity") and ".reflections." in name
    )


def _strongest_correlations(result: Result) -> list[tuple[float, str, str]]:
    shown = [n for n, name in enumerate(result.refined) if not _is_linear(name) and result[name].esd]
    esds = np.sqrt(result.covariance.diagonal()[shown])
    correlation = np.triu(result.covariance[np.ix_(shown, shown)] / np.outer(esds, esds), 1)
    pairs = [
        (float(correlation[i, j]), result.refined[shown[i]], result.refined[shown[j]])
        for i, j in np.argwhere(np.abs(correlation) >= _STRONG_CORRELATION)
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[0]))[:_MOST_CORRELATIONS]
