"""`auto` with an archive, from start to end."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from wppm.archive.journal import journal_path
from wppm.archive.metadata.annotations import read_annotations
from wppm.archive.reader import Archive, open_archive
from wppm.archive.store import Store
from wppm.archive.writer import Writer, config_changes
from wppm.autofit.request import Request
from wppm.autofit.series.choice import Choice
from wppm.autofit.series.course import Course
from wppm.autofit.series.crew import Crew, digest_of, steps_path
from wppm.autofit.series.frames import Frame, lanes_of, mark_blanks, read_frames
from wppm.autofit.series.model import SeriesModel
from wppm.autofit.series.rows import failed_row
from wppm.autofit.series.sharing import in_words
from wppm.autofit.series.studies import study_of
from wppm.autofit.series.tracking import State
from wppm.autofit.stress import fit_unloaded, reference_among
from wppm.campaign.batch import Options, annotate, take_reference
from wppm.campaign.inputs.checksum import file_checksum
from wppm.campaign.inputs.files import File, Inputs
from wppm.campaign.inputs.memory import Given
from wppm.campaign.inputs.reading import selections_of
from wppm.campaign.refitting import register
from wppm.campaign.signals import noting_stops
from wppm.config.description import Config
from wppm.core.errors import InputError
from wppm.core.output import check_new, check_writable, write_text
from wppm.core.version import __version__
from wppm_kernels.system.cores import usable_cores

Prepare = Callable[[Request], tuple[Request, list[str]]]
"""Calibrates a request's instrument, if that is wanted, and says what it has done."""


@dataclass(frozen=True)
class Experiment:
    """All that a series is given besides its request. `others` are further files that the results rest on."""

    sources: Sequence[str | Given]
    archive: Path
    options: Options
    stress: bool = False
    writes_config: bool = False
    force: bool = False
    others: Sequence[Any] = ()
    writes: Sequence[Path] = ()
    """Beside the config: a calibration."""


@dataclass
class _Lane:
    """The frames of one instrument. `label` tells it from other banks."""

    course: Course
    choice: Choice | None
    label: str = ""
    remarks: list[str] = field(default_factory=list)
    _configs: dict[str, Config] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [*(self.choice.notes(self.course.model) if self.choice else ()), *self.remarks]

    def config(self) -> Config:
        """It stays as long as the model does, for another would cost the archive all its rows."""
        if (model := self.course.model).key not in self._configs:
            self._configs[model.key] = model.for_batch(self.course.values_seen(), self.notes)
        return self._configs[model.key]


def files_of(request: Request, experiment: Experiment) -> list[File]:
    archive, paths = experiment.archive, [one for one in experiment.sources if isinstance(one, str)]
    own = [archive, journal_path(archive), steps_path(archive), request.out, *experiment.options.logs]
    own += [Path(one) for one in (*request.inputs[1:], *experiment.others) if isinstance(one, str | Path)]
    return Inputs(paths, own, images=bool(request.selection.integration)).files() if paths else []


def _key_of(request: Request, experiment: Experiment) -> str:
    """Of all but the frames. Where the config is written makes no difference."""
    cifs = [
        cif for name in request.library if Path(name).is_dir() for cif in sorted(Path(name).rglob("*.cif"))
    ]
    files = [one for one in (*request.inputs[1:], *experiment.others, *cifs) if isinstance(one, str | Path)]
    contents = [file_checksum(str(one)) if Path(one).is_file() else str(one) for one in files]
    libraries = [name for name in request.library if not Path(name).is_dir()]
    image = request.selection.integration
    selection = replace(request.selection, integration=image and replace(image, poni=Path(), mask=None))
    beam = request.radiation, request.wavelength, request.probe, request.bank
    share = request.internal_standard and request.internal_standard.share
    reference = experiment.options.reference if experiment.stress else None
    return digest_of(
        contents,
        libraries,
        repr(selection),
        beam,
        sorted(request.elements),
        share,
        experiment.stress,
        reference,
    )


def _earlier(experiment: Experiment, key: str, frames: Sequence[Frame] | None = None) -> dict[str, Any]:
    """What the archive says of the run that made it. Fits that this one would not make again are not lost."""
    if not experiment.archive.exists():
        return {}
    store = Store(experiment.archive)
    try:
        earlier = store.settings.get("auto", {})
        readable = {frame.key for frame in frames or () if not frame.error}
        fitted = [one for one in store.places if store.fact(one, "status") != "failed"]
        if experiment.force or not fitted:
            return {}
        if earlier.get("request") != key:
            cause = "it was made with other options" if earlier else "it has the fits of another command"
        elif frames and (lost := [one for one in fitted if one not in readable]):
            source = store.fact(lost[0], "source")
            cause = f"it has fits of patterns that are not given now or cannot be read, such as {source}"
        else:
            is_whole = not store.incomplete and len(frames or ()) == len(store.places)
            return earlier | {"is_whole": is_whole}
    finally:
        store.close()
    raise InputError(
        f"{experiment.archive}: {cause}. Give another `archive=`, or `force=True` to replace it."
    )


