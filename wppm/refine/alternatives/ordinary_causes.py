"""What real metals have beside dislocations. Left out, it passes for dislocations, faults or a shape."""

from collections.abc import Iterator, Mapping

from wppm.broadening.questions import COMMON, RARE, USUAL, AskedPhase, Option, Question, Table, Topic

GRAIN_STRESS = Topic("stress between grains", addition=True, challenged=True, ordinary=True)
COMPOSITION = Topic("a spread of composition", addition=True, challenged=True, ordinary=True)
STRESS = Topic("macrostress", addition=True, advised=1, challenged=True, ordinary=True, redefines_cell=True)
TETRAGONALITY = Topic("tetragonality", addition=True, advised=1, challenged=True, ordinary=True)
UNDEFORMED = Topic("an undeformed share", addition=True, advised=1, challenged=True, ordinary=True)
TEXTURE = Topic("contrast that strays, as under texture", addition=True, challenged=True, ordinary=True)
WITH_PLASTIC = "macrostress with plastic strains"

_PLASTIC_STRAIN, _ANY_SHIFT = 2e-4, 5e-4
_NOT_WILKENS = "the lines are those of dipoles, walls or small groups rather than of Wilkens' arrangement"
_SLIGHT_STRAY, _STRAY_OF_TEXTURE = 0.12, 0.3
# As a share of the stiffness c11. Few metals bear more than twice as much without flowing.
_USUAL_STRESS, _FURTHEST = 0.0025, 3.0
# From 0.02 wt % of carbon. A smaller split is a strain like any other.
_RATIO = {"min": 0.001, "max": 0.06}
# Where the parts of a line stand apart, a first fit settles on one, and its width says nothing of the ratio.
_RESOLVED = (0.014, 0.024, 0.036)
# Its lines must be much the sharper, or it is only the tail of the size distribution.
_SHARPER, _SHARP, _LARGEST = 3.0, 200.0, 5000.0
# A first fit follows the sharp cores of a large share, and its size and M then run away.
_BESIDE_A_CORE = {
    "size.median": 40.0,
    "size.sigma": 0.4,
    "dislocations.rho": 2e15,
    "dislocations.wilkens_m": 2.0,
    "undeformed.fraction": 0.25,
}


def ordinary_questions(phase: AskedPhase, on_a_bank: bool) -> Iterator[Question]:
    material, table, place = phase.material, phase.table, f"phases.{phase.name}"
    dislocations = f"{place}.dislocations"

    def ask(topic: Topic, key: str, options: dict[str, Option], beside: str | None = None) -> Question:
        none = f"no {topic.name.removeprefix('a ').removeprefix('an ')}"
        given = topic.name if key in table else none
        return Question(topic, phase.name, {none: option(key, None, 0.0)} | options, given, beside=beside)

    def option(key: str, own: Table | None, price: float, rare: bool = False) -> Option:
        return Option({f"{place}.{key}": own}, price, rare)

    # A compound's normal spread is the microstrain that it has been asked about.
    spreads = {"a skewed spread of composition": option("composition", {"distribution": "skewed"}, COMMON)}
    if material.metal:
        flat = option("composition", {"distribution": "flat"}, COMMON + USUAL)._replace(
            after=COMPOSITION.name
        )
        normal = option("composition", {}, COMMON)._replace(late=True)  # The skewed one takes it in.
        spreads |= {COMPOSITION.name: normal, "a flat spread of composition": flat}
    yield ask(COMPOSITION, "composition", spreads)
    if not (on_a_bank or table.get("free_shifts")):
        # Without the pattern of shifts that a stress makes, no stress is quoted.
        shifts = {"lines shifted by direction": option("stress", {"plastic": _ANY_SHIFT}, COMMON)}
        if material.metal and material.elastic:
            usual = round(1000 * _USUAL_STRESS * material.elastic["c11"], -1)
            stress = {"elastic": material.elastic, "biaxial": {"prior": [0, usual]}}

            def is_beyond_flow(values: Mapping[str, float]) -> bool:
                """Where a misfit remains, the prior counts for too little in the score to stop this."""
                return abs(values.get(f"{phase.name}.stress.biaxial", 0.0)) > _FURTHEST * usual

            both = option("stress", stress | {"plastic": _PLASTIC_STRAIN}, RARE)
            shifts[STRESS.name] = option("stress", stress, COMMON)._replace(strained=is_beyond_flow)
            shifts[WITH_PLASTIC] = both._replace(after=STRESS.name, strained=is_beyond_flow)
        yield ask(STRESS, "stress", shifts)
    if not material.metal or "dislocations" not in table:
        return
    if material.elastic:
        between = option("grain_stress", {"elastic": material.elastic}, COMMON)
        yield ask(GRAIN_STRESS, "grain_stress", {GRAIN_STRESS.name: between}, dislocations)
    if material.slip[:1] == ("bcc",) and material.atoms[0][0] == "Fe":
        split = option("tetragonality", {"ratio": _RATIO}, COMMON)._replace(
            starts=tuple({f"{phase.name}.tetragonality.ratio": ratio} for ratio in _RESOLVED)
        )
        yield ask(TETRAGONALITY, "tetragonality", {TETRAGONALITY.name: split})
    if column := phase.values.get(f"{phase.name}.size.column_volume"):
        size = {"min": float(f"{min(_SHARPER * column, _SHARP):.2g}"), "max": _LARGEST}
        share = option("undeformed", {"fraction": {"max": 0.9}, "size": size}, COMMON)._replace(
            starts=({f"{phase.name}.{key}": value for key, value in _BESIDE_A_CORE.items()},),
            hidden_by=COMPOSITION.name,  # That widens its sharp core too.
        )
        yield ask(UNDEFORMED, "undeformed", {UNDEFORMED.name: share}, dislocations)
    if not {"populations", "reflections", "stray", "re_falloff"} & set(table["dislocations"]):
        slight, key = "contrast that strays a little", f"{dislocations}.stray"
        options = {
            "a powder's contrast": Option({}),
            slight: Option({key: _SLIGHT_STRAY}, COMMON),
            TEXTURE.name: Option({key: _STRAY_OF_TEXTURE}, COMMON, behind=(slight,)),
            "a cut-off radius that differs between lines": Option(
                {f"{dislocations}.re_falloff": {}}, RARE, behind=(slight,), explains=_NOT_WILKENS
            ),
        }
        yield Question(TEXTURE, phase.name, options, "a powder's contrast", beside=dislocations)
