"""Fitting chosen rows of an archive again, with another config."""

import time
from collections.abc import Mapping
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

from wppm.archive.reader import Archive, frame_of
from wppm.archive.table.choosing import Rows
from wppm.archive.writer import Writer, config_changes
from wppm.campaign.batch import Ending, Options, ending_of, setup_of, start_pool, stop_test
from wppm.campaign.coordinator import Campaign
from wppm.campaign.jobs import InMemory, Task
from wppm.campaign.progress import Progress
from wppm.campaign.signals import noting_stops
from wppm.config.description import Config
from wppm.config.load import load_config
from wppm.core.errors import InputError


def register(writer: Writer, config: Config) -> str:
    """Keep the config in the archive, and return its name there: none for the archive's own."""
    if not config_changes(writer.store.origin, config.text, dict(config.files)):
        return ""
    configs = writer.store.settings.get("configs", {})
    stored = {"path": str(config.path), "text": config.text, "files": dict(config.files)}
    names = (config.path.name + (f" {number}" if number > 1 else "") for number in count(1))
    name = next(name for name in names if configs.get(name, stored) == stored)
    writer.change_settings(configs=configs | {name: stored})
    return name


def _tasks(writer: Writer, rows: Rows, config: Config, progress: Progress) -> list[Task]:
    with Archive(writer.path, reference="") as archive:
        keys = [archive._keys[index] for index in archive.select(rows)]
    tasks = []
    for key in keys:
        frame = frame_of(row := writer.store.row(key))
        if not frame.patterns:
            progress.note("Never read, so not in the archive", frame.source)
        elif len(frame.patterns) != len(config.experiments):
            raise InputError(
                f"{config.path}: it is for {len(config.experiments)} patterns, and {frame.source} was "
                f"fitted as {len(frame.patterns)}. Give a config with as many, or run `wppm batch` "
                "into another archive."
            )
        else:
            content = InMemory(frame.patterns, row.facts["checksum"])
            tasks.append(Task(key.path, frame.source, key.scan, in_memory=content, has_fit=bool(row.layout)))
    return tasks


def run_refit(
    archive: Path, model: Config | str | Path | Mapping[str, Any], rows: Rows, options: Options
) -> Ending:
    began, progress = time.monotonic(), Progress(options.quiet, options.progress, options.worded)
    config = model if isinstance(model, Config) else load_config(model)
    with Writer(archive) as writer:
        tasks = _tasks(writer, rows, config, progress)
        with closing(pool := start_pool(options)), noting_stops(options.owns_process) as signals, progress:
            pool.setup = setup_of(config, options, writer)._replace(
                config_name=register(writer, config) if tasks else ""
            )
            campaign = Campaign(writer, pool, pool.setup, None, progress)
            campaign.add(tasks, again=True)
            campaign.run(stop_test(options, signals, progress))
            if unfolded := writer.finish(campaign.helpers()):
                progress.say(unfolded)
    return ending_of(campaign, progress, archive, options, began, signals)
