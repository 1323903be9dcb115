"""A table as a workbook, as LaTeX or as Markdown. In each, text stays text."""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path

from wppm.core.errors import InputError
from wppm.core.legible import legible
from wppm.core.output import replacing
from wppm.report.series.table import DOUBT, Column, Number, PaperTable
from wppm.report.series.trend import Trend

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_PAGE_ROWS = 40
_PAGE_CHARACTERS = 74  # Across the text of a LaTeX article, in small type.
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega"
)
_MATHS = {chr(0x3B1 + n): name if name == "o" else f"\\{name}" for n, name in enumerate(_GREEK.split())}
_MATHS |= {letter: f"\\{unicodedata.name(letter).split()[-1].title()}" for letter in "ΓΔΘΞΠΣΦΨΩ"}
_MATHS |= {"Λ": r"\Lambda", "µ": r"\mu", "±": r"\pm", "−": "-", "<": "<", ">": ">", "|": "|", "·": r"\cdot"}
_MATHS |= {"√": r"\surd", "°": r"^\circ", DOUBT: r"\dagger", "⟨": r"\langle", "⟩": r"\rangle", "′": "'"}
_MATHS |= {"×": r"\times", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "→": r"\to"}
_LATEX = {ord(sign): f"${maths}$" for sign, maths in _MATHS.items()} | {ord(c): f"\\{c}" for c in "&%$#_{}"}
# After \\, a [ or a * would be read as its argument. The others join with a neighbour into one sign.
_LATEX |= {ord(sign): f"{{{sign}}}" for sign in "[]*"} | {ord("`"): r"\`{}", ord('"'): r"\texttt{\char34}"}
_LATEX |= {
    ord(c): f"\\text{n}{{}}" for c, n in (("\\", "backslash"), ("~", "asciitilde"), ("^", "asciicircum"))
}
_LATEX |= {ord("Å"): r"\AA{}", ord("“"): "``", ord("”"): "''"}
_RAISED, _LOWERED = "⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "₋₊₀₁₂₃₄₅₆₇₈₉"
_LEVELLED = str.maketrans(_RAISED + _LOWERED, "-+0123456789" * 2)


def _one_line(text: object) -> str:
    return " ".join(legible(str(text)).split())


def latex_text(text: object) -> str:
    escaped = re.sub(r"-(?=-)", "-{}", unicodedata.normalize("NFC", _one_line(text)).translate(_LATEX))
    for digits, mark in ((_RAISED, "^"), (_LOWERED, "_")):
        for run in sorted(set(re.findall(f"[{digits}]+", escaped)), key=len, reverse=True):
            escaped = escaped.replace(run, f"${mark}{{{run.translate(_LEVELLED)}}}$")
    return escaped


def markdown_text(text: object) -> str:
    # A limit's sign, with a space after it, opens no tag.
    return re.sub(r"[\\`*_\[\]|&~$@]|<(?! )|:(?=\S)(?!\d)|(?<=www)\.", r"\\\g<0>", _one_line(text))


def _heading(column: Column) -> str:
    return f"{column.owner}: {column.heading}" if column.owner else column.heading


def _markdown(table: PaperTable) -> Iterator[str]:
    yield f"| {' | '.join(markdown_text(_heading(one)) for one in table.columns)} |"
    yield f"| {' | '.join('---:' if isinstance(one.source, Trend) else '---' for one in table.columns)} |"
    for row in range(table.rows):
        yield f"| {' | '.join(markdown_text(one.cell(row)) for one in table.columns)} |"
    for note in table.notes:
        yield f"\n{markdown_text(note)}"


def _heading_lines(column: Column) -> list[str]:
    """Its owner, and the rest on as many lines as it needs to be no wider than the numbers."""
    label, bracket, unit = _one_line(column.heading).rpartition(" (")
    lines = textwrap.wrap(label if bracket else unit, 14, break_long_words=False)
    return [*[column.owner] * bool(column.owner), *lines, *[f"({unit}"] * bool(bracket)]


