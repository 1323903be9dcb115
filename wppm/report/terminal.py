"""A fit's report for the terminal. Users' text goes in as `Text`, never as markup."""

from collections.abc import Iterable, Mapping

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wppm.core.declarations import quantity_of
from wppm.core.findings import Finding
from wppm.core.legible import legible
from wppm.core.names import named
from wppm.core.result import Estimate, LocalMinimum, Result, Spread
from wppm.report.numbers import (
    WHICH_ERROR,
    format_interval,
    format_systematic,
    format_total,
    short,
    shown_unit,
)
from wppm.report.phases import HEADINGS, phase_rows
from wppm.report.shown import headline, is_a_fraction, is_incidental, main_estimates
from wppm.report.wording import as_flags

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 5
_MOST_MINIMA = 4
_WIDEST = 1000
_DISPENSABLE = ("Quantity", "Mostly", "esd")  # The columns that a narrow terminal does without.
_STATISTICS = {"chi2": "least squares", "poisson": "Poisson maximum likelihood"}


def new_table(title: str, *headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    table.add_column(Text(title))
    for heading in headings:
        table.add_column(heading, justify="left" if heading in ("Unit", "Quantity", "Mostly") else "right")
    return table


def _width(table: Table) -> int:
    return Console(width=_WIDEST).measure(table).maximum


def print_table(table: Table) -> None:
    """With each row on one line: a name or a number cut into pieces can be neither read nor searched for."""
    console = Console(highlight=False)
    while console.is_terminal and _width(table) > console.width and table.columns[-1].header in _DISPENSABLE:
        table.columns.pop()
    console.width = max(console.width, _width(table))
    console.print(table)


def label_of(name: str, result: Result) -> str:
    """A bin of a histogram means nothing without its size."""
    place, label = named(name), quantity_of(name).headline or quantity_of(name).label
    if place.table.key == "volume_fractions":
        return f"{label} ({result[f'{place.section}.bin_centres.{place.key}'].value:.3g} nm)"
    return label


def largest_part(entry: Estimate) -> str:
    return max(entry.budget, key=entry.budget.__getitem__) if entry.budget else ""


def estimate_table(title: str, estimates: Mapping[str, Estimate], result: Result | None = None) -> Table:
    has_intervals = any(entry.interval for entry in estimates.values())
    has_budgets = any(entry.budget for entry in estimates.values())
    has_systematic = any(map(format_systematic, estimates.values()))
    headings = [
        "Value ± uncertainty" if has_budgets else "Value ± esd",
        *["Systematic"] * has_systematic,
        *["95 % interval"] * has_intervals,
        "Unit",
        *["Quantity"] * bool(result),
    ]
    table = new_table(title, *headings, *["Mostly", "esd"] * has_budgets)
    for name, entry in estimates.items():
        cells = [name, format_total(entry), *[format_systematic(entry)] * has_systematic]
        if has_intervals:
            cells.append(format_interval(entry.interval) if entry.interval else "")
        cells += [shown_unit(entry.unit), *([label_of(name, result)] if result else [])]
        if has_budgets:
            esd = short(f"{entry.esd:.2g}") if entry.esd else ""
            cells += ["", ""] if entry.limit else [largest_part(entry), esd]
        table.add_row(*map(Text, cells))
    return table


def _bootstrap_table(result: Result, spreads: Mapping[str, Spread]) -> Table:
    table = new_table("Bootstrap", "Middle 95 %", "sd / esd")
    for name, (sd, low, high) in spreads.items():
        ratio = f"{sd / esd:.2f}" if (esd := result[name].esd) else ""
        table.add_row(Text(name), format_interval((low, high)), ratio)
    return table


def _minima_table(minima: list[LocalMinimum], refined: Mapping[str, Estimate]) -> Table:
    """The best few side by side, with the values in which they differ."""
    shown = minima[:_MOST_MINIMA]
    table = new_table(f"Minima found: {len(minima)}", *(f"No. {n}" for n in range(1, len(shown) + 1)))
    table.add_row("χ²", *(f"{minimum.chi2:.6g}" for minimum in shown))
    table.add_row("Δχ²/GoF²", *(f"{minimum.delta:.1f}" for minimum in shown))
    table.add_row("Descents that ended there", *(str(minimum.hits) for minimum in shown))
    for name, entry in refined.items():
        values = [minimum.values[name] for minimum in shown if name in minimum.values]
        if values and max(values) - min(values) > (entry.esd or 0):
            table.add_row(Text(name), *(short(f"{value:.5g}") for value in values))
    return table


def print_findings(findings: Iterable[Finding]) -> None:
    console = Console(stderr=True, highlight=False)
    # In a log, a warning stays one line.
    console.soft_wrap = not console.is_terminal
    for finding in findings:
        console.print(
            Text.assemble((f"Warning ({finding.code}): ", "bold yellow"), legible(as_flags(finding.message)))
        )


def print_report(result: Result) -> None:
    console = Console(highlight=False)
    colour = "bold green" if result.status == "converged" else "bold red"
    timing = (
        f" after {result.iterations} iterations ({result.evaluations} evaluations), {result.seconds:.3g} s"
    )
    console.print(Text.assemble((result.title, "bold"), ": ", (result.status, colour), timing))
    if rows := phase_rows(result, format_total):
        table = new_table(*HEADINGS[:-1])
        for row in rows:
            table.add_row(*map(Text, row[:-1]))
        console.print()
        print_table(table)
    refined, derived = main_estimates(result)
    first = headline(result)
    if quoted := {name: e for name, e in first.items() if not (rows and is_a_fraction(name))}:
        console.print()
        print_table(estimate_table("Microstructure", quoted, result))
    console.print(
        f"\n{result.points} points, {result.free} refined by {_STATISTICS[result.statistic]}\n"
        f"χ² {result.chi2:.6g}   GoF {result.gof:.4g}   Rwp {result.rwp:.4f}"
    )
    for line in result.summary:
        console.print(Text(as_flags(line)))
    for title, estimates in (
        ("Refined", {n: e for n, e in refined.items() if n not in first}),
        ("Derived", {n: e for n, e in derived.items() if n not in first}),
    ):
        if estimates:
            console.print()
            print_table(estimate_table(title, estimates, result))
    if result.bootstrap:
        console.print()
        print_table(_bootstrap_table(result, result.bootstrap))
    if result.minima:
        console.print()
        print_table(_minima_table(result.minima, refined))
    if (correlations := _strongest_correlations(result)) and not result.summary:
        console.print("\nStrongest correlations", style="bold")
        for correlation, one, other in correlations:
            console.print(Text(f"{correlation:+.3f}  {one}, {other}"))
    if any(map(format_systematic, first.values())):
        console.print(f"\n{WHICH_ERROR}")
    if first and result.models is None:
        missing = as_flags("`budget=True`, or wppm auto, adds the choice of model.")
        console.print(f"\n± is noise, misfit and instrument. {missing}")


def _strongest_correlations(result: Result) -> list[tuple[float, str, str]]:
    shown = [n for n, name in enumerate(result.refined) if not is_incidental(name) and result[name].esd]
    esds = np.sqrt(result.covariance.diagonal()[shown])
    correlation = np.triu(result.covariance[np.ix_(shown, shown)] / np.outer(esds, esds), 1)
    pairs = [
        (float(correlation[i, j]), result.refined[shown[i]], result.refined[shown[j]])
        for i, j in np.argwhere(np.abs(correlation) >= _STRONG_CORRELATION)
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[0]))[:_MOST_CORRELATIONS]
