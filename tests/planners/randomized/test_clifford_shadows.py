"""Random Clifford circuits against Qiskit's, against enumeration and against the known variance."""

from collections import Counter
from functools import cache
from itertools import product

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Pauli, PauliList
from scipy.stats import binom, chisquare

import shadowlab as sl
from shadowlab.measurement.clifford_ensemble import CliffordEnsemble
from shadowlab.operators.bits import from_labels


def labels_of(width):
    """The digits of an index in base 4 are its letters, with qubit 0 lowest."""
    return ["".join(letters) for letters in product("IXZY", repeat=width)]


def images(circuit):
    """The index of the image of each string, by Qiskit."""
    paulis = PauliList(labels_of(circuit.num_qubits)).evolve(Clifford(circuit), frame="s")
    return (paulis.x + 2 * paulis.z) @ 4 ** np.arange(circuit.num_qubits)


@cache
def two_qubit_group():
    """All 720 ways in which a Clifford permutes the 16 strings, from Qiskit's generators."""
    steps = []
    for name, *qubits in [("h", 0), ("h", 1), ("s", 0), ("s", 1), ("cx", 0, 1)]:
        getattr(circuit := QuantumCircuit(2), name)(*qubits)
        steps.append(images(circuit))
    group = {tuple(range(16))}
    while len(group) < 720:
        group |= {tuple(step[list(each)]) for each in group for step in steps}
    return np.array(sorted(group))


@cache
def enumerated(width, depth):
    """Every set of strings that a wall can read, as booleans, and its probability. No brick is simplified."""
    letters = np.arange(4**width)[:, None] // 4 ** np.arange(width) % 4
    sets = np.array(
        [((letters == 0) | (letters == basis)).all(axis=1) for basis in product([1, 2, 3], repeat=width)]
    )
    chances, index = np.full(len(sets), 1 / len(sets)), np.arange(4**width)
    for layer in reversed(range(depth)):
        for low in range(layer % 2, width - 1, 2):
            pair = index // 4**low % 16
            moved = index + (two_qubit_group()[:, pair] - pair) * 4**low
            packed = np.ascontiguousarray(np.packbits(sets[:, moved].reshape(-1, 4**width), axis=1))
            keys, which = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)
            sets = np.unpackbits(keys.view(np.uint8).reshape(len(keys), -1), axis=1, count=4**width) > 0
            chances = np.bincount(which, chances.repeat(720) / 720)
    return sets, chances


def drawn_sets(width, depth, shots):
    plan, seen = sl.plan("Z" * width, shots, "clifford_shadows", depth=depth, seed=1), Counter()
    table = plan.settings.readout(*from_labels(labels_of(width)))
    for terms, count in zip(table.terms.reshape(-1, 2**width).tolist(), plan.counts, strict=True):
        seen[tuple(terms)] += count
    return seen


@pytest.mark.parametrize(("width", "count"), [(1, 3), (2, 15), (3, 135), (4, 2295)])
def test_global_circuits_are_uniform_over_all_stabiliser_bases(width, count):
    seen = drawn_sets(width, None, 25 * count)
    assert len(seen) == count and chisquare(list(seen.values())).pvalue > 1e-4


WALLS = [(1, 2), (2, 0), (2, 2), (3, 1), (3, 2), (3, 3), (4, 1), (4, 2)]


@pytest.mark.parametrize(("width", "depth"), WALLS)
def test_shallow_circuits_read_what_walls_of_all_two_qubit_cliffords_do(width, depth):
    (sets, chances), seen = enumerated(width, depth), drawn_sets(width, depth, 30_000)
    counts = [seen[tuple(np.flatnonzero(row).tolist())] for row in sets]
    assert sum(counts) == 30_000 and chisquare(counts, 30_000 * chances).pvalue > 1e-4


@pytest.mark.parametrize(("width", "depth"), [*WALLS, (3, None)])
def test_coverage_of_all_strings_and_pairs_is_exact(width, depth):
    sets, chances = enumerated(width, 4 if depth is None else depth)
    if depth is None:
        chances = np.full(135, 1 / 135)
    ensemble, strings = CliffordEnsemble(width, depth), from_labels(labels_of(width))
    both = (sets.T * chances) @ sets
    assert np.allclose(ensemble.coverage(*strings), np.diag(both), rtol=1e-10, atol=0)
    found = ensemble.joint_coverage(*strings, *np.divmod(np.arange(16**width), 4**width))
    assert np.allclose(found, both.ravel(), rtol=1e-10, atol=0)


def test_coverage_along_the_line_matches_the_markov_chain_in_time():
    width, depth = 9, 5
    step = np.array([[15, 0, 0, 0]] + [[0, 3, 3, 9]] * 3) / 15
    chances = 3.0 ** -np.bitwise_count(np.arange(2**width)).astype(int)
    for layer in reversed(range(depth)):
        for low in range(layer % 2, width - 1, 2):
            chances = (step @ chances.reshape(-1, 4, 2**low)).ravel()
    supports = np.arange(2**width, dtype=np.uint64)[:, None]
    assert np.allclose(
        CliffordEnsemble(width, depth).coverage(supports, supports), chances, rtol=1e-10, atol=0
    )


