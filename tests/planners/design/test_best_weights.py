"""The pieces of the optimal planner, each against dense linear algebra."""

import numpy as np
import pytest
from helpers import random_hamiltonian, random_labels, random_vector
from qiskit.quantum_info import Pauli

import shadowlab as sl
from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.operators.bits import to_labels
from shadowlab.planners.design.best_weights import Design
from shadowlab.planners.design.covariance import sort_into_blocks, state_covariance
from shadowlab.planners.design.learning import learn_covariance, pooled_covariance
from shadowlab.planners.design.pool import Model, Pool
from shadowlab.planners.references.basis_states import FlipClasses, ci_state, lowest_basis_state
from shadowlab.planners.references.reference import as_reference


def dense(blocks, flat):
    matrix = np.zeros((len(blocks.x),) * 2)
    for terms, square in blocks.squares(flat):
        matrix[terms, terms] = square
    return matrix


def true_covariance(blocks, state):
    images = np.array(
        [Pauli(label).to_matrix() @ state for label in to_labels(blocks.x, blocks.z, blocks.num_qubits)]
    )
    means = (images @ state.conj()).real
    return ((images @ images.conj().T).real - np.outer(means, means)) * dense(blocks, blocks.matrix() + 1)


@pytest.mark.parametrize("keep", ["all", "class", "none"])
@pytest.mark.parametrize("amplitudes", [3, 16])
def test_state_covariance(keep, amplitudes):
    rng = np.random.default_rng(1)
    hamiltonian, state = random_hamiltonian(rng, 40, 4), random_vector(rng, 4)
    state[rng.permutation(16)[amplitudes:]] = 0
    state /= np.linalg.norm(state)
    blocks = sort_into_blocks(hamiltonian, ghosts=True, keep=keep)
    flat = state_covariance(blocks, as_reference(hamiltonian, state).state)
    assert np.allclose(dense(blocks, flat), true_covariance(blocks, state))


@pytest.mark.parametrize("keep", ["all", "class"])
def test_design_is_generalised_least_squares(keep):
    rng = np.random.default_rng(2)
    hamiltonian = random_hamiltonian(rng, 30, 3)
    blocks = sort_into_blocks(hamiltonian, ghosts=True, keep=keep)
    model = Model(
        blocks, state_covariance(blocks, as_reference(hamiltonian, random_vector(rng, 3)).state), 0.05, 0.1
    )
    pool = Pool.of(model, PauliSettings.from_labels(random_labels(rng, 150, 3, "XYZ")))
    shots, covariance = rng.uniform(1, 5, len(pool)), dense(blocks, model.covariance)
    reads = np.split(pool.terms, pool.starts[1:-1])
    inverses = [np.linalg.inv(covariance[np.ix_(terms, terms)]) for terms in reads]
    information = np.zeros_like(covariance)
    for terms, inverse, count in zip(reads, inverses, shots, strict=True):
        information[np.ix_(terms, terms)] += count * inverse
    prices = np.linalg.solve(information, blocks.coeffs)
    gains = [prices[terms] @ inverse @ prices[terms] for terms, inverse in zip(reads, inverses, strict=True)]

    design = Design(pool, shots, ridge=0)
    assert np.allclose(design.prices, prices) and np.isclose(design.variance, prices @ blocks.coeffs)
    assert np.allclose(design.gains, gains) and np.allclose(pool.gains(prices), gains)
    assert np.allclose(np.bincount(pool.terms, design.weights * shots[pool.owners]), blocks.coeffs)
    order = rng.permutation(len(pool))
    shuffled = pool.take(order[:40]).join(pool.take(order[40:]))
    assert np.allclose(Design(shuffled, shots[order], ridge=0).gains, design.gains[order])


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity", "jkmn"])
def test_the_guesses_need_only_the_terms(encoding):
    hamiltonian = sl.Hamiltonian(sl.molecule("LiH", encoding=encoding).to_qiskit())
    classes, matrix = FlipClasses(hamiltonian), hamiltonian.to_qiskit().to_matrix(sparse=True)
    start = lowest_basis_state(classes, 12)
    assert start[0] == matrix.diagonal().real.argmin()
    guess = ci_state(classes, start)
    span = matrix[guess.basis[:, 0]][:, guess.basis[:, 0]].toarray()
    assert np.allclose(span @ guess.amplitudes, np.linalg.eigvalsh(span)[0] * guess.amplitudes)
    assert len(span) > 10


def test_learning_finds_the_covariance_and_drops_a_wrong_prior():
    rng = np.random.default_rng(3)
    hamiltonian, state = random_hamiltonian(rng, 20, 3), random_vector(rng, 3)
    history = [
        sl.measure(sl.plan(hamiltonian, 50_000, "shadows", seed=rng), state, seed=rng) for _ in range(2)
    ]
    blocks = sort_into_blocks(hamiltonian)
    truth = true_covariance(blocks, state)
    sample, together = (dense(blocks, flat) for flat in pooled_covariance(blocks, history))
    seen = together > 0
    errors = 2 / np.sqrt(together[seen])  # a product of two residuals has a standard deviation below 2
    assert (abs(sample - truth)[seen] < 4 * errors).all()
    wrong = state_covariance(blocks, as_reference(hamiltonian, np.eye(8)[0]).state)
    learnt = dense(blocks, learn_covariance(blocks, wrong, history))
    assert np.linalg.norm((learnt - truth)[seen]) < 0.2 * np.linalg.norm((dense(blocks, wrong) - truth)[seen])
