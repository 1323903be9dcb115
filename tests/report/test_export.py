"""Figures and tables for a paper, of invented fits whose every number is known."""

import re
import shutil
import subprocess
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose
from python_calamine import CalamineWorkbook

import wppm
from archive.made_up import failed_row, fit_of, write
from wppm.archive.rows.row import Key, add_result, new_row
from wppm.archive.writer import Writer
from wppm.core.findings import Finding
from wppm.core.metadata import Measure
from wppm.core.result import Estimate
from wppm.report.numbers import format_estimate
from wppm.report.series.figure import legs_of

ODD = [
    "=SUM(A1:A9)",
    r"[5%] a_b & #1 $x^2$ {\bf ~} --",
    "*a* | <b>b</b> `c` [d](e) &amp; www.a.org",
    "<r><t>α-Fe₂O₃ 5 µm</t></r>",
]
KEY = r"$\beta_ & <i>"


def frame(number, temperature, source=None, **metadata):
    """Iron turns into gamma from the fourth frame on. ρ is a limit in the first, and the size in the last."""
    pattern, result = fit_of(number, metadata={"temperature": Measure(temperature, "K")} | metadata)
    share = max(number - 2, 0) / 10
    result.warnings = [Finding("phase-absent", "_gamma", "It is absent.")] * (not share)
    result.warnings += [Finding("size-unresolved", "iron.size.column_volume", "Large.", limit=231.0)] * (
        number == 7
    )
    result.warnings += [Finding("at-bound", "iron.a", "It is stuck.")] * (number == 5)
    result.derived = {
        "iron.structure.weight_fraction": Estimate(1 - share, 0.012, ""),
        "iron.size.column_volume": Estimate(1234.5 if number == 7 else 20.123 + number, 0.996, "nm"),
        "iron.dislocations.rho": Estimate(1.234e14 * (number + 0.1), 2.2e13, "m^-2"),
        "_gamma.structure.scale": Estimate(share, 0.01, ""),
        "_gamma.structure.weight_fraction": Estimate(share, 0.012, ""),
        "_gamma.a": Estimate(3.6 + number / 1000, 3e-4, "Å"),
    } | ({} if share else {"_gamma.structure.detection_limit": Estimate(0.004, None, "")})
    row = new_row(source or f"p{number}.xy", Key(f"/data/p{number}.xy", 1), "", [pattern])
    add_result(row, result)
    return row


@pytest.fixture(scope="module")
def heating(tmp_path_factory):
    rows = [frame(n, 300 + 50 * n, ODD[n % 4], **{KEY: float(n)}) for n in range(8)] + [failed_row(8)]
    return write(tmp_path_factory.mktemp("export") / "run.h5", rows)


def markdown_cells(path):
    rows = []
    for token in MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(path.read_text("utf-8")):
        if token.type == "table_close":
            break
        rows += [[]] if token.type == "tr_open" else []
        if token.type == "inline":
            assert {child.type for child in token.children} <= {"text"}
            rows[-1].append("".join(child.content for child in token.children))
    return rows


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [(12345.6, 342, "12350 ± 340"), (20.123, 0.996, "20.1 ± 1.0"), (-0.001, 0.5, "0.00 ± 0.50")],
)
def test_rounding(value, uncertainty, text):
    assert format_estimate(value, uncertainty) == text


def test_the_usual_table_has_values_limits_and_absences(heating, tmp_path, cli):
    assert cli("export", heating, "--table", tmp_path / "t.md").status == 0
    head, *rows = markdown_cells(tmp_path / "t.md")
    table = dict(zip(head, zip(*rows, strict=True), strict=True))
    assert table["Temperature (K)"][:2] == ("300", "350")
    assert table["iron: Column length by volume (nm)"][::7] == ("20.1 ± 1.0", "> 230")
    assert table["iron: Dislocation density ρ (10¹⁴ m⁻²)"][:2] == ("< 0.57", "1.36 ± 0.22")
    assert table["iron: Cell edge a (Å)"][4:6] == ("2.87004 ± 0.00020", "2.87005 ± 0.00020 †")
    assert table["_gamma: Weight fraction (%)"][2:4] == ("absent (< 0.4)", "10.0 ± 1.2")
    assert table["_gamma: Cell edge a (Å)"][2:4] == ("absent", "3.60300 ± 0.00030")
    assert [cell for cell in rows[8] if cell] == ["8", "failed"]


