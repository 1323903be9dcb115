"""What is declared in one place reaches every output."""

import ast
import csv
import importlib
import json
import re
import sys
from pathlib import Path

import gemmi
import h5py
import pytest

import reference
import wppm
from wppm.broadening.registry import SPECIMEN_EFFECTS
from wppm.config.editing import as_toml
from wppm.core import declarations
from wppm.report.terminal import print_report
from wppm.report.wording import as_flags
from wppm.workbench.tasks.view import fit_view
from wppm.workbench.tasks.wording import as_fields

SOURCE = Path(wppm.__file__).parent
TUBE = {"radiation": "CuKa", "profile": {"u": 0.0023, "v": 0.0027, "w": 0.0025, "eta0": 0.4}}


def simulated(phase, low, step):
    pattern, background = {"range": [low, 100.0], "step": step}, {"coefficients": [200.0]}
    tables = {"pattern": pattern, "instrument": TUBE, "background": background, "phases": {"true": phase}}
    return wppm.simulate(wppm.load_config(tables), noise=1)


def saved(pattern, path):
    path.write_text("".join(f"{x} {y}\n" for x, y in zip(pattern.x, pattern.intensity, strict=True)))
    return path


def exported(cli, archive):
    assert cli("export", archive, "--csv", archive.with_suffix(".csv")).status == 0
    with archive.with_suffix(".csv").open(encoding="utf-8-sig") as file:
        return next(csv.DictReader(file))


@pytest.fixture
def ripples(monkeypatch):
    """The effect's line in the registry. Its declarations are withdrawn afterwards."""
    declarations.all_quantities()
    with monkeypatch.context() as patch:
        for rows in ("_QUANTITY_ROWS", "_WARNING_ROWS"):
            patch.setattr(declarations, rows, list(getattr(declarations, rows)))
        patch.setitem(SPECIMEN_EFFECTS, "ripples", importlib.import_module("made_up_effect").Ripples)
        yield
    del sys.modules["made_up_effect"]
    declarations.declare_quantities("")
    declarations.declare_warnings("")


def test_a_new_effect_is_one_module_and_one_line(ripples, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nickel = {"space_group": "Fm-3m", "a": 3.524}
    saved(simulated(nickel | {"ripples": {"period": 80.0}}, 38.0, 0.05), Path("ni.xy"))
    tables = {"pattern": {"file": "ni.xy"}, "instrument": TUBE, "phases": {"Ni": nickel | {"ripples": {}}}}
    Path("ni.toml").write_text(as_toml(tables))
    labels = {"Ni.ripples.period": "Period of the ripples", "Ni.ripples.crests": "Crests in a length"}

    result = wppm.fit(wppm.load_config("ni.toml"))
    period, crests = (result[name] for name in labels)
    assert abs(period.value - 80) < 3 * period.esd < 2 and (period.unit, crests.unit) == ("nm", "nm^-1")
    assert crests.esd == pytest.approx(period.esd / period.value**2)

    shown = cli("fit", "ni.toml", "--archive", "ni.h5", "--report", "ni.html")
    assert "Warning (ripples-close): The crests are close. Check --wavelength." in shown.err
    assert (
        shown.out.index("Microstructure") < shown.out.index("Ni.ripples.period") < shown.out.index("Derived")
    )
    printed = json.loads(cli("fit", "ni.toml", "--json").out)
    with wppm.open_archive("ni.h5") as archive:
        stored = archive.frame(0).result
    attributes = []
    with h5py.File("ni.h5") as file:
        file.visititems(lambda _, item: attributes.append(item.attrs.get("long_name")))
    view = fit_view(result, None)
    for name, label in labels.items():
        assert re.search(rf"{name} .* {label}", shown.out)
        for summary in (printed, stored):
            assert (summary["parameters"] | summary["derived"])[name]["label"] == label
        assert label in str(attributes) and label in Path("ni.html").read_text()
        assert view["fields"][name]["label"] == label
        assert label in reference.page(reference.quantities)
    assert "Anneal the specimen." in reference.page(reference.warnings)
    assert printed["parameters"]["Ni.ripples.period"]["void"] == "ripples-close"
    assert [answer["name"] for answer in view["answers"]] == ["Ni.ripples.period"]
    assert "the terms ripples" in Path("ni.html").read_text()
    assert view["result"]["warnings"][0]["message"].endswith("Check “Wavelength”.")


def test_a_standard_against_itself_has_only_a_lower_limit_of_size(cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    standard = saved(simulated({"space_group": "Fm-3m", "a": 5.4116}, 22.0, 0.02), Path("ceria.xy"))
    result = wppm.auto(standard, "CeO2", standard=standard, radiation="CuKa", out="ceria.toml")
    name = "CeO2.size.column_volume"
    side, least = result[name].limit
    assert side == "lower" and 200 < least < 3000 and least < result[name].value

    print_report(result)
    result.write_report("ceria.html")
    page = Path("ceria.html").read_text().partition("<h2>Config")[0]
    for text in (capsys.readouterr().out, repr(result), result._repr_html_(), page):
        assert set(re.findall(r"CeO2\.size\.\w+", text)) == {name}
        assert re.search(rf"{name}\D+> {least:g}\D", text) and f"{result[name].value:.0f}" not in text[:3000]
    assert f"> {least:g} nm" in result.plot().get_suptitle() and len(result.plot().axes) == 3
    assert result.to_dataframe().loc[name, "lower_limit"] == least
    wppm.write_pdcif(result.config, result, "ceria.cif")
    listed = gemmi.cif.read_file("ceria.cif").sole_block().find("_wppm_limit_", ["name", "side", "number"])
    assert list(listed.find_row(name))[1:] == ["lower", f"{least:g}"]

    view = fit_view(result, None)
    for summary, mark in ((result.to_dict(), "void"), (view["result"], "hidden")):
        sizes = {n: e for n, e in (summary["parameters"] | summary["derived"]).items() if ".size." in n}
        assert sizes.pop(name)["limit"] == {"side": "lower", "value": least}
        assert len(sizes) > 4 and all(entry.get(mark) or entry.get("held") for entry in sizes.values())

    assert cli("fit", "ceria.toml", "--archive", "ceria.h5").status == 0
    row = exported(cli, Path("ceria.h5"))
    assert 200 < float(row[f"{name}.lower_limit"]) < 3000
    assert row["CeO2.size.column_area"] == row["CeO2.size.median"] == ""


def test_each_front_end_words_an_option():
    message = 'Give `standard_phase=`, `axis="tof"` or `force=True`, and run `wppm fit`.'
    assert as_flags(message) == "Give --standard-phase, --axis tof or --force, and run `wppm fit`."
    assert as_fields(message) == (
        "Give “The standard is”, “The positions are”: tof or “Force”, and run `wppm fit`."
    )


def test_only_the_command_line_names_a_flag():
    texts = [
        (path, path.read_text("utf-8"))
        for kind in ("js", "html", "txt")
        for path in SOURCE.rglob(f"*.{kind}")
    ]
    # A style sheet's variables look like flags.
    texts = [(path, re.sub(r"var\(--|--[\w-]+:", "", text)) for path, text in texts]
    for path in (path for path in SOURCE.rglob("*.py") if path.relative_to(SOURCE).parts[0] != "cli"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts += [(path, str(n.value)) for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
    found = [
        (path.name, flag) for path, text in texts for flag in re.findall(r"(?<![\w-])--[a-z][\w-]+", text)
    ]
    assert found == []
