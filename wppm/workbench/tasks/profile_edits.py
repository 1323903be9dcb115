"""The form of the line profiles, as changes to their config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wppm.config.editing import edited
from wppm.core.errors import InputError
from wppm.core.section import parse_toml
from wppm.crystal.materials import find_material
from wppm.refine.alternatives.tables import with_free_anisotropy
from wppm.workbench.frames import FOREIGN


def profiles_edited(text: str, intent: Mapping[str, Any]) -> str:
    """A `material` replaces the phase. In a key, PHASE is that phase, and CONTRAST its first factor."""
    match intent:
        case {"material": str(name)}:
            return edited(text, {"phases": _phases_of(name) if name else None})
        case {"set": dict(changes)}:
            phases = parse_toml(text, Path("mwp.toml")).get("phases")
            name, table = next(iter(phases.items())) if phases and isinstance(phases, dict) else ("", {})
            if not name and any(key.startswith("PHASE") for key in changes):
                raise InputError("Name the material first.")
            parts = {"PHASE": f"phases.{name}", "CONTRAST": "c_hk0" if "c" in table else "c_h00"}
            keys = (".".join(parts.get(part, part) for part in key.split(".")) for key in changes)
            return edited(text, dict(zip(keys, changes.values(), strict=True)))
    raise InputError(FOREIGN)


def _phases_of(material: str) -> dict[str, Any]:
    found = find_material(material)
    phase: dict[str, Any] = {"space_group": found.symmetry.group.xhm(), **found.cell, "size": {}}
    # MWP-fit's own form, with q refined. M is left to the page, which can hold it.
    if dislocations := with_free_anisotropy(found):
        phase["dislocations"] = {
            key: entry["start"] if isinstance(entry, dict) else entry
            for key, entry in dislocations.items()
            if key != "wilkens_m"
        }
    return {found.name: phase}