def _pages(table: PaperTable) -> Iterator[list[Column]]:
    """Too wide a table becomes several, each with the columns that name the rows."""
    sample = range(0, table.rows, table.rows // 500 + 1)

    def width(columns: Sequence[Column]) -> int:
        texts = ([*_heading_lines(one), *(str(one.cell(row)) for row in sample)] for one in columns)
        return sum(max(map(len, own), default=0) + 2 for own in texts)

    # Long names of files are given once.
    keys = [
        one for one in table.columns[: table.keys] if width([one]) < _PAGE_CHARACTERS / 3
    ] or table.columns[:1]
    page: list[Column] = []
    for column in (one for one in table.columns if all(one is not key for key in keys)):
        if page and width([*keys, *page, column]) > _PAGE_CHARACTERS:
            yield [*keys, *page]
            page = []
        page.append(column)
    yield [*keys, *page]


def _latex(table: PaperTable) -> Iterator[str]:
    kind = "longtable" if table.rows > _PAGE_ROWS else "tabular"
    yield r"% For \input. " + (
        r"It needs \usepackage{longtable}." if kind == "longtable" else "It needs no package."
    )
    yield r"\begingroup\small\setlength{\tabcolsep}{4pt}"
    for columns in _pages(table):
        sides = ["r" if isinstance(one.source, Trend) else "l" for one in columns]
        lines = [r" \\ ".join(map(latex_text, _heading_lines(one))) for one in columns]
        heads = [
            rf"\begin{{tabular}}[b]{{@{{}}{s}@{{}}}}{h}\end{{tabular}}"
            for s, h in zip(sides, lines, strict=True)
        ]
        yield r"\par\medskip\noindent" * (kind == "tabular") + rf"\begin{{{kind}}}{{{''.join(sides)}}}"
        yield from (r"\hline", " &\n".join(heads) + r" \\", r"\hline" + r"\endhead" * (kind == "longtable"))
        for row in range(table.rows):
            yield " & ".join(latex_text(one.cell(row)) for one in columns) + r" \\"
        yield from (r"\hline", rf"\end{{{kind}}}")
    yield r"\par\medskip\noindent " + " ".join(map(latex_text, table.notes))
    yield r"\par\endgroup"


def _write_workbook(table: PaperTable, path: Path) -> None:
    """Numbers stay numbers, so a value and its uncertainty have a column each."""
    import xlsxwriter

    has_two = [one.has_uncertainties for one in table.columns]
    if table.rows >= _SHEET_ROWS or len(has_two) + sum(has_two) > _SHEET_COLUMNS:
        raise InputError("a sheet cannot hold so large a table. Choose `rows=` or `columns=`, or use `csv=`.")
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        sheet, place = book.add_worksheet("Results"), 0
        head = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "bottom": 1})
        right = book.add_format({"align": "right"})

        @cache
        def style(decimals: int | None, is_doubtful: bool) -> object:
            digits = "General" if decimals is None else f"{0:.{max(decimals, 0)}f}"
            return book.add_format({"num_format": digits + f'" {DOUBT}"' * is_doubtful})

        for column, two in zip(table.columns, has_two, strict=True):
            sheet.set_column(place, place, 16 if isinstance(column.source, Trend) else 28)
            for text in (_heading(column), *[f"± {_heading(column)}"] * two):
                sheet.write_string(0, place, legible(text), head)
                place += 1
        sheet.set_row(0, 64)
        sheet.freeze_panes(1, table.keys)
        for row in range(table.rows):
            place = 0
            for column, two in zip(table.columns, has_two, strict=True):
                if isinstance(cell := column.cell(row), Number):
                    sheet.write_number(row + 1, place, cell.value, style(cell.decimals, cell.is_doubtful))
                    if cell.uncertainty:
                        sheet.write_number(row + 1, place + 1, cell.uncertainty, style(cell.decimals, False))
                elif cell:
                    sheet.write_string(
                        row + 1, place, cell, right if isinstance(column.source, Trend) else None
                    )
                place += 1 + two
        notes = book.add_worksheet("Notes")
        for row, note in enumerate(table.notes):
            notes.write_string(row, 0, note)


_LINES: dict[str, Callable[[PaperTable], Iterator[str]]] = {".tex": _latex, ".md": _markdown}


def check_table_kind(path: Path) -> None:
    if path.suffix.lower() not in (".xlsx", *_LINES):
        raise InputError(
            f"{path}: cannot tell the kind of table. End the name with .xlsx, .tex or .md, "
            "or use `csv=` for every number unrounded."
        )


def write_table(table: PaperTable, path: Path) -> None:
    check_table_kind(path)
    with replacing(path) as scratch:
        if lines := _LINES.get(path.suffix.lower()):
            with scratch.open("w", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in lines(table))
        else:
            _write_workbook(table, scratch)
