"""expectation(..., precision=), and the arguments of expectation."""

from functools import partial

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector

import shadowlab as sl
from shadowlab.measurement.observables import as_observables
from shadowlab.protocols.parts import Part, measured
from shadowlab.protocols.planned import Planned
from shadowlab.protocols.precision import Budget
from shadowlab.protocols.run import driven
from shadowlab.protocols.targets import Target

PLUS = np.ones(2) / 2**0.5
_rng = np.random.default_rng(1)
H, STATE = random_hamiltonian(_rng, 10, 3), random_vector(_rng, 3)


def to_precision(observables, precision, planner, measure):
    part = Part(Planned(Target(as_observables(observables)), planner), list(range(len(observables))))
    return driven(measured([part], Budget(10**7, precision), mitigated=False), measure)


@pytest.mark.parametrize("chance", [0.002, 0.01, 0.05, 0.5])
def test_stopping_neither_biases_the_estimate_nor_misses_a_rare_outcome(chance):
    state, precision = np.sqrt([1 - chance, chance]), 0.01 if chance < 0.1 else 0.03
    results = [
        sl.expectation("Z", state, precision=precision, method="ldf", seed=seed) for seed in range(250)
    ]
    errors = (np.array([result.value for result in results]) - (1 - 2 * chance)) / precision
    assert abs(errors.mean()) < 0.1 + 3 * errors.std() / 250**0.5
    assert (errors**2).mean() < 1 + 3 * (errors**2).std() / 250**0.5
    needed = max(4 * chance * (1 - chance) / precision**2, 6 / precision)
    assert np.mean([result.shots for result in results]) < 1.3 * needed


def test_a_rare_outcome_of_many_small_terms_is_not_missed():
    """All ten qubits flip together, once in 500 shots. A short pilot would see no scatter at all."""
    observable = {"I" * q + "Z" + "I" * (9 - q): 1.0 for q in range(10)}
    state = np.zeros(1024)
    state[[0, -1]] = np.sqrt([0.998, 0.002])
    results = [
        sl.expectation(observable, state, precision=0.01, method="ldf", seed=seed) for seed in range(100)
    ]
    squares = np.array([(result.value - 9.96) ** 2 for result in results]) / 0.01**2
    assert np.median([result.shots for result in results]) > 6000
    assert squares.mean() < 1.54 + 3 * squares.std() / 10  # missing it altogether adds at most 4/e²


def test_several_observables_share_their_shots_and_few_plans():
    budgets = []

    def planner(observable, shots):
        budgets.append(shots)
        return sl.plan(observable, shots, "ldf", seed=1)

    observables = [H, sl.Hamiltonian({"YYY": 2.0}), sl.Hamiltonian({"III": 4.0})]
    run = partial(sl.measure, state=STATE, seed=np.random.default_rng(1))
    results = to_precision(observables, 0.01, planner, run)
    assert len(budgets) <= 4 and {result.shots for result in results} == {sum(budgets)}
    assert 0.009 < max(result.stderr for result in results) <= 0.01
    for observable, result in zip(observables, results, strict=True):
        assert abs(result.value - exact_value(observable, STATE)) <= 4 * result.stderr + 1e-12


@pytest.mark.parametrize("method", ["optimal", "l1", "sic_povm", "adaptive", "aequo", "adaptive_povm"])
def test_falling_short_is_said(method):
    with pytest.warns(RuntimeWarning, match="not reached after 3,000 shots.*max_shots") as caught:
        result = sl.expectation(H, STATE, precision=1e-3, max_shots=3000, method=method, seed=1)
    assert result.shots == 3000 and result.info["precision_reached"] is False
    assert [each.filename for each in caught] == [__file__]


def test_a_cap_below_the_pilot_is_not_taken_for_success():
    with pytest.warns(RuntimeWarning, match="rare outcomes"):
        sl.expectation("Z", [1, 0], precision=1e-3, max_shots=50, method="ldf")


def test_terms_that_are_never_measured_end_the_run_with_a_warning():
    def planner(observable, shots):
        return sl.Plan.from_bases(observable.joint, {"Z": shots})

    observable = sl.Hamiltonian({"Z": 1.0, "X": 0.5})
    with pytest.warns(RuntimeWarning, match="total size 0.5 are unmeasured"):
        (result,) = to_precision([observable], 0.05, planner, partial(sl.measure, state=[1, 0]))
    assert result.stderr == 0 and result.shots < 100_000 and not result.info["precision_reached"]


def test_a_matrix_is_measured_to_a_precision():
    matrix, state = np.random.default_rng(2).normal(size=(7, 7)), STATE[:7] / np.linalg.norm(STATE[:7])
    result = sl.expectation(matrix, state, precision=0.02, method="xbm", seed=1)
    assert 0.018 < result.stderr <= 0.02 and abs(result.value - state.conj() @ matrix @ state) < 0.08
    assert result.info["padded"]


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({}, ValueError, "neither was given"),
        ({"shots": 10, "precision": 0.1}, ValueError, "not both"),
        ({"shots": 10, "max_shots": 20}, ValueError, "max_shots caps"),
        ({"shots": 0.01}, ValueError, "whole number"),
        ({"precision": 0}, ValueError, "precision must be"),
        ({"precision": float("nan")}, ValueError, "precision must be"),
        ({"precision": 0.1, "max_shots": 0}, ValueError, "max_shots must be"),
        ({"shots": 10, "method": "derandomized", "estimator": "weighted"}, ValueError, "known distribution"),
        ({"shots": 10, "colour": 1}, TypeError, "no option 'colour'"),
    ],
)
def test_bad_arguments_are_refused_before_any_shot_is_taken(arguments, error, cause, monkeypatch):
    def measurer(*_, **__):
        return lambda plan: pytest.fail("shots were taken")

    monkeypatch.setattr("shadowlab.protocols.apparatus.measurer", measurer)
    with pytest.raises(error, match=cause):
        sl.expectation(H, STATE, **arguments)
