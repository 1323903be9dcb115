"""One fit as a self-contained page, with no scripts."""

import base64
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from itertools import groupby

from matplotlib.figure import Figure

from wppm.core.declarations import quantity_of
from wppm.core.names import named
from wppm.core.result import BUDGET_PARTS, Candidate, Estimate, Result
from wppm.report.answer import Answer, Worry, answers, worries
from wppm.report.methods import methods
from wppm.report.numbers import (
    WHICH_ERROR,
    format_interval,
    format_systematic,
    format_total,
    shown_unit,
)
from wppm.report.phases import HEADINGS, phase_rows
from wppm.report.plot import separate_plots
from wppm.report.shown import headline, is_a_fraction, main_estimates, to_quote
from wppm.report.terminal import label_of
from wppm.report.wording import as_words

_SHOWN_MODELS, _SHOWN_VALUES = 12, 4
_SEVERITIES = {"void": "Do not quote", "bias": "May bias the values", "limit": "Take care", "note": "Note"}


def fit_page(result: Result) -> str:
    refined, derived = main_estimates(result)
    first, summary = headline(result), result.to_dict()
    rest = {name: entry for name, entry in (refined | derived).items() if name not in first}
    phases = [map(escape, row) for row in phase_rows(result, format_total)]
    found = worries(summary)
    parts = [
        f"<h1>{escape(result.title)}</h1>",
        '<p class="stop">This fit went wrong, and its values must not be quoted.</p>'
        * (result.status != "converged" or any(worry.severity == "void" for worry in found)),
        *_section("answer", "Values to quote", _answer(result, answers(summary))),
        *_section("worries", "What to worry about", _worries(found)),
        *_section("fit", "The fit", _fit(result)),
        *_section("phases", "Phases", [_table(HEADINGS, phases, "words")] if phases else []),
        *_section("budget", "Where the uncertainty comes from", [_estimates(result, first)] if first else []),
        *_section("models", "Models tried", _models(result, first)),
        *_section("methods", "Methods", [f"<p>{escape(methods(result))}</p>"]),
        *_section("others", "Other values", [_estimates(result, rest)] if rest else []),
        f"<h2>Config</h2><pre>{escape(result.config.text)}</pre>",
    ]
    style = (files("wppm.report") / "page" / "fit.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(result.title)}</title>\n<style>{style}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )


def _section(name: str, heading: str, parts: Iterable[str]) -> list[str]:
    parts = list(parts)
    return [f'<section id="{name}"><h2>{heading}</h2>', *parts, "</section>"] if parts else []


def _answer(result: Result, found: list[Answer]) -> Iterator[str]:
    def item(one: Answer) -> str:
        return (
            f"<div{' class=doubtful' * bool(one.doubt)}><dt>{escape(one.label)}</dt>"
            f"<dd><strong>{escape(one.text)}</strong> {escape(one.unit)}"
            + f'<small class="quiet">and {one.systematic} systematic</small>' * bool(one.systematic)
            + f'<small class="doubt">in doubt: see {escape(one.doubt)} below</small>' * bool(one.doubt)
            + "</dd></div>"
        )

    formulas = {phase.name: phase.formula for phase in result.phases if phase.formula != phase.name}
    for phase, own in groupby(found, lambda one: one.phase):
        formula = f'<small class="quiet">{escape(formulas.get(phase, ""))}</small>'
        yield f'<div class="phase"><h3>{escape(phase)} {formula}</h3><dl>{"".join(map(item, own))}</dl></div>'
    notes = ["± is one standard uncertainty."] * any("±" in one.text for one in found)
    notes += [WHICH_ERROR] * any(one.systematic for one in found)
    notes += dict.fromkeys(f"<b>{escape(o.label)}:</b> {escape(o.meaning)}" for o in found if o.meaning)
    if notes:
        yield f'<p class="quiet small">{" ".join(notes)}</p>'


def _worries(found: list[Worry]) -> Iterator[str]:
    def item(worry: Worry) -> str:
        others = "".join(f"<p>{_said(message)}</p>" for message in worry.others)
        if len(worry.others) > 1:
            others = f"<details><summary>{len(worry.others)} more of this kind</summary>{others}</details>"
        return (
            f'<li class="{worry.severity}"><p><b>{_SEVERITIES[worry.severity]}.</b> {_said(worry.message)} '
            f'<small class="quiet">({escape(worry.code)})</small></p>{others}</li>'
        )

    yield f"<ul>{''.join(map(item, found))}</ul>" if found else "<p>The checks found nothing.</p>"


def _image(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    titles = (axes.get_title() or axes.get_title("left") for axes in figure.axes)
    title = escape(next(filter(None, titles), "the fit"))
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="Plot of {title}" src="data:image/png;base64,{data}">'


def _scrolling(content: str) -> str:
    """On a narrow screen it scrolls by itself, by keyboard too."""
    return f'<div class="wide" tabindex="0">{content}</div>'


def _fit(result: Result) -> Iterator[str]:
    yield (
        f'<p class="quiet">{escape(result.status)} · {result.points} points · χ² {result.chi2:.6g} · '
        f"GoF {result.gof:.3g} · Rwp {result.rwp:.4f}</p>"
    )
    wide, small = separate_plots(result)
    yield from map(_scrolling, map(_image, wide))
    yield f'<div class="panels">{"".join(map(_image, small))}</div>'


def _said(message: str) -> str:
    return escape(as_words(message))


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]], kind: str = "") -> str:
    """Of cells that are HTML already."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return _scrolling(f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>')


def _number(number: float | None, digits: int) -> str:
    return "" if number is None or not math.isfinite(number) else f"{number:.{digits}g}".replace("e+", "e")


def _estimates(result: Result, estimates: Mapping[str, Estimate]) -> str:
    parts = [part for part in BUDGET_PARTS if any(part in (e.budget or ()) for e in estimates.values())]
    has_intervals = any(entry.interval for entry in estimates.values())
    has_systematic = any(map(format_systematic, estimates.values()))

    def row(name: str, entry: Estimate) -> Iterator[str]:
        budget, total = {} if entry.limit else entry.budget or {}, entry.uncertainty
        yield f'{escape(label_of(name, result))} <small class="quiet">{escape(name)}</small>'
        yield f"{format_total(entry).replace('<', '&lt;')} {escape(shown_unit(entry.unit))}"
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
        *["Systematic"] * has_systematic,
        *["95 % interval"] * has_intervals,
        *keys,
        "Shares of the variance",
    ]
    return _table(
        headings, (row(n, e.rescaled(100, "%") if is_a_fraction(n) else e) for n, e in estimates.items())
    )


def _models(result: Result, first: Mapping[str, Estimate]) -> Iterator[str]:
    yield from (f"<p>{_said(line)}</p>" for line in result.summary)
    if not (models := result.models):
        return
    names = [n for n in to_quote(models[0].values) if n in first and not first[n].limit][:_SHOWN_VALUES]
    labels = [escape(f"{named(name).owner}: {quantity_of(name).label}") for name in names]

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

    yield (
        '<p class="quiet">The score is χ² over the misfit\'s scale, plus a price for each effect. Under '
        "5 is a close rival.</p>"
    )
    yield table(models[:_SHOWN_MODELS])
    if rest := models[_SHOWN_MODELS:]:
        yield f"<details><summary>{len(rest)} more</summary>{table(rest)}</details>"
