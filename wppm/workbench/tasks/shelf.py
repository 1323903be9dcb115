"""What a config does not use now but must not forget, kept in comments at the end of its text.

# When freed: Cu.size.sigma = { prior = [0.4, 0.2] }
# Switched off: phases.Cu.faults
#| [phases.Cu.faults]
#| twin = { max = 0.1 }
"""

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

from wppm.config.editing import as_toml, changed, edited, inline_toml
from wppm.core.section import parse_toml

_RESTRAINTS = re.compile(r"(?m)^# When freed: (\S+) = (.*)\n?")
_TABLES = re.compile(r"(?m)^# Switched off: (\S+)\n((?:#\|.*\n?)+)")


@dataclass
class Shelf:
    restraints: dict[str, str]
    tables: dict[str, str]

    @classmethod
    def take_from(cls, text: str) -> tuple[Self, str]:
        """And the text without it. Left in, its lines would go with the table that they follow."""
        tables = {key: re.sub(r"(?m)^#\| ?", "", lines) for key, lines in _TABLES.findall(text)}
        shelf = cls(dict(_RESTRAINTS.findall(text)), tables)
        return shelf, _RESTRAINTS.sub("", _TABLES.sub("", text)).rstrip() + "\n"

    def under(self, text: str) -> str:
        lines = [f"# When freed: {name} = {written}" for name, written in self.restraints.items()]
        for key, table in self.tables.items():
            lines += [
                f"# Switched off: {key}",
                *(f"#| {line}".rstrip() for line in table.strip().split("\n")),
            ]
        return "\n".join([text.rstrip(), *[""] * bool(lines), *lines, ""])

    def keep_restraints(self, name: str, restraints: dict[str, Any]) -> None:
        self.restraints.pop(name, None)
        if restraints:
            self.restraints[name] = inline_toml(restraints)

    def take_restraints(self, name: str) -> dict[str, Any]:
        kept = parse_toml(f"kept = {self.restraints.pop(name, '{}')}", f"When freed: {name}")["kept"]
        return kept if isinstance(kept, dict) else {}

    def switch_off(self, text: str, key: str) -> str:
        """The text without a table. One under its own heading is kept line by line, with its comments."""
        tables, parts = tomllib.loads(text), key.split(".")
        own = re.compile(rf"(?m)^[ \t]*\[+{re.escape(key)}[.\]].*(?:\n(?![ \t]*\[+[A-Za-z_]).*)*\n?")
        lines, rest = "".join(own.findall(text)), own.sub("", text)
        alone = reduce(lambda inner, part: {part: inner}, reversed(parts), _at(tables, key))
        if (_read(lines), _read(rest)) != (alone, changed(tables, {key: None})):
            lines, rest = as_toml(alone), edited(text, {key: None})
        self.tables[key] = lines
        return rest

    def switch_on(self, text: str, key: str) -> str | None:
        """The text with a table as it was, if it is here."""
        lines = self.tables.pop(key, "")
        if (table := _at(parse_toml(lines, f"Switched off: {key}"), key)) is None:
            return None
        whole = f"{text}\n{lines}"
        return (
            whole
            if _read(whole) == changed(tomllib.loads(text), {key: table})
            else edited(text, {key: table})
        )


def _at(tables: Any, key: str) -> Any:
    return reduce(
        lambda table, part: table.get(part) if isinstance(table, dict) else None, key.split("."), tables
    )


def _read(text: str) -> dict[str, Any] | None:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    return None
