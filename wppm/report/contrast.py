"""Contrast factors as text."""

from typing import Any


def contrast_text(result: dict[str, Any]) -> str:
    """The result of `wppm.contrast` as tables with a column for edge and one for screw dislocations."""

    def table(title: str, rows: list[tuple[str, float | None, float | None]]) -> list[str]:
        lines = ["", title, f"  {'':<10}{'edge':>13}{'screw':>13}"]
        for name, *pair in rows:
            lines.append(f"  {name:<10}" + "".join(f"{'–' if v is None else f'{v:.6g}':>13}" for v in pair))
        return lines if rows else []

    length = f", b = {result['burgers']:.5g} nm" if result["burgers"] else ""
    coefficients = [(key, edge, result["screw"][key]) for key, edge in result["edge"].items()]
    reflections = [(" ".join(map(str, r["hkl"])), r["edge"], r["screw"]) for r in result["reflections"]]
    return "\n".join(
        [
            f"{result['slip']} in {result['space_group']} (Laue class {result['laue']}){length}",
            *table(f"C = {result['formula']}", [row for row in coefficients if row[0][0] != "e"]),
            *table("General invariant", [row for row in coefficients if row[0][0] == "e"]),
            *table("Reflections", reflections),
        ]
    )