def test_text_stays_text_in_markdown_and_in_a_workbook(heating, tmp_path):
    for name in ("t.md", "t.xlsx"):
        wppm.export(heating, table=tmp_path / name, columns=["source", KEY, "rho"], rows="0-3")
    head, *rows = markdown_cells(tmp_path / "t.md")
    assert head[1] == KEY and [row[0] for row in rows] == ODD
    head, *rows = CalamineWorkbook.from_path(tmp_path / "t.xlsx").get_sheet_by_index(0).to_python()
    assert head[1] == KEY and [row[0] for row in rows] == ODD
    assert [row[2:] for row in rows[:2]] == [["< 0.57", ""], [1.36, 0.22]]
    assert not re.search(
        rb"<f[ >]|<hyperlink", zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")
    )


def test_text_stays_text_in_latex(heating, tmp_path):
    wppm.export(heating, table=tmp_path / "t.tex", columns=["source", KEY, "rho", "fractions", "a"])
    text = (tmp_path / "t.tex").read_text("utf-8")
    assert (
        r"{[}5\%{]} a\_b \& \#1 \$x\textasciicircum{}2\$ \{\textbackslash{}bf \textasciitilde{}\} -{}-"
        in text
    )
    assert text.isascii() and r"(10$^{14}$ m$^{-2}$)" in text and r"1.36 $\pm$ 0.22" in text
    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\begin{document}\input{t}\end{document}"
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", paper], cwd=tmp_path, capture_output=True, input=b""
        )
        assert done.returncode == 0, done.stdout


def drawn(axes, marker):
    return np.vstack([line.get_xydata() for line in axes.lines if line.get_marker() == marker])


def test_the_panels_show_what_each_row_can_claim(heating):
    with wppm.open_archive(heating) as archive:
        figure = archive.plot(y="fractions,rho,size,a,waterfall", x="temperature")
    stack, rho, size, iron, gamma, waterfall = figure.axes
    assert [text.get_text() for text in stack.get_legend().get_texts()] == ["_gamma", "iron"]
    lower, upper = (area.get_paths()[0] for area in stack.collections)
    assert (
        lower.contains_point((400, 99))
        and lower.contains_point((600, 59))
        and upper.contains_point((600, 61))
    )
    assert "10¹⁴ m⁻²" in rho.get_ylabel()
    assert_allclose(drawn(rho, "v"), [[300, 0.1234 + 0.44]])
    band = rho.collections[0].get_paths()[0].vertices
    assert band[:, 0].min() == 350
    assert_allclose(np.unique(band[band[:, 0] == 400, 1]), 1.234 * 2.1 + np.array([-0.22, 0.22]))
    assert_allclose(drawn(size, "^"), [[650, 231]])
    assert size.get_ylim()[1] < 300
    assert np.isnan(iron.lines[0].get_ydata()[5]) and np.isnan(gamma.lines[0].get_ydata()[:3]).all()
    mesh = waterfall.collections[0]
    brightest = mesh.get_coordinates()[mesh.get_array()[:, 3].argmax(), 0, 1]
    assert np.abs(brightest - np.array([30, 47])).min() < 0.5
    assert waterfall.get_xlabel() == "Temperature (K)"


def test_a_figure_keeps_names_as_text(heating, tmp_path, cli):
    assert cli("export", heating, "--plot", tmp_path / "f.svg", "--y", "rho", "gof", "--x", KEY).status == 0
    text = (tmp_path / "f.svg").read_text("utf-8")
    assert r">$\beta_ &amp; &lt;i&gt;<" in text and ">GoF<" in text
    wppm.export(heating, plot=tmp_path / "f.pdf", y="size", x="source")
    assert b"/Type3" not in (tmp_path / "f.pdf").read_bytes()


def test_cooling_does_not_hide_heating(tmp_path):
    temperatures = [300, 400, 500, 600, 700, 600, 500, 400]
    with wppm.open_archive(write(tmp_path / "a.h5", list(map(frame, range(8), temperatures)))) as archive:
        log, stack = archive.plot(y="fractions", x="temperature").axes
        (rho,) = archive.plot(y="rho").axes
    assert log.lines[0].get_ydata().tolist() == temperatures and stack.get_xlabel() == "Frame"
    assert [line.get_xdata().tolist() for line in rho.lines if line.get_linestyle() == "--"] == [
        temperatures[4:]
    ]
    rng = np.random.default_rng(0)
    assert len(legs_of(np.r_[np.arange(50), np.full(50, 50)] + rng.normal(0, 0.3, 100))) == 1
    shuffled = rng.permutation(30).astype(float)
    assert shuffled[legs_of(shuffled)[0]].tolist() == list(range(30))


