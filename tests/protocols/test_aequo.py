"""AEQuO: its statistics against counting by hand, its bucket filling against the full variance, and its bias."""

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import shadowlab as sl
from shadowlab.measurement.observables import Observables
from shadowlab.planners.groups import aequo_allocation as module
from shadowlab.planners.groups.aequo_allocation import Buckets


def aequo(observable, state, shots=None, **options):
    return sl.expectation(observable, state, shots=shots, method="aequo", **options)


def taught_buckets(cap, shots):
    """Buckets that have seen `shots` shots of each group, and the outcomes, with 0 for a term not read."""
    rng = np.random.default_rng(1)
    hamiltonian, state = random_hamiltonian(rng, 14, 3), random_vector(rng, 3)
    buckets = Buckets(Observables.of(hamiltonian), cap, rng)
    plan = sl.Plan(hamiltonian, buckets.settings, np.full(len(buckets.settings), shots))
    data, table = sl.measure(plan, state, seed=rng), plan.readout
    buckets.pairs.add(data, np.arange(len(plan.settings)))
    outcomes = np.zeros((data.shots, hamiltonian.num_terms))
    for k, j, mask, sign in zip(table.settings, table.terms, table.masks[:, 0], table.signs, strict=True):
        for shot in range(data.starts[k], data.starts[k + 1]):
            outcomes[shot, j] = sign * (-1) ** int(data.outcomes[shot, 0] & mask).bit_count()
    return hamiltonian, buckets, outcomes


def dense_covariances(pairs):
    matrix = np.zeros((len(pairs.rows) - 1,) * 2)
    matrix[np.repeat(np.arange(len(matrix)), np.diff(pairs.rows)), pairs.partners] = pairs.covariances()
    return matrix


@pytest.mark.parametrize("cap", [0, 3])
def test_covariances_are_the_posterior_means(cap):
    _, buckets, outcomes = taught_buckets(cap, 9)
    for (i, j), value in np.ndenumerate(dense_covariances(buckets.pairs)):
        a, b = outcomes[outcomes[:, i] * outcomes[:, j] != 0][:, [i, j]].T
        if i == j:  # 4 E[p (1 - p)] under a beta distribution
            expected = 4 * ((a > 0).sum() + 1) * ((a < 0).sum() + 1) / ((len(a) + 2) * (len(a) + 3))
        else:
            expected = np.cov(a, b, ddof=0)[0, 1] * len(a) / (len(a) + 5) if len(a) else 0
        assert value == pytest.approx(expected, abs=1e-12)


def test_bucket_filling_matches_its_slow_twin():
    hamiltonian, buckets, _ = taught_buckets(0, 200)
    covariances, each = dense_covariances(buckets.pairs), np.eye(len(buckets.settings))
    reads = np.array([buckets.hits(row) for row in each])

    def variance(counts):
        weights = hamiltonian.coeffs / (counts @ reads)
        return weights @ (covariances * (reads.T * counts @ reads)) @ weights

    counts = np.full(len(each), module._HEAD_START)
    for _ in range(100):
        counts += min(each, key=lambda row: variance(counts + row))
    [fast] = buckets.fill(hamiltonian.coeffs, 100)
    # The kernel trusts stale gains for a while, so it may place a few shots otherwise.
    assert fast.sum() == 100 and variance(fast + module._HEAD_START) == pytest.approx(
        variance(counts), rel=0.01
    )


@pytest.mark.parametrize("options", [{}, {"rounds": 1}, {"entangling": True, "max_two_qubit_gates": 1}])
@pytest.mark.parametrize("shots", [1, 2, 5, 3001])
def test_the_budget_is_spent_and_the_guarantee_holds(shots, options):
    rng = np.random.default_rng(2)
    hamiltonian, state = random_hamiltonian(rng, 30, 4), random_vector(rng, 4)
    result = aequo(hamiltonian, state, shots, seed=1, **options)
    plan = result.data[0].plan
    assert result.shots == sum(result.info["round_shots"]) == shots and result.method == "aequo"
    assert abs(result.value - exact_value(hamiltonian, state)) <= result.guarantee(0.99)
    assert result.bias_bound == pytest.approx(abs(hamiltonian.coeffs[plan.hits == 0]).sum())
    assert plan.two_qubit_gates.max() <= options.get("max_two_qubit_gates", 0)
    assert result == aequo(hamiltonian, state, shots, seed=1, **options)


def test_fixed_weights_remove_the_bias_of_the_plain_average():
    hamiltonian, state, repeats = sl.Hamiltonian({"Z": 1.0, "X": 1.0}), np.sqrt([0.9, 0.1]), 400
    results = [aequo(hamiltonian, state, 32, seed=seed) for seed in range(repeats)]
    errors = np.array([result.value - 1.4 for result in results])
    excess = np.array(
        [sl.estimate(result.data[0], estimator="mean").value - result.value for result in results]
    )
    assert abs(errors.mean()) < 4 * errors.std() / repeats**0.5
    assert excess.mean() > 4 * excess.std() / repeats**0.5
    stated = np.array([result.stderr**2 for result in results])
    assert abs((stated - errors**2).mean()) < 4 * (stated - errors**2).std() / repeats**0.5


def test_it_learns_which_terms_cancel():
    """On a Bell pair, ZI - IZ is always zero, although each term is random."""
    hamiltonian, state = {"ZI": 1.0, "IZ": -1.0, "XI": 1.0}, np.array([1, 0, 0, 1]) / 2**0.5
    blind, taught = (aequo(hamiltonian, state, 4000, seed=1, rounds=rounds).data[0].plan for rounds in (1, 4))
    assert sl.exact_error(taught, state).variance < sl.exact_error(blind, state).variance


def test_each_round_is_corrected_with_its_own_calibration():
    noise, state = NoiseModel(), QuantumCircuit(2)
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    state.h(0)
    options = {"backend": AerSimulator(noise_model=noise), "calibration_shots": 2000, "rounds": 2, "seed": 1}
    result = aequo({"II": 3.0, "ZX": 1.0, "IZ": 0.5}, state, 2000, **options)
    assert abs(result.value - 4) < 4 * result.stderr < 0.3  # uncorrected, it would be 3.64
    assert result.shots == 2000 and result.info["calibration_shots"] == 8000


def test_too_many_pairs_are_refused_before_any_shot(monkeypatch):
    monkeypatch.setattr(module, "MAX_PAIRS", 8)
    with pytest.raises(ValueError, match="limit of 8"):
        aequo({"ZI": 1.0, "IZ": 1.0, "ZZ": 1.0}, [1, 0, 0, 0], 10)
