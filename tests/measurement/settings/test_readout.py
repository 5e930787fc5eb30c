import itertools

import numpy as np
import pytest
from helpers import random_cliffords, random_hamiltonian, random_labels, random_vector
from qiskit.quantum_info import Clifford, PauliList, SparsePauliOp, Statevector

from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.operators.bits import from_labels, pack
from shadowlab.states.moments import expectations, variances


@pytest.mark.parametrize("width", [1, 5, 64, 65, 130])
def test_a_basis_reads_the_terms_that_match_it_letter_by_letter(width):
    rng = np.random.default_rng(width)
    terms = random_hamiltonian(rng, 150, width, idle=max(0.2, 1 - 2 / width))
    bases = random_labels(rng, 20, width, "XYZ")
    table = PauliSettings.from_labels(bases).readout(terms.x, terms.z)
    expected = [
        (k, j)
        for k, basis in enumerate(bases)
        for j, label in enumerate(terms.labels)
        if all(a in ("I", b) for a, b in zip(label, basis, strict=True))
    ]
    assert expected and list(zip(table.settings, table.terms, strict=True)) == expected


def test_clifford_masks_and_signs_agree_with_qiskit():
    labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=4)]
    settings = random_cliffords(np.random.default_rng(1), 30, 4)
    table = settings.readout(*from_labels(labels))
    for k, setting in enumerate(settings):
        images = PauliList(labels).evolve(Clifford(setting.circuit()), frame="s")
        diagonal, entries = np.flatnonzero(~images.x.any(axis=1)), table.settings == k
        assert np.array_equal(table.terms[entries], diagonal)
        assert np.array_equal(table.masks[entries], pack(images.z[diagonal]))
        assert np.array_equal(table.signs[entries], 1 - images.phase[diagonal].astype(int))


def test_exact_moments_agree_with_dense_algebra():
    rng = np.random.default_rng(2)
    terms, state = random_hamiltonian(rng, 60, 4), random_vector(rng, 4)
    means = [Statevector(state).expectation_value(SparsePauliOp(label)).real for label in terms.labels]
    assert np.allclose(expectations(terms.x, terms.z, state), means)
    starts = np.array([0, 1, 1, 20, terms.num_terms])
    images = [
        terms.select(np.arange(a, b)).to_qiskit().to_matrix() @ state for a, b in itertools.pairwise(starts)
    ]
    expected = [np.vdot(image, image).real - np.vdot(state, image).real ** 2 for image in images]
    assert np.allclose(variances(terms.x, terms.z, terms.coeffs, starts, state), expected)
