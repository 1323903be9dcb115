"""Adding the result of `wppm fit` to an archive."""

import hashlib
from collections.abc import Sequence

from wppm.campaign.checksum import file_checksum, frame_checksum
from wppm.campaign.inputs import identity
from wppm.campaign.jobs import label, scan_number
from wppm.campaign.journal import encode
from wppm.campaign.row import add_result, new_row
from wppm.campaign.store import Writer
from wppm.pattern import Pattern
from wppm.result import Result


def add_fit(writer: Writer, patterns: Sequence[Pattern], result: Result, scan: int | str | None) -> None:
    """One row for all the patterns of the fit. It replaces an earlier one of the same files and scan."""
    checksums = [file_checksum(pattern.source) or frame_checksum(pattern) for pattern in patterns]
    checksum = checksums[0] if len(patterns) == 1 else hashlib.sha256("".join(checksums).encode()).hexdigest()
    number = scan_number(scan)
    key = "\n".join(identity(pattern.source) for pattern in patterns), number
    source = label(" + ".join(pattern.source for pattern in patterns), number if number > 1 else None)
    row = new_row(source, key, checksum, patterns)
    add_result(row, result)
    writer.append(encode([row]), [key])
    writer.fold()
