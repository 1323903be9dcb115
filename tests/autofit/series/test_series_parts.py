"""The steps of a series that need no fit."""

import numpy as np
import pytest

import wppm
from wppm.archive.table.account import sudden_ends
from wppm.autofit.series.crew import Crew, Step
from wppm.autofit.series.evidence import Remainder, Slider, best_strain, match
from wppm.autofit.series.frames import mark_blanks, most_different, read_frames
from wppm.autofit.series.sharing import Pull, pool
from wppm.campaign.library import sources_of
from wppm.core.errors import InputError
from wppm.core.observations import Selection
from wppm.core.parameters import Parameter
from wppm.core.result import Curves

X = np.linspace(20, 80, 2000)
MAJOR, MINOR = [25, 38, 48, 54, 63, 75], [27.5, 36, 41, 56.5, 69]


def lines(places, strain=0.0):
    return sum(1 / (1 + ((X - place * np.exp(-strain)) / 0.1) ** 2) ** 2 for place in places)


def left_by(counts, major):
    curves = Curves(
        "", X, counts, np.sqrt(major + 100), major + 100, 100 + 0 * X, {}, phases={"major": major}
    )
    return [Remainder(curves, Slider(-np.log(X)))]


def test_the_error_of_a_match_is_its_scatter():
    major, random = 5000 * lines(MAJOR), np.random.default_rng(1)
    found = [
        match(left_by(random.poisson(major + 100 + 15 * lines(MINOR)), major), [lines(MINOR)])
        for _ in range(60)
    ]
    amplitudes, errors, _ = np.transpose(found)
    assert amplitudes.mean() == pytest.approx(15, abs=0.8)
    assert 0.7 < amplitudes.std() / errors.mean() < 1.15


def test_a_phase_is_found_where_its_cell_has_gone_and_not_in_another_ones_misfit():
    major, random = 5000 * lines(MAJOR), np.random.default_rng(2)
    counts = random.poisson(major + 100 + 60 * lines(MINOR, 0.012))
    found = match(left_by(counts, major), [lines(MINOR)], spread=0.008)
    assert found.strain == pytest.approx(0.012, abs=5e-4) and found.significance > 10
    assert best_strain([Slider(-np.log(X))], [counts], [lines(MAJOR, -0.01)]) == pytest.approx(0.01, abs=5e-4)
    skewed = random.poisson(100 + 5000 * lines(MAJOR) + 300 * lines(MAJOR, 0.003))
    assert (
        match(left_by(skewed, major), [lines(MAJOR[:2], 0.004) + lines(MINOR)], spread=0.002).significance < 4
    )


@pytest.mark.parametrize(("step", "is_shared"), [(0.0, True), (0.15, False)])
def test_a_value_is_shared_unless_it_takes_a_step(step, is_shared):
    """Each frame alone knows it to 0.06, so no one of them shows the step."""
    own = 0.35 + step * (np.arange(16) > 9) + np.random.default_rng(3).normal(0, 0.06, 16)
    pulls = [Pull(["s"], [[0.06**-2]], [(value - 0.3) / 0.06**2], 1.0) for value in own]
    pooled = pool({"s": Parameter(name="s", low=0.0, high=2.0)}, {"s": 0.3}, pulls, may_part=True)
    assert pooled.values == ({"s": pytest.approx(own.mean(), abs=1e-3)} if is_shared else {})
    assert not is_shared or 0.015 < pooled.spreads["s"] < 0.04


def frames_of(curves, tmp_path):
    random = np.random.default_rng(4)
    patterns = sources_of([wppm.Pattern(X, random.poisson(curve)) for curve in curves])
    with Crew(tmp_path / "a.h5", 1, None, lambda line: None) as crew:
        return read_frames([], patterns, [Selection()], crew)


def test_a_melt_is_no_blank_and_a_noisy_frame_is_not_the_most_different(tmp_path):
    solid, other, melt = 100 + 2000 * lines(MAJOR), 100 + 2000 * lines(MINOR), 130 + 0 * X
    frames = frames_of(
        [solid, melt, solid, solid / 100, solid, melt, melt, other, melt / 50, melt / 50], tmp_path
    )
    mark_blanks(frames)
    assert [at for at, frame in enumerate(frames) if frame.error] == [1, 8, 9]
    assert most_different(frames, [0], 4, 0.25) == [0, 7]


def test_steps_are_replayed_after_a_kill_in_mid_line(tmp_path):
    path, done = tmp_path / "a.h5", []
    steps = [Step(key, lambda key=key: (done.append(key) or key, None)) for key in "abc"]
    with Crew(path, 1, None, lambda line: None) as crew:
        crew.run("", steps)
        with pytest.raises(InputError, match="another wppm"), Crew(path, 1, None, print):
            pass
    kept = tmp_path / "a.h5.steps"
    kept.write_bytes(kept.read_bytes()[:-4])
    with Crew(path, 1, None, lambda line: None) as crew:
        assert [one.kept for one in crew.run("", steps)] == list("abc")
    assert done == list("abcc")


@pytest.mark.parametrize(
    ("fractions", "ends"),
    [
        ([0.3, 0.29, 0.28, 0, 0], [[3, 3]]),
        ([0.5, 0.3, 0.15, 0, 0], []),
        ([0.05, 0.05, 0.05, 0], []),
        ([0.3, 0.3, 0.3, np.nan, 0.3], []),
    ],
)
def test_only_a_steady_major_phase_vanishes_all_at_once(fractions, ends):
    assert sudden_ends(np.array(fractions)) == ends
