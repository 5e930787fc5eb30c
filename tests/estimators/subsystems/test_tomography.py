"""Reduced states from POVM shots."""

from functools import reduce

import numpy as np
import pytest
from helpers import random_vector
from qiskit.quantum_info import Statevector, partial_trace, state_fidelity

import shadowlab as sl
from shadowlab.estimators.subsystems.tomography import reduced_fidelities, reduced_states
from shadowlab.measurement.settings.effects import PAULIS
from shadowlab.measurement.settings.povm import outcome_digits

STATE = random_vector(np.random.default_rng(1), 3)


@pytest.fixture(scope="module")
def rounds():
    plans = [sl.plan("ZZZ", shots, "sic_povm", povm=which) for which, shots in ((1, 20_000), (2, 40_000))]
    return [sl.measure(plan, STATE, seed=seed) for seed, plan in enumerate(plans)]


@pytest.mark.parametrize("subset", [(1,), (2, 0), (0, 1, 2)])
def test_no_state_is_more_likely(rounds, subset):
    """At the maximum of the likelihood, its gradient R has no eigenvalue above one."""
    state, ratio = reduced_states(rounds, [subset])[subset], 0
    for data in rounds:
        effects = np.einsum("qma,aij->qmij", data.plan.settings[0].effects, PAULIS)
        rows, counts = np.unique(outcome_digits(data.outcomes, 3)[:, subset], axis=0, return_counts=True)
        for row, count in zip(rows, counts, strict=True):
            effect = reduce(np.kron, effects[subset, row][::-1])
            ratio = ratio + count / 60_000 * effect / np.trace(effect @ state.data).real
    assert state.is_valid() and np.linalg.eigvalsh(ratio)[-1] == pytest.approx(1, abs=1e-5)


def test_states_and_fidelities_agree_with_qiskit(rounds):
    states, fidelities = reduced_states(rounds, 2), reduced_fidelities(rounds, 2, STATE)
    assert list(states) == [(0, 1), (0, 2), (1, 2)]
    for subset, state in states.items():
        exact = partial_trace(Statevector(STATE), list({0, 1, 2} - set(subset)))
        assert fidelities[subset] == pytest.approx(state_fidelity(state, exact), abs=1e-6)
        # Linear inversion has a mean squared distance of at most 5² / shots.
        assert np.linalg.norm(state.data - exact.data) < 2 * 5 / 60_000**0.5
    assert reduced_fidelities(rounds, [(2, 0)], STATE)[2, 0] == pytest.approx(fidelities[0, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("qubits", "message"),
    [
        (0, "at least 1"),
        (4, "at most 3"),
        ([(0, 3)], "at most 2"),
        ([()], "at least 1"),
        ([0, 1], "list of tuples"),
    ],
)
def test_bad_qubits_are_refused(rounds, qubits, message):
    with pytest.raises((ValueError, TypeError), match=message):
        reduced_states(rounds, qubits)


def test_other_data_is_refused(rounds):
    narrow = sl.expectation("Z", [1, 0], 10, "sic_povm")
    for data, message in [
        (sl.expectation("Z", [1, 0], 10, "shadow_grouping"), "Too few shots read X"),
        (sl.expectation(sl.hubbard(1), [1, 0, 0, 0], 10, "basis_rotation"), "not a 'basis_rotation' plan"),
        ([*rounds, *narrow.data], "on 1 and on 3 qubits"),
        ([], "no shots"),
        (rounds[0].plan, "not a Plan"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            reduced_states(data, 1)
