"""Single-shot variances against matrices, against sampling and against published tables."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from qiskit.quantum_info import Pauli

import shadowlab as sl
from shadowlab.measurement.distributions import GroupDistribution, ListDistribution
from shadowlab.operators.bits import from_labels

SCHEMES = [
    (method, {}) for method in ("l1", "shadows", "lbcs", "decision_diagram", "ogm", "ogm_v2", "ldf")
] + [
    ("sorted_insertion", {"allocation": "equal"}),
    ("sorted_insertion", {"entangling": True}),
    ("ogm", {"shots": 10}),
]
MOLECULES = ["H2", "H2 6-31G", "LiH", "BeH2", "H2O"]
# Jordan-Wigner ground states. OGM is not pruned.
VARIANCES = {
    "l1": [2.493, 119.7, 138.4, 418.3, 4363],
    "shadows": [1.971, 51.40, 265.6, 1670, 2839],
    "lbcs": [1.856, 17.74, 14.79, 67.60, 257.5],
    "ogm": [0.4237, 5.506, 4.35, 21.6, 142],
}


def draws(hamiltonian, distribution):
    """Each draw's probability, and which terms it counts."""
    if isinstance(distribution, GroupDistribution):
        return distribution.probabilities, distribution.groups == np.arange(len(distribution.settings))[
            :, None
        ]
    if isinstance(distribution, ListDistribution):
        bases, chances = distribution.settings.labels, distribution.probabilities
    else:
        bases = ["".join(letters) for letters in product("XYZ", repeat=hamiltonian.num_qubits)]
        chances = distribution.coverage(*from_labels(bases))
    letters = np.array([list(label) for label in hamiltonian.labels])
    return chances, np.array([((letters == "I") | (letters == list(basis))).all(axis=1) for basis in bases])


@pytest.mark.parametrize("method, options", SCHEMES)
def test_the_variance_is_that_of_the_matrices_that_the_draws_measure(method, options):
    rng = np.random.default_rng(1)
    hamiltonian, state = random_hamiltonian(rng, 25, 3), random_vector(rng, 3)
    budget = {} if "shots" in options else {"shots": 1} | ({"prune": False} if "ogm" in method else {})
    chances, counted = draws(
        hamiltonian, sl.plan(hamiltonian, method=method, **budget, **options).distribution
    )
    coverage = chances @ counted
    images = np.array([Pauli(label).to_matrix() @ state for label in hamiltonian.labels])
    measured = counted * hamiltonian.coeffs / np.where(coverage > 0, coverage, 1) @ images
    expected = chances @ (abs(measured) ** 2).sum(axis=1) - (chances @ measured @ state.conj()).real ** 2
    assert coverage.all() == ("shots" not in options)
    assert sl.single_shot_variance(hamiltonian, state, method, **options) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["l1", "shadows", "lbcs", "decision_diagram"])
def test_plans_have_that_variance_on_average(method):
    rng = np.random.default_rng(2)
    hamiltonian, state = random_hamiltonian(rng, 8, 2), random_vector(rng, 2)
    plans = [sl.plan(hamiltonian, 20, method, seed=seed) for seed in range(200)]
    squares = np.array([sl.exact_error(plan, state, estimator="weighted").rmse ** 2 for plan in plans])
    expected = sl.single_shot_variance(hamiltonian, state, method) / 20
    assert abs(squares.mean() - expected) < 4 * squares.std() / 200**0.5


def test_pairs_in_different_blocks_all_count():
    # All terms are products of Z, so the second moment of uniform shadows in a basis state is a plain sum.
    masks, coeffs = np.arange(1, 2**11), np.random.default_rng(3).normal(size=2**11 - 1)
    hamiltonian = sl.Hamiltonian.from_bits(
        np.zeros((len(masks), 1), np.uint64), masks[:, None].astype(np.uint64), coeffs, 11
    )
    expected = coeffs @ 3.0 ** np.bitwise_count(masks[:, None] & masks) @ coeffs - coeffs.sum() ** 2
    assert sl.single_shot_variance(hamiltonian, np.eye(1, 2**11)[0], "shadows") == pytest.approx(expected)


@cache
def built_in(name):
    formula, _, basis = name.partition(" ")
    hamiltonian = sl.molecule(formula, basis=basis.lower() or None)
    return hamiltonian, sl.ground_state(hamiltonian)


@pytest.mark.parametrize("name", MOLECULES)
def test_the_published_variances_on_built_in_molecules(name):
    # OGM's groups depend on how ties fall, and so on the order of the terms.
    for method in ("l1", "shadows", "lbcs", "ogm")[: 4 if name == "H2" else 3]:
        expected = VARIANCES[method][MOLECULES.index(name)]
        assert sl.single_shot_variance(*built_in(name), method) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", MOLECULES)
def test_the_published_variances_on_the_benchmark_files(name, benchmark_file):
    hamiltonian = benchmark_file(name, "jw")
    state = sl.ground_state(hamiltonian)
    for method, row in VARIANCES.items():
        assert sl.single_shot_variance(hamiltonian, state, method) == pytest.approx(
            row[MOLECULES.index(name)], rel=0.01
        )


def test_l1_has_the_squared_norm_less_the_squared_mean():
    hamiltonian, state = built_in("LiH")
    expected = (
        abs(hamiltonian.coeffs).sum() ** 2 - (exact_value(hamiltonian, state) - hamiltonian.constant) ** 2
    )
    assert sl.single_shot_variance(hamiltonian, state, "l1") == pytest.approx(expected)


@pytest.mark.parametrize("shots", [None, 50])
def test_a_povm_is_a_randomised_scheme_too(shots):
    bell = np.array([1, 0, 0, 1]) / 2**0.5  # each qubit reports ±√3, so a shot's square is 9
    assert sl.single_shot_variance("XX", bell, "sic_povm", shots=shots, povm=2) == pytest.approx(9 - 1)


def test_a_matrix_is_measured_with_extended_bell_circuits():
    pauli_x, state = np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([0.6, 0.8])
    assert sl.single_shot_variance(pauli_x, state, "xbm") == pytest.approx(1 - 0.96**2)


def test_a_constant_has_no_variance():
    assert sl.single_shot_variance({"I": 2.0, "Z": 0.0}, [1, 0], "lbcs") == 0


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("derandomized", {}, "use exact_error"),
        ("adaptive_shadows", {}, "known distribution"),
        ("aequo", {}, "learns from its own shots"),
        ("ogm", {"prune": True}, "needs shots"),
        ("lbsc", {}, "Did you mean 'lbcs'"),
    ],
)
def test_what_has_no_such_variance_is_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        sl.single_shot_variance({"Z": 1.0}, [1, 0], method, **options)
