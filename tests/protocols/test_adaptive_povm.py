"""The adaptive POVM loop."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import exact_value

import shadowlab as sl
from shadowlab.estimators.povm.estimate import estimate_rounds
from shadowlab.measurement.settings.effects import sic_parameters
from shadowlab.protocols.adaptive_povm import AdaptivePovm, descend
from shadowlab.protocols.precision import Budget
from shadowlab.protocols.run import RunLoop, driven
from shadowlab.protocols.targets import Target


def adapt(observable, state, shots=None, seed=1, **options):
    return sl.expectation(observable, state, shots, "adaptive_povm", seed=seed, **options)


@pytest.fixture(scope="module")
def h2():
    hamiltonian = sl.molecule("H2")
    state = sl.ground_state(hamiltonian)
    return hamiltonian, state, exact_value(hamiltonian, state)


def variance_of(hamiltonian, state, povm):
    return sl.exact_error(sl.plan(hamiltonian, 1, "sic_povm", povm=povm), state).variance


@pytest.mark.parametrize(("name", "which", "shots"), [("LiH", 2, 20_000), ("H2O", 1, 1_000_000)])
def test_adaptation_halves_the_sic_variance(name, which, shots):
    """Each starts from the SIC POVM that suits it better. The learning rounds count too."""
    hamiltonian = sl.molecule(name)
    state = sl.ground_state(hamiltonian)
    result = adapt(hamiltonian, state, shots, povm=which)
    assert shots * result.stderr**2 < variance_of(hamiltonian, state, which) / 2
    assert abs(result.value - exact_value(hamiltonian, state)) < 4 * result.stderr


def test_the_schedule_is_that_of_appendix_b(h2):
    result = adapt(*h2[:2], 53_000)
    assert result.info["round_shots"] == np.repeat([1000, 2000, 3000, 4000, 5000], 3).tolist() + [8000]
    changes = abs(np.diff(result.info["povms"], axis=0)).max(axis=(1, 2))
    assert (changes <= 0.05 / 1.2 ** (np.arange(len(changes)) // 3) + 1e-12).all()
    assert (abs(result.info["povms"] - 0.5) <= 0.45 + 1e-12).all()
    start, slope = sic_parameters(2)[None], np.arange(8.0)[None]
    assert np.allclose(descend(start, slope, 0.001), start - 0.001 * slope / 7)


@pytest.mark.parametrize("shots", [1, 2, 149, 150, 777])
def test_exactly_the_budget_is_spent(h2, shots):
    result = adapt(*h2[:2], shots)
    assert result.shots == sum(data.shots for data in result.data) == shots
    low, high = result.interval()
    assert 0 < high - low < np.inf


def test_intervals_cover_and_there_is_no_bias(h2):
    hamiltonian, state, energy = h2
    results = [adapt(hamiltonian, state, 900, seed) for seed in range(400)]
    errors = np.array([result.value for result in results]) - energy
    assert (
        0.92 <= np.mean([low <= energy <= high for low, high in map(sl.Estimate.interval, results)]) <= 0.98
    )
    assert abs(errors.mean()) < 4 * errors.std() / 20
    assert abs(errors).max() < results[0].guarantee(0.99)


def test_the_papers_mixing_follows_eq_d2_and_is_biased_where_the_default_is_not():
    state = np.array([0.1**0.5, 0.9**0.5])  # one shot in twenty counts 3 for Z, and the others -1
    plan, rng = sl.plan("Z", 60, "sic_povm"), np.random.default_rng(1)
    values = []
    for _ in range(80):
        rounds = [sl.measure(plan, state, seed=rng) for _ in range(12)]
        as_paper = [replace(data, plan=replace(plan, info={"mixing": "paper"})) for data in rounds]
        values.append([estimate_rounds(rounds).value, estimate_rounds(as_paper).value])
    prior, paper = (np.mean(values, axis=0) + 0.8) / np.std(values, axis=0) * 80**0.5
    assert abs(prior) < 4 < -paper

    result = adapt({"Z": 1.0, "X": 1.0}, state, 2000, mixing="paper")
    inverse = np.divide(result.info["round_shots"], result.info["round_variances"])
    assert result.value == pytest.approx(np.average(result.info["round_values"], weights=inverse))
    assert result.stderr**2 == pytest.approx(1 / inverse.sum())


def test_it_starts_from_an_earlier_run(h2):
    hamiltonian, state, _ = h2
    earlier = adapt(hamiltonian, state, 20_000)
    learnt = earlier.info["povms"][-1]
    assert variance_of(hamiltonian, state, learnt) < variance_of(hamiltonian, state, 1) / 2
    for start in (
        earlier,
        earlier.data[-1],
        earlier.data[-1].plan,
        earlier.data[-1].plan.settings[0],
        learnt,
    ):
        assert np.array_equal(adapt(hamiltonian, state, 100, povm=start).info["povms"][0], learnt)
    with pytest.raises(ValueError, match="on 1 qubits"):
        adapt("Z", [1, 0], 100, povm=earlier)
    with pytest.raises(ValueError, match="not a 'shadow_grouping' plan"):
        adapt("Z", [1, 0], 100, povm=sl.expectation("Z", [1, 0], 10, "shadow_grouping"))


def test_the_rounds_can_be_saved_and_reused(h2, tmp_path):
    hamiltonian, state, _ = h2
    result = adapt(hamiltonian, state, 3000)
    assert result == adapt(hamiltonian, state, 3000) == pickle.loads(pickle.dumps(result))
    for index, data in enumerate(result.data):
        data.save(tmp_path / f"{index}.shots")
    loaded = [sl.load(tmp_path / f"{index}.shots") for index in range(len(result.data))]
    assert sl.estimate(loaded).value == pytest.approx(result.value, abs=1e-12)
    other = sl.Hamiltonian({"IIZZ": 1.0, "XXXX": 1.0})
    reused = sl.estimate(loaded, other)
    assert abs(reused.value - exact_value(other, state)) < 4 * reused.stderr


def test_an_eigenstate_leaves_the_povm_well_conditioned():
    for state, value in ([1, 0], 1), ([0, 1], -1):
        result = adapt("Z", state, 3000, round_shots=10, step=0.5)
        low, high = result.interval(0.9999)
        assert low <= value <= high and np.isfinite(sl.estimate(result.data, "X").stderr)


def test_a_round_that_returns_nothing_ends_the_run_and_loses_nothing():
    returned = []

    def run(plan):
        data = sl.measure(plan, [1, 0], seed=len(returned))
        returned.append(data if len(returned) < 2 else sl.Shots(plan, data.outcomes[:0], np.array([0])))
        return returned[-1]

    loop = RunLoop(AdaptivePovm(Target(sl.Hamiltonian("X")), np.random.default_rng(1)), Budget(1000))
    with pytest.warns(RuntimeWarning, match="Round 3 returned no shots"):
        driven(loop.rounds(), run)
    [result] = loop.results()
    assert result.shots == 200 and result.value == estimate_rounds(returned[:2]).value


def test_progress_is_quiet_unless_asked_for(h2, capsys):
    adapt(*h2[:2], 300)
    assert capsys.readouterr() == ("", "")
    adapt(*h2[:2], 300, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"round_shots": 1}, {"step": 0}, {"step": "big"}, {"mixing": "own"}, {"progress": "no"}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        adapt("Z", [1, 0], 100, **options)
