"""Typed reading of a TOML document, with messages that name the file, the key and the fix.

The module that owns a table reads it. Whatever key nobody asked for is reported as unknown, so the
set of valid keys is never listed twice.
"""

import math
import re
import tomllib
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from wppm.core.confinement import admit
from wppm.core.declarations import unit_of
from wppm.core.errors import InputError, closest, suggest
from wppm.core.expression import Expression
from wppm.core.names import name_of_key, named
from wppm.core.parameters import Parameter
from wppm.core.scales import Scale
from wppm.core.text import plain_typography, read_text

Read = TypeVar("Read")
Readings = dict[Hashable, tuple[Any, dict[str, Parameter]]]


class Document:
    """A config, the files it refers to and the parameters it declares.

    `files` maps a name as written in the config to that file's text. It fills as files are read, and
    given beforehand it stands in for the disk, so that an archive can rebuild a config from itself.
    """

    def __init__(
        self,
        text: str,
        path: Path,
        files: Mapping[str, str] | None = None,
        tables: dict[str, Any] | None = None,
    ) -> None:
        self.text = text
        self.path = path
        self.files = dict(files or {})
        self.calibrating = False
        self.parameters: dict[str, Parameter] = {}
        self.scales: dict[str, Scale] = {}
        """Of each pattern whose instrument has been read, by its name."""
        self.sections: list[Section] = []
        self.readings: Readings | None = None
        """What came of the tables of its relatives, for `Section.recall`."""
        self.root = Section(self, parse_toml(text, path) if tables is None else tables, "")

    def finish(self) -> None:
        """Refuse the keys that nobody read."""
        for section in self.sections:
            section.refuse_unknown()


def parse_toml(text: str, path: Path | str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the TOML is nested too deeply. Flatten it.") from None
    except ValueError as error:
        # Text pasted from a page or a document brings spaces and minus signs that look like the plain ones.
        if (plain := plain_typography(text)) != text:
            return parse_toml(plain, path)
        place = re.search(r"at line (\d+)", str(error))
        line = f" The line is: {text.split(chr(10))[int(place[1]) - 1].strip()[:80]}" if place else ""
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, numbers a decimal point, "
            f"and paths forward slashes.{line}"
        ) from None


