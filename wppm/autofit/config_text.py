"""A config's tables as short, commented text."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from wppm.config.editing import inline_toml
from wppm.core.names import CELL
from wppm.core.text import printable

_WIDTH = 100
_HEADING = "A plain number is held; { start = … } is refined, and so is what an effect's table leaves out."
# By the end of a key's name.
_REMARKS = {
    "pattern.range": "degrees of 2θ",
    "pattern.axis": "the file does not state its unit",
    "instrument.wavelength": "Å",
    "instrument.polarization": "tube 1, monochromator cos²2θ, synchrotron 0",
    "instrument.profile": "{} is refined from an automatic start",
    "background.decay": "height·exp(−2θ/angle), as from air or a holder",
    "background.thermal": "thermal diffuse scattering, of refined strength",
    "background.peaks": "a peak that is no reflection of the phases",
    "size": "in nm; lognormal spheres unless it says otherwise",
    "size.sigma": "refined, and kept from running away where the data say little",
    "dislocations": "rho in m⁻²",
    "dislocations.wilkens_m": "M = Re·√ρ, within what is physical",
    "dislocations.elastic": "GPa; with slip, they give the contrast factors",
    "dislocations.burgers": "nm",
    "microstrain": "⟨ΔL²⟩ = a·L + b·L²",
    "dislocations.stray": "the contrast of each direction may be off by this share",
    "grain_stress": "stress that differs between grains; variance in MPa²",
    "composition": "a spread of Δa/a",
    "tetragonality": "ratio = c/a − 1",
    "undeformed": "a share of the volume with no dislocations; size in nm",
    "stress": "in MPa; the cell is then the unstressed one",
    "stress.plastic": "the RMS of a further strain in each direction",
    "faults": "probabilities for each layer",
}
_HEADED = re.compile(
    r"(pattern|instrument|background|fit|instrument\.(profile|optics)|background\.thermal|phases\.[^.]+(\.[^.]+)?)"
)


def config_text(
    tables: Mapping[str, Any],
    notes: Iterable[str],
    remarks: Mapping[str, str],
    hints: Mapping[str, list[str]],
) -> str:
    """`remarks` are by the full name of a key, and `hints` are lines to comment out at the end of a table."""
    head = [f"# {_HEADING}"]
    for note in notes:
        head += textwrap.wrap(
            printable(note, 900),
            _WIDTH,
            initial_indent="# ",
            subsequent_indent="#   ",
            break_on_hyphens=False,
        )

    def remarked(text: str, name: str) -> str:
        usual = (remark for end, remark in _REMARKS.items() if f".{name}".endswith(f".{end}"))
        remark = remarks.get(name, next(usual, ""))
        return f"{text:<34} # {remark}" if remark else text

    def blocks(name: str, table: Mapping[str, Any], heading: str) -> Iterator[list[str]]:
        lines = [remarked(heading, name)]
        below: list[list[str]] = []
        for key, value in table.items():
            own, listed = f"{name}.{key}", value if isinstance(value, list) else []
            if isinstance(value, Mapping) and _HEADED.fullmatch(own) and key not in CELL:
                below += blocks(own, value, f"[{own}]")
            elif listed and name == "background" and isinstance(listed[0], Mapping):
                below += [block for entry in listed for block in blocks(own, entry, f"[[{own}]]")]
            else:
                lines.append(remarked(f"{key} = {inline_toml(value)}", own))
        yield lines + [f"# {hint}" for hint in hints.get(name, ())]
        yield from below

    parts = {name: table for name, table in tables.items() if name not in ("phases", "patterns") and table}
    parts |= {f"patterns.{name}": table for name, table in tables.get("patterns", {}).items()}
    parts |= {f"phases.{name}": table for name, table in tables["phases"].items()}
    body = (block for name, table in parts.items() for block in blocks(name, table, f"[{name}]"))
    return "\n\n".join("\n".join(block) for block in (head, *body)) + "\n"