def _of_its_bank(request: Request, frames: list[Frame]) -> list[Frame]:
    """Among data of several banks, the instrument's `bank` chooses its own, as it does in one file."""
    banks = sorted({frame.group["bank"] for frame in frames if "bank" in frame.group})
    if request.bank is None or len(banks) < 2:
        return frames
    if request.bank not in banks:
        raise InputError(
            f"`bank=`: the patterns have the banks {', '.join(f'{bank:g}' for bank in banks)}, and no "
            f"{request.bank}. Give one of these, or leave it out to fit them all."
        )
    return [frame for frame in frames if frame.group.get("bank", request.bank) == request.bank]


def _banks(frames: Sequence[Frame]) -> dict[Any, list[Frame]]:
    """The frames to fit, by bank. The sectors of a bank run to and fro, which makes them one series."""
    banks: dict[Any, list[Frame]] = {}
    lanes = lanes_of(frames)
    for number, lane in enumerate(lanes):
        mark_blanks(lane)
        usable = [frame for frame in lane if not frame.error]
        bank = lane[0].group.get("bank") if lane and len(lanes) > 1 else None
        banks.setdefault(bank, []).extend(usable[:: -1 if number % 2 and bank is None else 1])
    banks = {bank: own for bank, own in banks.items() if any(frame.has_peaks for frame in own)}
    if not banks:
        failed = next((frame for frame in frames if frame.error), None)
        cause = f"{failed.source}: {failed.error}" if failed else "Check the files."
        raise InputError(f"no pattern has peaks to fit. {cause}")
    return banks


def _lanes(
    request: Request, key: str, frames: Sequence[Frame], prepare: Prepare, crew: Crew, spares_configs: bool
) -> Iterator[_Lane]:
    banks, lead = _banks(frames), request.out
    further = [lead.with_name(f"{lead.stem}-bank{bank:g}{lead.suffix}") for bank in list(banks)[1:]]
    for out in further:
        check_new(out, not spares_configs)
    for out, (bank, own) in zip([lead, *further], banks.items(), strict=True):
        label = f"bank {bank:g}" if len(banks) > 1 else ""
        first = next(frame for frame in own if frame.has_peaks)
        # Without its scan, the config would have `batch` fit every bank with this one's instrument.
        is_one_of_several = label or (first.group.get("bank", math.nan) == request.bank and first.task.scan)
        selection = (
            replace(request.selection, scan=first.task.scan) if is_one_of_several else request.selection
        )
        ready, notes = prepare(
            replace(request, pattern=first.read([selection])[0], out=out, selection=selection)
        )
        choice = Choice(ready, digest_of(key, str(out), __version__), own, crew)
        model = choice.first_model()
        course = Course(own, model, choice.anchors(model), choice, crew)
        course.settle()
        yield _Lane(course, choice, label, notes)


def _stressed(
    request: Request, experiment: Experiment, files: Sequence[File], prepare: Prepare, crew: Crew
) -> tuple[list[Frame], Callable[[], list[_Lane]]]:
    """Its model comes from the reference, and says how each file is to be read."""
    if any(isinstance(one, Given) for one in experiment.sources):
        raise InputError("`stress=` needs files that hold several directions each. Give their paths.")
    reference = reference_among(files, experiment.options.reference)
    ready, remarks = prepare(replace(request, pattern=Path(reference.source)))
    tables, comments, found, standard, notes = fit_unloaded(ready, crew.report)
    known = study_of(found, notes, comments)
    model = SeriesModel(str(request.out), tables, known.files, comments, known.values, {}, standard)
    frames = read_frames(files, [], selections_of(model.config()), crew)

    def lanes() -> list[_Lane]:
        (own,) = _banks(frames).values()
        at = next((at for at, frame in enumerate(own) if frame.key.path == reference.path), 0)
        start = State(dict.fromkeys(model.phases, math.inf), model.values, model.values, {}, known.gof)
        course = Course(own, model, {at: start}, None, crew)
        course.settle()
        return [_Lane(course, None, "", [*notes, *remarks])]

    return frames, lanes


def _stored_account(lanes: Sequence[_Lane]) -> dict[str, Any]:
    phases: dict[str, Any] = {}
    shared, notes = dict[str, Any](), list[str]()
    for lane in lanes:
        model, suffix = lane.course.model, f" ({lane.label})" * bool(lane.label)
        found = lane.choice.phases() if lane.choice else {}
        phases = {
            n: found.get(n, {"name": n, "formula": "", "source": "", "rivals": []}) for n in model.phases
        } | phases
        own, words = in_words(model, lane.course.parted)
        shared |= {name + suffix: entry for name, entry in own.items()}
        for one in (*words, *lane.notes):
            notes.append(
                f"{lane.label.capitalize()}: {one}" if lane.label and not one.startswith("Note") else one
            )
    return {"phases": list(phases.values()), "shared": shared, "notes": list(dict.fromkeys(notes))}


