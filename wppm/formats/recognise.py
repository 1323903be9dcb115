"""Telling formats apart by what a file holds, never by its name."""

import re
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from wppm.core import limits
from wppm.core.errors import InputError
from wppm.core.observations import Selection
from wppm.core.text import decode, plain_typography, read_bytes
from wppm.formats import other_files, registry
from wppm.formats.common.compression import unpacked
from wppm.formats.patternfile import PatternFile
from wppm.formats.tables.columns import read_columns

_HDF5 = b"\x89HDF\r\n\x1a\n"
TABLES = ("columns", "pyfai", "fit2d", "panalytical-csv", "spreadsheet")


def open_file(path: Path, selection: Selection, source: str) -> PatternFile:
    file = _open(path, selection, source)
    if selection.columns and file.format not in TABLES:
        file.close()
        raise InputError(
            f"{source}: this is a {file.format} file, which has no columns to choose. "
            "Remove pattern.columns (`columns=`)."
        )
    return file


def _open(path: Path, selection: Selection, source: str) -> PatternFile:
    if selection.integration:
        try:
            from wppm.formats.images.integration import open_image
        except ModuleNotFoundError as error:
            raise InputError(
                f"{source}: detector images need pyFAI and fabio, and {error.name} is missing. "
                'Install them with: pip install "wppm-xrd[images]"'
            ) from None
        return open_image(path, selection.integration, selection.dataset, source)
    data = read_bytes(path, stop_at=_HDF5)
    # HDF5 allows a block of the user's own before its signature.
    if any(data.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from wppm.formats.hdf5.nexus import open_nexus

        return open_nexus(path, selection.dataset)
    if selection.dataset is not None:
        raise InputError(f"{source}: only HDF5 files have datasets. Remove pattern.dataset (`dataset=`).")
    data = unpacked(data, source)
    opening = data[:200].decode("latin-1")
    if file := _first(
        (f for f in registry.BINARY if re.match(f.mark, opening, re.S)), data, source, selection
    ):
        return file
    if data.startswith(b"PK\x03\x04"):
        return _read_zip(data, source, selection)
    other_files.refuse_known_binary(data, source)
    return read_text(decode(data), source, selection)


def _first(
    formats: Iterable[registry.Format], content: object, source: str, selection: Selection
) -> PatternFile | None:
    for format in formats:
        module, _, name = format.reader.partition(":")
        read = getattr(import_module(f"wppm.formats.{module}"), name)
        file: PatternFile | None = read(content, source, *[selection] * format.selects)
        if file:
            return file
    return None


def _read_zip(data: bytes, source: str, selection: Selection) -> PatternFile:
    from wppm.formats.common.containers import Zip

    archive = Zip(data, source)
    for format in registry.ZIPPED:
        archive.members = archive.find(format.mark)
        if archive.members and (file := _first([format], archive, source, selection)):
            return file
    raise InputError(
        f"{source}: this zip file holds no BRML or RASX scan. Unpack it and give a pattern in it."
    )


def _bears(text: str, format: registry.Format) -> bool:
    last = text.rfind(format.clue)
    return last >= 0 and re.search(format.mark, text[: last + 200], re.M) is not None


def read_text(text: str, source: str, selection: Selection) -> PatternFile:
    text = plain_typography(text)
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty. Copy or export it again.")
    if len(text) > limits.LINES:
        limits.check_limit(text.count("\n"), limits.LINES, "lines", source)
    if file := _first((format for format in registry.TEXT if _bears(text, format)), text, source, selection):
        return file
    other_files.refuse_known_text(text, source)
    try:
        unmarked = () if selection.columns else registry.UNMARKED
        return _first(unmarked, text, source, selection) or read_columns(text, source, selection)
    except InputError:
        if "\0" in text[:2000] and sum(c < "\t" for c in text[:2000].replace("\0", "")) > 3:
            raise InputError(
                f"{source}: this is a binary file in no format that wppm reads, or a truncated one. "
                "Export the pattern as columns of text; or for a detector image, give its `poni=`."
            ) from None
        raise
