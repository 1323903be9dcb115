"""The library's options in the words of the page."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from wppm.report.wording import as_words

_FIELDS = {
    "scan": "Which bank or scan",
    "dataset": "HDF5 dataset",
    "axis": "The positions are",
    "probe": "Measured with",
    "standard_phase": "The standard is",
    "bank": "Which bank or scan",
    "library": "Search a library",
    "elements": "Its elements",
    "poni": "Geometry",
    "stress": "Find the stress",
    "reference": "The unloaded image",
    "archive": "Archive for the results",
    "names": "Values in the names",
    "budget": "Full budget",
    "log": "Temperatures, loads or times in a table",
    "watch": "Wait for new files",
}
# The page replaces no file.
_REPLACING = re.compile(r", or [\w ]*`force=True`[\w ]*")


def as_fields(message: str) -> str:
    return as_words(_REPLACING.sub("", message), _FIELDS)


def worded_warnings(warnings: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [dict(warning, message=as_fields(warning["message"])) for warning in warnings]