class Section:
    """One table. `path` is its place in the config, and `name` the prefix of its parameters' names."""

    def __init__(self, document: Document, table: dict[str, Any], path: str, name: str | None = None) -> None:
        self.document = document
        self.table = table
        self.path = path
        self.name = name_of_key(path) if name is None else name
        self._asked: dict[str, None] = {}
        document.sections.append(self)

    @property
    def scale(self) -> Scale:
        """Of the pattern that this table belongs to."""
        return self.document.scales[named(self.name).pattern]

    def error(self, key: str | None, message: str) -> InputError:
        place = ".".join(part for part in (self.path, key) if part)
        return InputError(f"{self.document.path}: {place}{': ' if place else ''}{message}")

    def has(self, key: str) -> bool:
        self._asked[key] = None
        return key in self.table

    def raw(self, key: str) -> Any:
        return self.table[key] if self.has(key) else None

    def missing(self, key: str, fix: str, also: Iterable[str] = ()) -> InputError:
        """The error for a required key, which blames a misspelling of it (or of `also`) if it sees one."""
        for written in self.table:
            meant = closest(written, [key, *also])
            if written not in self._asked and meant and abs(len(written) - len(meant)) < 3:
                return self.error(written, f'unknown key. Did you mean "{meant}"?')
        return self.error(key, f"missing. {fix}")

    def refuse_unknown(self) -> None:
        for key in self.table:
            if key not in self._asked:
                raise self.error(key, f"unknown key. {suggest(key, self._asked)}")

    def recall(self, read: "Callable[[Section], Read]", context: Hashable = None) -> Read:
        """read(self), unless a relative of this document had the same table here, in the same `context`."""
        document = self.document
        if document.readings is None:
            return read(self)
        if (key := (self.path, repr(self.table), context)) not in document.readings:
            parameters, sections = len(document.parameters), len(document.sections)
            found = read(self)
            for section in (self, *document.sections[sections:]):
                section.refuse_unknown()
            document.readings[key] = found, dict(list(document.parameters.items())[parameters:])
        found, declared = document.readings[key]
        document.parameters |= declared
        self._asked = dict.fromkeys(self.table)
        return found

    def section(self, key: str) -> "Section":
        """The table under `key`; an empty one if it is absent."""
        table = self.table[key] if self.has(key) else {}
        path = f"{self.path}.{key}" if self.path else key
        if not isinstance(table, dict):
            raise self.error(key, f"must be a table. Write [{path}] and put its keys below.")
        return Section(self.document, table, path, f"{self.name}.{key}" if self.name != self.path else None)

    def sections(self, key: str) -> list["Section"]:
        """The list of tables under `key`, named by their position from 1."""
        tables = self.table[key] if self.has(key) else []
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise self.error(key, f"must be a list of tables. Write {key} = [{{ … }}, {{ … }}].")
        path = f"{self.path}.{key}" if self.path else key
        name = f"{self.name}.{key}" if self.name else key
        return [Section(self.document, t, f"{path}.{n}", f"{name}.{n}") for n, t in enumerate(tables, 1)]

    def text(self, key: str) -> str | None:
        value = self.raw(key)
        if value is not None and not isinstance(value, str):
            raise self.error(key, f"must be text in quotes, not {value!r}.")
        return value

    def choice(self, key: str, options: Iterable[str], default: str) -> str:
        """One of `options`, whatever its case, spaces or hyphens."""
        value = self.text(key)
        if value is None:
            return default
        plain = {re.sub(r"[\s_-]", "", option).lower(): option for option in options}
        chosen = plain.get(re.sub(r"[\s_-]", "", value).lower())
        if chosen is None:
            raise self.error(key, f'unknown value "{value}". {suggest(value, plain.values())}')
        return chosen

    def flag(self, key: str, default: bool) -> bool:
        value = self.raw(key)
        if value is not None and not isinstance(value, bool):
            raise self.error(key, f"must be true or false, without quotes, not {value!r}.")
        return default if value is None else value

    def number(self, key: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        return self.as_number(key, self.table[key], low, high) if self.has(key) else None

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        value = self.number(key, low, high)
        if value is not None and not value.is_integer():
            raise self.error(key, f"must be a whole number, not {value:g}.")
        return default if value is None else int(value)

    def numbers(self, key: str, length: int | None = None) -> list[float] | None:
        return self.as_numbers(key, self.table[key], length) if self.has(key) else None

    def as_numbers(self, key: str, value: Any, length: int | None = None) -> list[float]:
        if not isinstance(value, list) or length not in (None, len(value)):
            raise self.error(key, f"must be a list of {length or 'some'} numbers in [ ], not {value!r}.")
        return [self.as_number(key, item) for item in value]

    def as_number(
        self, key: str, value: Any, low: float = -math.inf, high: float = math.inf, unit: str = ""
    ) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise self.error(key, f"must be a finite number without quotes, not {value!r}.")
        if not low <= value <= high:
            limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise self.error(key, f"{value:g} is impossible. Give a value {limits} {unit}".rstrip() + ".")
        return float(value)

    def file(self, key: str) -> Path | None:
        """A path, taken from the config's folder."""
        name = self.text(key)
        return None if name is None else self.locate(key, name)

    def locate(self, key: str, name: str) -> Path:
        if not name or "\0" in name:
            raise self.error(key, "is not a file name. Give the path of a file.")
        path = self.document.path.parent / (Path(name).expanduser() if name.startswith("~/") else name)
        try:
            admit(path)
        except InputError as error:
            raise self.error(key, str(error)) from None
        return path

    def file_text(self, key: str, name: str | None = None) -> str:
        """The text of the file named at `key` (or `name`), which is kept with the config."""
        name = name or self.text(key) or ""
        if name not in self.document.files:
            path = self.locate(key, name)
            try:
                self.document.files[name] = read_text(path)
            except InputError as error:
                raise self.error(key, str(error)) from None
        return self.document.files[name]

    def parameter(self, key: str, declared: Parameter) -> str:
        """Register the parameter at `key`, written or left out, and return its name."""
        return self.as_parameter(key, self.raw(key), declared)

    def required(self, key: str, declared: Parameter, fix: str) -> str:
        """As `parameter`, for one that has no automatic start."""
        if not self.has(key):
            raise self.missing(key, fix)
        name = self.parameter(key, declared)
        parameter = self.document.parameters[name]
        if parameter.value is None and parameter.tie is None:
            raise self.error(key, f"needs a start. {fix}")
        return name

    def as_parameter(self, key: str, written: Any, declared: Parameter) -> str:
        """Register a parameter from what is `written`: None, a number, or a table with start or expr."""
        name = f"{self.name}.{key}" if self.name else key
        parameter = declared._replace(name=name, unit=declared.unit or unit_of(name))
        if written is None:
            free = declared.neutral is None or (declared.calibrated and self.document.calibrating)
            parameter = parameter._replace(value=None if free else declared.neutral, free=free)
        elif isinstance(written, dict):
            parameter = Section(self.document, written, f"{self.path}.{key}")._refined_or_tied(parameter)
        elif declared.zero_allowed and written == 0 and written is not False:
            parameter = parameter._replace(value=0.0)
        else:
            value = self.as_number(key, written, declared.low, declared.high, parameter.unit)
            parameter = parameter._replace(value=value)
        self.document.parameters[name] = parameter
        return name

    def _refined_or_tied(self, parameter: Parameter) -> Parameter:
        if (text := self.text("expr")) is not None:
            if len(self.table) > 1:
                raise self.error(None, "a tied parameter takes expr alone. Remove the other keys.")
            try:
                return parameter._replace(tie=Expression(text))
            except ValueError as error:
                raise self.error("expr", f"cannot use this expression: {error}") from None
        least, most = self.number("min"), self.number("max")
        low = parameter.low if least is None else max(least, parameter.low)
        high = parameter.high if most is None else min(most, parameter.high)
        if low >= high:
            raise self.error(
                None,
                f"min and max leave no room within the physical range, {parameter.low:g} to "
                f"{parameter.high:g}. Widen them, or hold the parameter with a plain number.",
            )
        start = None
        if self.has("start"):
            start = self.as_number("start", self.table["start"], low, high, parameter.unit)
        prior = self.numbers("prior", 2)
        if prior is not None and prior[1] <= 0:
            raise self.error("prior", "is [mean, standard deviation]. Give a positive standard deviation.")
        parameter = parameter._replace(bounded=(low == least, high == most))
        return parameter._replace(
            free=True, value=start, low=low, high=high, prior=(prior[0], prior[1]) if prior else None
        )
