"""Extended Bell estimates against matrix algebra, Qiskit's probabilities and Aer."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from scipy import sparse

import shadowlab as sl
from shadowlab.estimators.matrix.shadow import xbm_shadow
from shadowlab.measurement.calibration import Calibration
from shadowlab.measurement.settings.bell import BellTable, keys_of


def random_matrix(rng, size, kind="general"):
    matrix = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return {
        "general": matrix,
        "hermitian": matrix + matrix.conj().T,
        "real": matrix.real,
        "symmetric": (matrix + matrix.T).real + 5 * np.eye(size),
        "sparse": matrix * (rng.random((size, size)) < 0.15),
    }[kind]


def without(data, lost):
    kept = ~np.isin(np.arange(len(data.counts)), lost)
    return replace(data, outcomes=data.outcomes[np.repeat(kept, data.counts)], counts=data.counts * kept)


def covers(result, exact):
    low, high = result.interval(0.95)
    return all(part(low) - 1e-12 <= part(exact) <= part(high) + 1e-12 for part in (np.real, np.imag))


@pytest.mark.parametrize("kind", ["general", "hermitian", "real", "symmetric", "sparse"])
@pytest.mark.parametrize("size", [2, 3, 8, 13])
def test_exact_on_exact_probabilities(kind, size):
    rng = np.random.default_rng(size)
    matrix = random_matrix(rng, size, kind)
    plan = sl.plan(matrix, 1000, "xbm")
    state, table = random_vector(rng, plan.num_qubits), BellTable(plan.observable)
    value, variance = table.constant, 0.0
    for setting, key, count in zip(plan.settings, keys_of(plan.settings), plan.counts, strict=True):
        if key in table.keys:
            chances, worths = setting.probabilities(state), table.worths(key, np.arange(len(state)))
            value += chances @ worths
            variance += chances @ abs(worths - chances @ worths) ** 2 / count
    assert value == pytest.approx(np.vdot(state[:size], matrix @ state[:size]), abs=1e-12)
    error = sl.exact_error(plan, state)
    assert error.bias == 0 and error.variance == pytest.approx(variance)
    assert error.variance <= plan.info["variance_bound"] / 1000
    result = sl.estimate(sl.measure(plan, state, seed=1))
    assert abs(result.value - value) <= 4 * error.rmse
    assert result.info["padded"] == (size in (3, 13)) and result.info["size"] == size
    assert result.table()["contribution"].sum() + table.constant == pytest.approx(result.value)
    if kind != "sparse":
        assert type(result.value) is (float if kind in ("hermitian", "symmetric") else complex)


def test_agrees_with_aer():
    matrix, circuit = random_matrix(np.random.default_rng(1), 8), random_circuit(3, 4, max_operands=2, seed=1)
    state = Statevector(circuit).data
    result = sl.expectation(matrix, circuit, 60_000, "xbm", backend="aer", seed=1)
    error = sl.exact_error(result.data[0].plan, state)
    assert abs(result.value - np.vdot(state, matrix @ state)) < 3 * error.rmse
    assert result.stderr == pytest.approx(error.rmse, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "shots"),
    [
        ("general", 1),
        ("general", 6),
        ("hermitian", 6),
        ("hermitian", 15),
        ("symmetric", 8),
        ("sparse", 30),
        ("hermitian", 600),
    ],
)
def test_no_bias_and_honest_bars_at_any_budget(kind, shots):
    rng, repeats = np.random.default_rng(2), 200
    matrix, state = random_matrix(rng, 8, kind), random_vector(rng, 3)
    exact = np.vdot(state, matrix @ state)
    plans = [sl.plan(matrix, shots, "xbm", seed=rng) for _ in range(repeats)]
    results = [sl.estimate(sl.measure(plan, state, seed=rng)) for plan in plans]
    errors = np.array([result.value for result in results]) - exact
    squares, expected = abs(errors) ** 2, np.array([sl.exact_error(plan, state).rmse ** 2 for plan in plans])
    assert abs(errors.mean()) < 4 * np.sqrt(squares.mean() / repeats)
    assert abs((squares - expected).mean()) < 4 * (squares - expected).std() / np.sqrt(repeats)
    assert np.mean([covers(result, exact) for result in results]) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / repeats)
    assert np.mean(abs(errors) <= sl.guarantee(plans[0], 0.95)) >= 0.95
    assert not any(result.bias_bound for result in results)
    if shots == 600:
        assert np.mean([result.stderr**2 for result in results]) == pytest.approx(expected[0], rel=0.02)


def test_the_interval_allows_for_an_entry_that_no_shot_hit():
    matrix, state = np.diag([0, 0, 0, 1000.0]), np.sqrt([0.999, 0, 0, 0.001])
    results = [sl.expectation(matrix, state, 500, "xbm", seed=seed) for seed in range(20)]
    blind = [result for result in results if result.stderr == 0]
    assert blind and all(covers(result, 1.0) for result in blind)


@pytest.mark.parametrize("shots", [10, 3000])
def test_a_failed_job_shows_in_the_bias_bound(shots):
    rng = np.random.default_rng(3)
    matrix, state = random_matrix(rng, 8, "hermitian"), random_vector(rng, 3)
    data = sl.measure(sl.plan(matrix, shots, "xbm", seed=1), state, seed=1)
    for lost in ([1, 2], np.arange(len(data.counts))):
        result = sl.estimate(without(data, lost))
        table, exact = result.table(), np.vdot(state, matrix @ state)
        assert result.shots == shots - data.counts[lost].sum()
        assert result.bias_bound == pytest.approx(table["coefficient"][table["hits"] == 0].sum())
        assert (
            result.bias_bound > 0 and covers(result, exact) and abs(result.value - exact) < result.guarantee()
        )


def test_extra_shots_are_averaged():
    plan = sl.plan([[0, 3], [3, 0]], 2, "xbm")
    data = sl.Shots(plan, np.array([[0], [0], [0], [1]], np.uint64), np.array([4]))
    assert sl.estimate(data).value == 1.5


@pytest.mark.parametrize("factor", [0, 0.1, 2 - 1j])
def test_a_multiple_of_the_identity_has_no_error(factor):
    result = sl.expectation(factor * sparse.eye_array(8), np.ones(8) / 8**0.5, 5, "xbm", seed=1)
    assert (result.value, result.stderr, result.guarantee()) == (factor, 0, 0)
    assert result.interval() == (factor, factor)


def test_half_is_exact_for_a_real_state_and_declares_its_bias_otherwise():
    rng = np.random.default_rng(4)
    matrix, state = random_matrix(rng, 8), random_vector(rng, 3)
    plan, real = sl.plan(matrix, 4000, "xbm", half=True), 1j * state.real / np.linalg.norm(state.real)
    assert plan.num_circuits == 8 and abs(sl.exact_error(plan, real).bias) < 1e-12
    bias = sl.exact_error(plan, state).bias
    assert bias == pytest.approx(-np.vdot(state, (matrix - matrix.T) @ state) / 2)
    result = sl.estimate(sl.measure(plan, real, seed=1))
    assert covers(result, np.vdot(real, matrix @ real)) and result.bias_bound > abs(bias)


def test_the_same_shots_estimate_other_observables():
    rng = np.random.default_rng(5)
    state, other, terms = random_vector(rng, 3), random_matrix(rng, 8), random_hamiltonian(rng, 12, 3)
    data = sl.measure(sl.plan(random_matrix(rng, 8), 20_000, "xbm"), state, seed=1)
    for observable, exact in ((other, np.vdot(state, other @ state)), (terms, exact_value(terms, state))):
        result, error = sl.estimate(data, observable), sl.exact_error(data.plan, state, observable)
        assert abs(result.value - exact) < 4 * error.rmse and result.stderr == pytest.approx(
            error.rmse, rel=0.1
        )
    diagonal = sl.measure(sl.plan(np.diag([1.0, 2.0]), 10, "xbm"), [1, 0], seed=1)
    assert sl.estimate(diagonal, np.array([[1, 4], [4, 0]])).bias_bound == 4
    with pytest.raises(ValueError, match="1 qubits, but the plan on 3"):
        sl.estimate(data, np.eye(2))


def test_readout_errors_are_undone():
    rng = np.random.default_rng(6)
    matrix, state = random_matrix(rng, 4), random_vector(rng, 2)
    data = sl.measure(sl.plan(matrix, 400_000, "xbm"), state, seed=1)
    rates, bits = np.array([[0.05, 0.1], [0.15, 0.2]]), data.outcomes.astype(np.int64) >> [0, 1] & 1
    misread = (bits ^ (rng.random(bits.shape) < rates[bits, [0, 1]])) @ [[1], [2]]
    shots = np.array([10**6] * 2)
    calibration = Calibration([0, 1], shots, rng.binomial(10**6, rates), [[0, 1]] * len(data.counts))
    noisy = replace(data, outcomes=misread.astype(np.uint64), calibration=calibration)
    raw, mitigated, exact = (
        sl.estimate(noisy, mitigate=False),
        sl.estimate(noisy),
        np.vdot(state, matrix @ state),
    )
    assert abs(mitigated.value - exact) < 3 * mitigated.stderr < abs(raw.value - exact)
    assert mitigated.stderr > raw.stderr


@pytest.mark.parametrize("shots", [5, 500])
def test_saved_shots_give_the_same_estimate(tmp_path, shots):
    rng = np.random.default_rng(7)
    data = sl.measure(sl.plan(random_matrix(rng, 6), shots, "xbm", seed=1), random_vector(rng, 3), seed=1)
    data.save(tmp_path / "shots")
    result, loaded = sl.estimate(data), sl.load(tmp_path / "shots")
    assert loaded.plan.observable == data.plan.observable and loaded.plan.info == data.plan.info
    assert (
        sl.estimate(loaded) == result and pickle.loads(pickle.dumps(result)).guarantee() == result.guarantee()
    )


def test_a_padded_matrix_is_measured_to_a_precision_on_a_state_of_its_own_length():
    rng = np.random.default_rng(8)
    matrix, state = random_matrix(rng, 5), np.array([1, 1j, -1, 0, 1]) / 2
    result = sl.expectation(matrix, state, precision=0.05, method="xbm", seed=1)
    assert result.stderr <= 0.05 and abs(result.value - np.vdot(state, matrix @ state)) < 0.2
    assert result.info["padded"] and (result.info["size"], result.info["padded_size"]) == (5, 8)
    plan = sl.plan(matrix, 1000, "xbm")
    assert result.shots < 1.3 * 1000 * sl.exact_error(plan, state).variance / 0.05**2
    assert sl.measure(plan, state, seed=1).shots == 1000


def test_the_single_shot_variance_of_a_matrix_is_that_of_its_pauli_sum():
    rng = np.random.default_rng(9)
    terms, state = random_hamiltonian(rng, 15, 3), random_vector(rng, 3)
    variances = [
        sl.single_shot_variance(each, state, "xbm", selection="uniform")
        for each in (terms, terms.to_qiskit().to_matrix())
    ]
    assert variances[0] == pytest.approx(variances[1])


def test_the_shadow_gives_the_estimate_of_any_matrix():
    rng = np.random.default_rng(10)
    matrix = random_matrix(rng, 8)
    data = sl.measure(
        sl.plan(np.zeros((8, 8)), 300, "xbm", selection="shadow"), random_vector(rng, 3), seed=1
    )
    assert data.num_circuits == 15
    assert np.trace(matrix @ xbm_shadow(data).toarray()) == pytest.approx(sl.estimate(data, matrix).value)


def test_a_shadow_of_fewer_shots_than_circuits_is_unbiased():
    rng, repeats = np.random.default_rng(11), 400
    state = random_vector(rng, 2)
    plans = [sl.plan({"ZZ": 1.0}, 5, "xbm", seed=rng, selection="shadow") for _ in range(repeats)]
    shadows = np.array([xbm_shadow(sl.measure(plan, state, seed=rng)).toarray() for plan in plans])
    errors = abs(shadows.mean(axis=0) - np.outer(state, state.conj()))
    assert (errors < 4 * shadows.std(axis=0) / np.sqrt(repeats)).all()


def test_other_circuits_give_no_shadow():
    with pytest.raises(ValueError, match="method='xbm'"):
        xbm_shadow(sl.measure(sl.Plan.from_bases("XX", {"XX": 3}), [1, 0, 0, 0]))


@pytest.mark.parametrize("unit", [1, 1j])
def test_the_median_of_means_ignores_a_wild_shot(unit):
    plan = sl.plan(unit * np.diag([1.0, 1000.0]), 100, "xbm")
    data = sl.Shots(plan, (np.arange(100) == 7).astype(np.uint64)[:, None], plan.counts)
    plain, median = sl.estimate(data), sl.estimate(data, batches=5)
    assert plain.value == pytest.approx(10.99 * unit) and median.value == pytest.approx(unit)
    assert median.estimator == "median_of_means" and median.stderr > plain.stderr
    assert median.guarantee() == pytest.approx(plain.guarantee() + 9.99)
    assert sl.estimate(data, {"Z": 1.0}, batches=5).value == pytest.approx(1)
    with pytest.raises(ValueError, match="not linear"):
        sl.exact_error(plan, [1, 0], estimator="median_of_means")