def test_banks_are_separate_lines(tmp_path):
    rows = [frame(n, 300 + 50 * (n // 2), bank=n % 2 + 1.0) for n in range(8)]
    with wppm.open_archive(write(tmp_path / "a.h5", rows)) as archive:
        (axes,) = archive.plot(y="iron.size").axes
    lines = [line.get_ydata()[:3] for line in axes.lines if line.get_linestyle() == "-"]
    assert_allclose(lines, 20.123 + np.array([[0, 2, 4], [1, 3, 5]]))
    assert [text.get_text() for text in axes.get_legend().get_texts()][:2] == ["iron, bank 1", "iron, bank 2"]


def test_banks_count_their_frames_alike_around_an_unread_file(tmp_path):
    rows = [failed_row(0), *(frame(n, 300, bank=2.0 - n % 2) for n in range(3, 7))]
    rows.append(new_row("p7.xy", Key("/data/p7.xy", 1), "", [fit_of(5, metadata={"bank": 2.0})[0]], "blank"))
    with Writer(write(tmp_path / "a.h5", rows)) as writer:
        writer.change_settings(
            account={"phases": [{"name": "_gamma", "formula": ""}], "shared": {}, "notes": []}
        )
    with wppm.open_archive(tmp_path / "a.h5") as archive:
        (axes,), summary = archive.plot(y="iron.size").axes, archive.summary
    assert summary[0].startswith("4 frames in each of 2 banks")
    assert {"Doubtful: frame 0: the file is empty.", "Doubtful: frame 3, in bank 2: blank."} <= set(summary)
    assert [line.get_xdata()[:3].tolist() for line in axes.lines if line.get_linestyle() == "-"] == [
        [0, 1, 2]
    ] * 2
    assert [text.get_text() for text in axes.get_legend().get_texts()][:2] == ["iron, bank 1", "iron, bank 2"]


def test_a_limit_adds_nothing_to_the_systematic_error(tmp_path):
    name, rows = "iron.size.column_volume", []
    for number, (size, systematic) in enumerate([(20.0, 2.0), (1e3, 9e3), (1e3, 9e3)]):
        pattern, result = fit_of(number)
        result.derived = {name: Estimate(size, 1.0, "nm")}
        result.derived[name].systematic = systematic
        result.warnings = [Finding("size-unresolved", name, "Large.", limit=231.0)] * bool(number)
        rows.append(new_row(f"p{number}.xy", Key(f"/data/p{number}.xy", 1), "", [pattern]))
        add_result(rows[-1], result)
    wppm.export(write(tmp_path / "a.h5", rows), table=tmp_path / "t.md")
    assert "by volume: ± 10 %" in (tmp_path / "t.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "Give --plot, --table or --csv"),
        ("--table t.doc", "End the name with .xlsx, .tex or .md"),
        ("--table t.md --plot f.pdf --y fraction", 'Did you mean "fractions"?'),
        ("--table t.md --plot f.pdf --x tempratur", "temperature"),
        ("--plot f.pdf --y source", "is text"),
        ("--plot f.pdf --rows gof>9", "no pattern to draw"),
        ("--csv t.csv --y rho", "Add --plot or --table"),
        ("t.csv", 'before "t.csv"'),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(heating, tmp_path, monkeypatch, cli, words, said):
    monkeypatch.chdir(tmp_path)
    done = cli("export", heating, *words.split())
    assert done.status == 2 and said in done.err and not list(tmp_path.iterdir())


def test_a_share_of_intensity_is_not_stacked(tmp_path):
    row = frame(0, 300)
    kept = [at for at, (name, *_) in enumerate(row.layout) if "fraction" not in name]
    row = replace(row, layout=tuple(row.layout[at] for at in kept), numbers=row.numbers[kept])
    with pytest.raises(wppm.InputError, match="no weight fractions"):
        wppm.export(write(tmp_path / "a.h5", [row]), plot=tmp_path / "f.pdf", y="fractions")
