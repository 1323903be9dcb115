"""One fit as a self-contained page, with no scripts."""

import base64
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from html import escape

from wppm.core.declarations import quantity_of
from wppm.core.names import named
from wppm.core.result import BUDGET_PARTS, Candidate, Estimate, Result
from wppm.report.methods import methods
from wppm.report.numbers import (
    WHICH_ERROR,
    format_interval,
    format_systematic,
    format_total,
    unit_words,
)
from wppm.report.phases import HEADINGS, phase_rows
from wppm.report.plot import plot_fit
from wppm.report.shown import headline, main_estimates, to_quote
from wppm.report.terminal import label_of
from wppm.report.wording import as_words

_SHOWN_MODELS, _SHOWN_VALUES = 12, 4
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2430;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; margin-bottom: 0; overflow-wrap: anywhere }
h2 { font-size: 1.1rem; margin-top: 2rem; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .8rem .15rem 0; text-align: right; white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: normal }
tbody tr:nth-child(odd) { background: #f4f6f8 }
img { max-width: 100% }
pre { background: #f4f6f8; padding: 1rem; overflow-x: auto }
.warning { background: #fff6e0; border-left: 4px solid #d99a00; padding: .4rem .8rem }
.quiet { color: #5b6574 }
.bar { display: flex; width: 9rem; height: .8rem }
.key { display: inline-block; width: .7rem; height: .7rem; margin-right: .25rem }
.noise { background: #4c8fd6 } .misfit { background: #e8a33d }
.instrument { background: #49a68b } .model { background: #9a6fc7 }
"""


def fit_page(result: Result) -> str:
    refined, derived = main_estimates(result)
    first, picture = headline(result), io.BytesIO()
    phases = phase_rows(result, format_total)
    plot_fit(result).savefig(picture, format="png", dpi=130)
    parts = [
        f"<h1>{escape(result.title)}</h1>",
        f'<p class="quiet">{escape(result.status)} · {result.points} points · χ² {result.chi2:.6g} · '
        f"GoF {result.gof:.3g} · Rwp {result.rwp:.4f}</p>",
        *(f'<p class="warning"><b>{escape(w.code)}</b>: {_said(w.message)}</p>' for w in result.warnings),
        *(f"<p>{_said(line)}</p>" for line in result.summary),
        f"<h2>Phases</h2>{_table(HEADINGS, (map(escape, row) for row in phases))}" if phases else "",
        f"<h2>Microstructure, with its uncertainty budget</h2>{_estimates(result, first)}" if first else "",
        f'<p class="quiet">{WHICH_ERROR}</p>' * any(map(format_systematic, first.values())),
        ""
        if result.models
        else '<p class="quiet">Other models were not tried, so their spread is not included.</p>',
        '<h2>The fit</h2><img alt="The data, the model and their difference" '
        f'src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">',
        *_models(result.models or [], first),
        f"<h2>Methods</h2><p>{escape(methods(result))}</p>",
        "<h2>Other "
        f"values</h2>{_estimates(result, {n: e for n, e in (refined | derived).items() if n not in first})}",
        f"<h2>Config</h2><pre>{escape(result.config.text)}</pre>",
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><meta name="viewport" '
        'content="width=device-width">'
        f"<title>{escape(result.title)}</title><style>{_STYLE}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )


def _said(message: str) -> str:
    return escape(as_words(message))


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Of cells that are HTML already."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _number(number: float | None, digits: int) -> str:
    return "" if number is None or not math.isfinite(number) else f"{number:.{digits}g}".replace("e+", "e")


def _estimates(result: Result, estimates: Mapping[str, Estimate]) -> str:
    parts = [part for part in BUDGET_PARTS if any(part in (e.budget or ()) for e in estimates.values())]
    has_intervals = any(entry.interval for entry in estimates.values())
    has_systematic = any(map(format_systematic, estimates.values()))

    def row(name: str, entry: Estimate) -> Iterator[str]:
        budget, total = {} if entry.limit else entry.budget or {}, entry.uncertainty
        yield f'{escape(label_of(name, result))} <span class="quiet">{escape(name)}</span>'
        yield from (format_total(entry).replace("<", "&lt;"), escape(unit_words(entry)))
        yield from [format_systematic(entry)] * has_systematic
        if has_intervals:
            yield escape(format_interval(entry.interval)) if entry.interval else ""
        yield from (_number(budget.get(part), 2) for part in parts)
        shares = {part: (size / total) ** 2 for part, size in budget.items()} if total else {}
        bars = "".join(
            f'<span class="{part}" style="width:{share:.0%}"></span>' for part, share in shares.items()
        )
        yield f'<div class="bar">{bars}</div>'

    keys = (f'<span class="key {part}"></span>{part}' for part in parts)
    headings = [
        "",
        "Value ± uncertainty",
        "",
        *["Systematic"] * has_systematic,
        *["95 % interval"] * has_intervals,
        *keys,
        "Shares of the variance",
    ]
    return _table(headings, (row(*entry) for entry in estimates.items()))


def _models(models: list[Candidate], first: Mapping[str, Estimate]) -> Iterator[str]:
    if not models:
        return
    names = [n for n in to_quote(models[0].values) if n in first and not first[n].limit][:_SHOWN_VALUES]
    labels = [escape(f"{named(name).owner} · {quantity_of(name).label}") for name in names]

    def table(shown: list[Candidate]) -> str:
        rows = (
            [
                escape(one.changed),
                f"{one.chi2:.0f}",
                f"{one.score:.1f}",
                *(_number(one.values.get(n), 3) for n in names),
            ]
            for one in shown
        )
        return _table(["Differs from the best by", "χ²", "Score", *labels], rows)

    yield "<h2>Models tried</h2>"
    yield (
        '<p class="quiet">The score is χ² over the misfit\'s scale, plus a price for each effect. Under '
        "5 is a close rival.</p>"
    )
    yield table(models[:_SHOWN_MODELS])
    if rest := models[_SHOWN_MODELS:]:
        yield f"<details><summary>{len(rest)} more</summary>{table(rest)}</details>"