def test_wide_walls_read_strings_as_often_as_their_coverage_says():
    labels = [("I" * start + word).ljust(70, "I") for start, word in [(0, "X"), (4, "XYZ"), (67, "ZIZ")]]
    plan = sl.plan(dict.fromkeys(labels, 1.0), 5000, "clifford_shadows", depth=3, seed=1)
    coverage = plan.distribution.coverage(plan.observable.x, plan.observable.z)
    assert (binom.ppf(1e-4, 5000, coverage) <= plan.hits).all()
    assert (plan.hits <= binom.isf(1e-4, 5000, coverage)).all()
    assert CliffordEnsemble(300, 1).coverage(*from_labels(["Y" * 300]))[0] * 5.0**150 == pytest.approx(1)
    assert CliffordEnsemble(70).coverage(*from_labels(labels[:1]))[0] * 2.0**70 == pytest.approx(1)


def test_wide_global_circuits_read_what_qiskit_says():
    setting = (plan := sl.plan("Z" * 66, 1, "clifford_shadows", seed=1)).settings[0]
    generators = Clifford(setting.circuit().inverse()).to_labels(mode="S")
    table = plan.settings.readout(*from_labels([label[1:] for label in generators]))
    assert table.signs.tolist() == [int(label[0] + "1") for label in generators]
    assert np.array_equal(table.masks, from_labels([("Z" + "I" * q).rjust(66, "I") for q in range(66)])[1])
    assert min(66 - label.count("I") for label in generators) > 7  # Σ C(66, w) 3ʷ / 2⁶⁶ is 2e-8 up to 7


def test_the_global_variance_is_the_published_formula():
    rng = np.random.default_rng(1)
    hamiltonian, state = random_hamiltonian(rng, 40, 5), random_vector(rng, 5)
    matrix = sum(
        h * Pauli(label).to_matrix() for label, h in zip(hamiltonian.labels, hamiltonian.coeffs, strict=True)
    )
    image = matrix @ state
    expected = 33 / 34 * (np.vdot(matrix, matrix) + 2 * np.vdot(image, image)) - np.vdot(state, image) ** 2
    assert sl.single_shot_variance(hamiltonian, state, "clifford_shadows") == pytest.approx(expected.real)


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_the_shallow_variance_is_that_of_the_matrices_that_the_draws_measure(depth):
    rng = np.random.default_rng(2)
    hamiltonian, state = random_hamiltonian(rng, 25, 3), random_vector(rng, 3)
    sets, chances = enumerated(3, depth)
    counted = sets[:, [labels_of(3).index(label) for label in hamiltonian.labels]]
    moved = np.array([Pauli(label).to_matrix() @ state for label in hamiltonian.labels])
    measured = counted * hamiltonian.coeffs / (chances @ counted) @ moved
    expected = chances @ (abs(measured) ** 2).sum(axis=1) - (chances @ measured @ state.conj()).real ** 2
    assert sl.single_shot_variance(hamiltonian, state, "clifford_shadows", depth=depth) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("depth", [None, 2])
def test_saved_shots_give_the_weighted_estimate_with_that_variance(depth, tmp_path):
    rng = np.random.default_rng(3)
    hamiltonian, state = random_hamiltonian(rng, 25, 4), random_vector(rng, 4)
    plan = sl.plan(hamiltonian, 20_000, "clifford_shadows", depth=depth, seed=1)
    sl.measure(plan, state, seed=1).save(tmp_path / "shots.npz")
    result = sl.estimate(data := sl.load(tmp_path / "shots.npz"), estimator="weighted")
    assert data.plan.distribution.depth == depth
    assert abs(result.value - exact_value(hamiltonian, state)) < 4 * result.stderr
    # The kurtosis of a shot is below 30, so its sample variance has a relative error below 0.04.
    expected = sl.single_shot_variance(hamiltonian, state, "clifford_shadows", depth=depth)
    assert result.stderr**2 * 20_000 == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sl.plan("ZZ", 5, "clifford_shadows", depth=-1), "depth must be at least 0"),
        (lambda: sl.plan("ZZ", 5, "clifford_shadows", depth="2"), "depth must be a whole number"),
        (lambda: sl.plan("Z" * 50, 10**6, "clifford_shadows"), "fewer shots"),
        (lambda: CliffordEnsemble.from_record({"width": 0, "depth": None}), "qubits must be at least 1"),
        (lambda: CliffordEnsemble.from_record({"width": 2, "depth": 10**9}), "at most 1,000"),
        (lambda: CliffordEnsemble(40, 30).coverage(*from_labels(["Z" * 40])), "smaller depth"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
