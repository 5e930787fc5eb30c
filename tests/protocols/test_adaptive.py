from functools import reduce

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector

import shadowlab as sl

SHOTS = 100_000


def variance_against_shadow_grouping(hamiltonian, state):
    """Each round is unbiased given the earlier ones, so the rounds' exact variances add up."""
    result = sl.expectation(hamiltonian, state, SHOTS, "adaptive", seed=1)
    assert result.shots == SHOTS and len(result.data) > 1
    ours = sum((data.shots / SHOTS * sl.exact_error(data.plan, state).rmse) ** 2 for data in result.data)
    return ours / sl.exact_error(sl.plan(hamiltonian, SHOTS, "shadow_grouping"), state).variance


def test_it_saves_three_tenths_on_lithium_hydride():
    hamiltonian = sl.molecule("LiH")
    assert variance_against_shadow_grouping(hamiltonian, sl.ground_state(hamiltonian)) <= 0.7


CASES = {
    "molecule": lambda rng: sl.molecule("H2", basis="6-31g"),
    "small molecule": lambda rng: sl.molecule("H2", encoding="bk"),
    "Ising": lambda rng: sl.ising(10),
    "strong-field Ising": lambda rng: sl.ising(10, field=3.0),
    "Heisenberg": lambda rng: sl.heisenberg(10),
    "random sum": lambda rng: random_hamiltonian(rng, 60, 6),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_never_much_worse_than_shadow_grouping(case):
    rng = np.random.default_rng(1)
    hamiltonian = CASES[case](rng)
    product = reduce(np.kron, [random_vector(rng, 1) for _ in range(hamiltonian.num_qubits)])
    for state in (sl.ground_state(hamiltonian), random_vector(rng, hamiltonian.num_qubits), product):
        assert variance_against_shadow_grouping(hamiltonian, state) <= 1.05


def test_it_is_unbiased_and_its_intervals_cover():
    rng, repeats = np.random.default_rng(2), 200
    hamiltonian, state = random_hamiltonian(rng, 8, 2), random_vector(rng, 2)
    results = [
        sl.expectation(hamiltonian, state, 1000, "adaptive", effort=0.1, seed=rng) for _ in range(repeats)
    ]
    truth, values = exact_value(hamiltonian, state), np.array([result.value for result in results])
    assert abs(values.mean() - truth) < 4 * values.std() / repeats**0.5
    covered = np.mean([low <= truth <= high for low, high in (result.interval(0.95) for result in results)])
    assert abs(covered - 0.95) < 3 * (0.95 * 0.05 / repeats) ** 0.5
