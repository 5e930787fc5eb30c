"""The states have the symmetries and statistics that they claim."""

import numpy as np
import pytest
from helpers import exact_value
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import shadowlab as sl
from shadowlab.models.encodings import ENCODINGS
from shadowlab.models.sectors import sector_of


def test_ghz():
    assert np.allclose(
        Statevector(sl.ghz_state(sl.ising(3))).data, np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5
    )


def test_random_states_have_haar_moments():
    rng, size, count = np.random.default_rng(1), 8, 2000
    squares = np.array([abs(sl.random_state(3, seed=rng).data[0]) ** 4 for _ in range(count)])
    assert abs(squares.mean() - 2 / (size * (size + 1))) < 4 * squares.std() / count**0.5


@pytest.mark.parametrize("make", [sl.random_state, sl.random_ansatz])
def test_seeds(make):
    first, again, other = (Statevector(make(4, seed=seed)) for seed in (1, 1, 2))
    assert first == again and not first.equiv(other)


def test_ansatz_keeps_the_number_of_ones():
    weights = Statevector(sl.random_ansatz(5, layers=3, seed=1)).probabilities()
    assert np.array_equal(weights > 1e-12, np.bitwise_count(np.arange(32)) == 3)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("reduction", [None, "parity", "z2"])
def test_ansatz_keeps_the_electrons_of_a_molecule(encoding, reduction):
    H = sl.molecule("H3", encoding=encoding, reduction=reduction)
    weights = Statevector(sl.random_ansatz(H, seed=1)).probabilities()
    assert weights[sector_of(H).members()].sum() == pytest.approx(1)
    assert np.count_nonzero(weights > 1e-12) > 1


def test_ansatz_is_one_state_in_all_encodings():
    molecules = [sl.molecule("H3", encoding=encoding) for encoding in ENCODINGS]
    energies = [exact_value(H, sl.random_ansatz(H, seed=1)) for H in molecules]
    assert np.ptp(energies) < 1e-10


def test_ansatz_uses_standard_gates():
    for qubits in (4, sl.molecule("H3", encoding="jkmn")):
        assert set(sl.random_ansatz(qubits).count_ops()) <= set(AerSimulator().operation_names)


def test_bad_input():
    with pytest.raises(ValueError, match="does not record its electrons"):
        sl.hartree_fock_state(sl.ising(3))
    with pytest.raises(ValueError, match="above the limit"):
        sl.random_state(40)
    with pytest.raises(ValueError, match="layers must be at least 1"):
        sl.random_ansatz(3, layers=0)
