"""What is asked of a pattern: its background, and the errors of its positions."""

from collections.abc import Iterator, Mapping, Sequence

from wppm.background.chebyshev import DEFAULT_DEGREE
from wppm.broadening.questions import USUAL, AskedPhase, Option, Question, Table, Topic
from wppm.config.description import Config
from wppm.config.experiment import Experiment
from wppm.refine.alternatives.tables import thermal_table

DEGREE = Topic("background", claimed=False)
DECAY = Topic("decay", claimed=False, advised=1)
THERMAL = Topic("thermal scattering", addition=True, advised=1, challenged=True)
OFFSETS = Topic("offsets", claimed=False)

DEGREES = (1, 3, 5, 8, 12, 17, 24)
THERMAL_PRICE = USUAL
_LARGEST_ROUNDING = 100.0


def pattern_questions(
    config: Config,
    experiment: Experiment,
    table: Table,
    strong: Sequence[AskedPhase],
    cifs: Mapping[str, str],
) -> Iterator[Question]:
    """`table` is its background's. `cifs` names each phase's file, as the config would."""
    key, name = f"{experiment.prefix}background", experiment.name
    if "spline" not in table and "coefficients" not in table:
        own = int(table.get("degree", DEFAULT_DEGREE))
        options = dict(degree_option(experiment, degree) for degree in sorted({*DEGREES, own}))
        yield Question(DEGREE, name, options, degree_option(experiment, own)[0], ordered=True)
    if not experiment.instrument.axis.scale.has_wavelength:
        return
    if "spline" not in table:
        none, some = "no decay at low angles", "a decay at low angles"
        options = {none: Option({f"{key}.decay": None}), some: Option({f"{key}.decay": {}}, USUAL)}
        yield Question(DECAY, name, options, some if "decay" in table else none)
    listed = [own_table for phase in strong if (own_table := _thermal(phase, cifs.get(phase.name)))]
    none, some = f"no {THERMAL.name}", THERMAL.name
    options = {none: Option({f"{key}.thermal": None})}
    if listed or "thermal" in table:
        options[some] = Option({f"{key}.thermal": listed[0] if len(listed) == 1 else listed}, THERMAL_PRICE)
    yield Question(THERMAL, name, options, some if "thermal" in table else none)
    yield from _offsets(config, experiment)


def degree_option(experiment: Experiment, degree: int) -> tuple[str, Option]:
    return f"a background of degree {degree}", Option({f"{experiment.prefix}background.degree": degree})


def _thermal(phase: AskedPhase, cif: str | None) -> Table | None:
    column = phase.values.get(f"{phase.name}.size.column_volume", _LARGEST_ROUNDING)
    size = float(f"{min(max(4 / 3 * column, 1.0), _LARGEST_ROUNDING):.2g}")
    if "structure" in phase.table:
        return {"phase": phase.name, "size": size}
    return thermal_table(phase.material, phase.name, size, cif)


def _offsets(config: Config, experiment: Experiment) -> Iterator[Question]:
    """Where one of zero and displacement is refined, the other may be needed too, or instead."""
    zero, displacement = (config.parameters[name] for name in experiment.instrument.offsets[:2])
    if zero.free == displacement.free or zero.tie or displacement.tie:
        return
    free, held = (zero, displacement) if zero.free else (displacement, zero)
    released = {held.name: {"start": held.value}}
    given, other = ("a zero error", "a displacement error")[:: 1 if zero.free else -1]
    both = "zero and displacement errors"
    options = {
        given: Option({}),
        other: Option(released | {free.name: None}, USUAL, behind=(both,)),
        both: Option(released, USUAL),
    }
    instrument = experiment.instrument
    if not any(effect.confines for effect in instrument.effects) and len(instrument.offsets) == 2:
        # Axial divergence shifts the low lines. Zero and displacement can imitate that, at the cell's cost.
        shift = {f"{instrument.name}.positions.cot": {"start": -0.002, "max": 0.0}}
        options[f"{given} and axial divergence"] = Option(shift, USUAL)
    yield Question(OFFSETS, experiment.name, options, given)
