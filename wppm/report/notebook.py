"""A result as Python prints it, and as Jupyter shows it."""

from collections.abc import Mapping, Sequence
from html import escape

from wppm.core.findings import Finding
from wppm.core.result import Estimate, Result
from wppm.report.numbers import format_systematic, format_total, shown_unit
from wppm.report.shown import headline, main_estimates
from wppm.report.terminal import label_of

_MOST_LINES = 16


def _heading(result: Result) -> str:
    return f"{result.title}: {result.status}, GoF {result.gof:.3g}, Rwp {result.rwp:.4f}"


def _after(entry: Estimate) -> str:
    systematic = format_systematic(entry)
    return f"{shown_unit(entry.unit)} ({systematic} systematic)" if systematic else shown_unit(entry.unit)


def fit_text(result: Result) -> str:
    shown = headline(result) | main_estimates(result)[0]
    return "\n".join([brief_text(f"Result of {_heading(result)}", shown, result.warnings), *result.summary])


def brief_text(heading: str, shown: Mapping[str, Estimate], warnings: Sequence[Finding]) -> str:
    width = max(map(len, shown), default=0)
    lines = [f"  {name:<{width}}  {format_total(e)} {_after(e)}".rstrip() for name, e in shown.items()]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"  and {len(lines) - _MOST_LINES + 1} more"]
    if warnings:
        lines.append(f"  warnings: {', '.join(dict.fromkeys(w.code for w in warnings))}")
    return "\n".join([f"<{heading}>", *lines])


def fit_html(result: Result) -> str:
    refined, derived = main_estimates(result)
    rows = "".join(
        f'<tr><td style="text-align:left">{escape(name)}</td><td>{format_total(e).replace("<", "&lt;")}</td>'
        f'<td style="text-align:left">{escape(_after(e))}</td>'
        f'<td style="text-align:left">{escape(label_of(name, result))}</td></tr>'
        for name, e in (headline(result) | refined | derived).items()
    )
    warnings = "".join(f"<li><b>{escape(w.code)}</b>: {escape(w.message)}</li>" for w in result.warnings)
    summary = "".join(f"<p>{escape(line)}</p>" for line in result.summary)
    # The classes keep MathJax from reading a $ in a file's name.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(_heading(result))}</b></p>{summary}<table>'
        "<thead><tr><th>Name</th><th>Value</th><th>Unit</th><th>Quantity</th></tr></thead>"
        f"<tbody>{rows}</tbody></table>{f'<ul>{warnings}</ul>' if warnings else ''}</div>"
    )
