"""The circuits and shots of extended Bell plans."""

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from scipy import sparse

import shadowlab as sl
from shadowlab.planners.xbm import xbm_circuit_bound


def band(rng, num_qubits, width):
    size, offsets = 2**num_qubits, range(-width, width + 1)
    diagonals = [rng.normal(size=(size - abs(k), 2)) @ [1, 1j] for k in offsets]
    return sparse.diags_array(diagonals, offsets=offsets).tocsr()


@pytest.mark.parametrize(("num_qubits", "width", "flips"), [(5, 3, 13), (10, 3, 28), (6, 1, 7)])
def test_published_circuit_counts(num_qubits, width, flips):
    general = band(np.random.default_rng(1), num_qubits, width)
    for matrix, circuits in [
        ((general + general.T).real, flips),
        (general + general.T, flips),
        (general, 2 * flips - 1),
        (general + general.conj().T, 2 * flips - 1),
    ]:
        plan = sl.plan(matrix, 1000, "xbm")
        assert plan.num_circuits == plan.info["circuit_bound"] == circuits
        assert plan.info["half"] == (circuits == flips)
        assert max(setting.circuit().count_ops().get("cx", 0) for setting in plan.settings) == num_qubits - 1


def test_the_circuit_bound_counts_the_flips_of_a_full_band():
    for num_qubits in range(1, 7):
        rows, columns = np.indices((2**num_qubits,) * 2)
        for width in range(2**num_qubits):
            flips = len(np.unique((rows ^ columns)[abs(rows - columns) <= width]))
            assert xbm_circuit_bound(num_qubits, width, half=True) == flips


@pytest.mark.parametrize("selection", ["weighted", "uniform", "shadow"])
@pytest.mark.parametrize("half", [None, True, False])
def test_exactly_the_budget_is_planned(selection, half):
    rng = np.random.default_rng(2)
    uneven = rng.normal(size=(8, 8)) * 10.0 ** rng.integers(-6, 6, (8, 8))
    pauli_sums = [random_hamiltonian(rng, 20, 3), {"Y": 1.0}, {"II": 1.0}]
    for observable in [uneven, np.zeros((3, 3)), np.eye(4), [[5]], [[0, 1], [-1, 0]], *pauli_sums]:
        for shots in (1, 2, 7, 8, 14, 15, 16, 1001, 10**9):
            plan = sl.plan(observable, shots, "xbm", seed=1, selection=selection, half=half)
            assert plan.shots == shots and plan.counts.min() > 0
            assert shots < plan.info["num_groups"] or plan.num_circuits == plan.info["num_groups"]


def test_selection_follows_the_largest_entries():
    matrix = np.array([[1, 3, 0, 0], [3, -1, 0, 6], [0, 0, 0, 1], [0, 6, 1, 0]])
    weighted, uniform = (sl.plan(matrix, 300, "xbm", selection=name) for name in ("weighted", "uniform"))
    assert weighted.counts.tolist() == [30, 90, 180] and uniform.counts.tolist() == [100] * 3
    assert weighted.info["variance_bound"] == pytest.approx((1 + 3 + 6) ** 2)
    assert uniform.info["variance_bound"] == pytest.approx(3 * (1 + 9 + 36))


def test_rounding_noise_does_not_double_the_circuits():
    rng = np.random.default_rng(3)
    basis = rng.normal(size=(8, 8))
    matrix = basis @ np.diag(rng.normal(size=8)) @ basis.T
    assert not np.array_equal(matrix, matrix.T)
    plan = sl.plan(matrix, 100, "xbm")
    assert plan.num_circuits == 8
    assert isinstance(sl.estimate(sl.measure(plan, np.eye(8)[0], seed=1)).value, float)


def test_a_matrix_of_2_to_the_62_rows_is_not_made_dense():
    size = 2**62
    matrix = sparse.coo_array(([1.0, 2.0], ([0, size - 1], [size - 1, size - 1])), shape=(size, size))
    plan = sl.plan(matrix, 40, "xbm")
    assert plan.two_qubit_gates.tolist() == [0, 61, 61]
    outcomes = np.repeat([size - 1, size // 2, 5], plan.counts).astype(np.uint64)[:, None]
    assert sl.estimate(sl.Shots(plan, outcomes, plan.counts)).value == pytest.approx(2 - 0.5)


def test_a_pauli_sum_gets_the_circuits_of_its_matrix():
    rng = np.random.default_rng(4)
    hamiltonian, state = random_hamiltonian(rng, 40, 4), random_vector(rng, 4)
    matrix = hamiltonian.to_qiskit().to_matrix(sparse=True)
    by_terms, by_entries = (sl.plan(each, 20_000, "xbm", seed=1) for each in (hamiltonian, matrix))
    assert set(by_terms.settings) == set(by_entries.settings)
    result = sl.estimate(sl.measure(by_terms, state, seed=1))
    assert abs(result.value - exact_value(hamiltonian, state)) < 4 * result.stderr and not result.bias_bound
    assert sl.single_shot_variance(hamiltonian, state, "xbm") <= by_terms.info["variance_bound"]


def test_a_pauli_sum_may_have_any_width():
    hamiltonian = random_hamiltonian(np.random.default_rng(5), 30, 130)
    plan = sl.plan(hamiltonian, 100, "xbm", seed=1)
    assert plan.hits.min() > 0 and plan.two_qubit_gates.max() <= 129


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"selection": "best"}, ValueError, "selection"),
        ({"half": "yes"}, TypeError, "True or False"),
        ({"selection": "shadow"}, ValueError, "at most 16 qubits"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        sl.plan({"X" * 20: 1.0}, 10, "xbm", **options)
