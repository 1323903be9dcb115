"""`wppm fit --archive`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wppm.archive.rows.row import Key, add_result, new_row
from wppm.archive.writer import Writer
from wppm.campaign.inputs.checksum import frame_checksum
from wppm.campaign.inputs.files import identity
from wppm.campaign.inputs.reading import geometry_checksums, input_checksum, joint_checksum, selections_of
from wppm.campaign.jobs import label, option_words, scan_number, selected_scan
from wppm.config.description import Config
from wppm.core.findings import Finding
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.formats.reading import read_selected
from wppm.refine.fit import fit, observe_all


def _patterns(config: Config, given: Pattern | Mapping[str, Pattern] | None) -> dict[str, Pattern]:
    if isinstance(given, Pattern):
        observe_all(config, given)  # Refuses bad input before there is an archive.
        return {config.experiments[0].name: given}
    named = {}
    for experiment in config.experiments:
        if given and experiment.name in given:
            named[experiment.name] = given[experiment.name]
        elif (selection := experiment.selection).file is not None:
            named[experiment.name] = read_selected(selection.file, selection)
    observe_all(config, named)
    return named


def fit_into(
    archive: Path,
    config: Config,
    pattern: Pattern | Mapping[str, Pattern] | None,
    threads: int | None,
    **options: Any,
) -> Result:
    """One row holds all the patterns of the fit. It replaces an earlier one of the same files and scan."""
    named = _patterns(config, pattern)
    patterns = list(named.values())
    geometry = geometry_checksums(selections_of(config))
    files = {pattern.source: input_checksum(pattern.source, geometry) for pattern in patterns}
    checksum = joint_checksum([files[one.source] or frame_checksum(one) for one in patterns])
    scan = scan_number(selected_scan(config))
    key = Key("\n".join(map(identity, files)), scan)
    source = label(" + ".join(files), scan if scan > 1 else None)
    row = new_row(source, key, checksum, patterns)
    with Writer(archive, config) as writer:
        result = fit(config, named, threads, **options)
        # These may end in a minimum that a plain refit would find only if it started there.
        explored = options.get("search") or options.get("intervals")
        add_result(row, result, {n: result[n].value or 0.0 for n in result.refined} if explored else None)
        row.facts["options"] = option_words(options.get("budget"), options.get("intervals") is True)
        writer.add([row])
        if unfolded := writer.finish():
            result.warnings.append(Finding("journal-kept", None, unfolded))
    return result