def _write(lanes: Sequence[_Lane], frames: Sequence[Frame], experiment: Experiment, key: str) -> None:
    configs, path = [lane.config() for lane in lanes], experiment.archive
    if path.exists():
        with Writer(path) as writer:
            is_other = config_changes(writer.store.origin, configs[0].text, dict(configs[0].files))
            wanted = set() if is_other else {frame.key for frame in frames}
            writer.remove([one for one in writer.store.places if one not in wanted])
    with Writer(path, configs[0]) as writer, ExitStack() as ending:
        ending.callback(writer.finish)
        writer.change_settings(auto={"request": key}, account=_stored_account(lanes))
        annotate(writer, experiment.options)
        for lane, config in zip(lanes, configs, strict=True):
            lane.course.write(writer, register(writer, config))
        fitted = {frame.key for lane in lanes for frame in lane.course.written}
        if left := [
            failed_row(one, one.error or "it could not be fitted.") for one in frames if one.key not in fitted
        ]:
            writer.add(left)


def configs_in(archive: Archive, out: Path) -> dict[Path, Config]:
    """The first bank's, and those of the others."""
    stem = Path(archive.config.path).stem
    others = (name for name in archive._store.settings.get("configs", {}) if name.startswith(f"{stem}-bank"))
    own = {out.with_name(out.stem + name.removeprefix(stem)): name for name in others}
    return {out: archive.config} | {path: archive._config(name) for path, name in own.items()}


def _absolute(request: Request) -> Request:
    """A cluster's workers have another working folder."""

    def whole(name: Any) -> Any:
        return type(name)(Path(name).absolute()) if name and Path(name).exists() else name

    image, standard = request.selection.integration, request.internal_standard
    image = image and replace(image, poni=whole(image.poni), mask=whole(image.mask))
    return replace(
        request,
        phases=list(map(whole, request.phases)),
        out=request.out.absolute(),
        instrument=whole(request.instrument),
        selection=replace(request.selection, integration=image),
        library=list(map(whole, request.library)),
        internal_standard=standard and standard._replace(phase=whole(standard.phase)),
        blank=whole(request.blank),
    )


def run_series(
    request: Request, experiment: Experiment, prepare: Prepare, report: Callable[[str], object]
) -> Archive:
    path, options = experiment.archive, experiment.options
    # With a stress, the centre is among the fit's parameters.
    if (image := request.selection.integration) and request.internal_standard and not experiment.stress:
        selection = replace(request.selection, integration=replace(image, recentre=True))
        request = replace(request, selection=selection)
    read_annotations(options.logs, options.names)  # Refuses bad input before any work.
    files = files_of(request, experiment)
    given = [one for one in experiment.sources if isinstance(one, Given)]
    check_writable(path, [*request.inputs[1:], *options.logs])
    key = _key_of(request, experiment)
    is_finished = _earlier(experiment, key).get("frames")
    if experiment.writes_config:
        check_writable(
            request.out, [path, *request.inputs[1:], *options.logs, *(file.source for file in files)]
        )
        for own in (request.out, *experiment.writes):
            check_new(own, experiment.force or bool(is_finished))
    request = _absolute(request) if options.scheduler else request
    workers = None if options.scheduler else options.workers or usable_cores()

    with noting_stops(owns_process=False) as signals:

        def tell(line: str) -> None:
            if signals:
                raise KeyboardInterrupt
            report(line)

        with Crew(path, workers, options.scheduler, tell) as crew:
            if experiment.stress:
                frames, settled = _stressed(request, experiment, files, prepare, crew)
            else:
                frames = _of_its_bank(request, read_frames(files, given, [request.selection], crew))

                def settled() -> list[_Lane]:
                    spares = experiment.writes_config and not (experiment.force or is_finished)
                    return list(_lanes(request, key, frames, prepare, crew, spares))

            contents = digest_of([(frame.key, frame.checksum) for frame in frames])
            earlier = _earlier(experiment, key, frames)
            is_new = not (earlier.get("frames") == contents and earlier["is_whole"])
            if is_new:
                lanes = settled()
                _write(lanes, frames, experiment, key)
                if [lane for lane in lanes if lane.course.look_between()]:
                    _write(lanes, frames, experiment, key)
            with Writer(path) as writer:
                writer.change_settings(auto={"request": key, "frames": contents})
                annotate(writer, options)
                try:
                    take_reference(writer, None if experiment.stress else options.reference)
                finally:
                    writer.fold()
            crew.forget()
    archive = open_archive(path)
    for out, config in configs_in(archive, request.out).items() if experiment.writes_config else ():
        if experiment.force or not out.exists():
            write_config(config, out, experiment.force)
    return archive


def write_config(config: Config, out: Path, force: bool) -> None:
    """With the files that it names and that are on no disk: a calibration, or a library's structures."""
    for name, text in config.files.items():
        if not (out.parent / name).exists() or (force and name == f"{out.stem}-instrument.toml"):
            write_text(out.parent / name, text)
    write_text(out, config.text)
