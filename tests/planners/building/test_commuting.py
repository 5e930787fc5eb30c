"""Commuting sets and their circuits, against Qiskit's Pauli algebra."""

import numpy as np
import pytest
from helpers import random_cliffords, random_hamiltonian
from qiskit.quantum_info import Clifford, PauliList, random_clifford

from shadowlab.measurement.settings.clifford import CX, CliffordSettings
from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.operators.bits import from_labels, pack
from shadowlab.planners.building.commuting import commuting_set, gate_cap


def diagonalize(x, z, width):
    return commuting_set(x, z, np.ones(len(x)), width)


def cost(gates):
    return int((gates[:, 0] >= CX).sum())


def circuit_of(gates, width):
    return CliffordSettings.from_gates([gates], width)[0].circuit()


def terms_read(gates, hamiltonian):
    images = PauliList(hamiltonian.labels).evolve(circuit_of(gates, hamiltonian.num_qubits), frame="s")
    return np.flatnonzero(~images.x.any(axis=1)).tolist()


def slow_set(hamiltonian, priority, cap=None):
    paulis, members = PauliList(hamiltonian.labels), []
    commutes = [paulis.commutes(pauli) for pauli in paulis]
    for j in np.argsort(-priority, kind="stable"):
        if commutes[j][members].all():
            trial = [*members, j]
            rows = hamiltonian.x[trial], hamiltonian.z[trial]
            if cap is None or cost(diagonalize(*rows, hamiltonian.num_qubits)) <= cap:
                members = trial
    return sorted(members)


@pytest.mark.parametrize(("width", "idle"), [(1, 0.2), (2, 0.3), (5, 0.3), (9, 0.6), (64, 0.9), (130, 0.97)])
def test_the_set_is_the_greedy_one(width, idle):
    rng = np.random.default_rng(width)
    for _ in range(4):
        hamiltonian = random_hamiltonian(rng, 120, width, idle)
        priority = rng.integers(10, size=hamiltonian.num_terms)
        gates = commuting_set(hamiltonian.x, hamiltonian.z, priority, width)
        assert gates.dtype == np.int32
        assert terms_read(gates, hamiltonian) == slow_set(hamiltonian, priority)


@pytest.mark.parametrize("cap", [0, 1, 2, 4])
@pytest.mark.parametrize(("width", "idle"), [(8, 0.3), (70, 0.85)])
def test_a_cap_passes_over_only_the_terms_that_break_it(width, idle, cap):
    rng = np.random.default_rng(cap)
    for _ in range(4):
        hamiltonian = random_hamiltonian(rng, 150, width, idle)
        x, z, priority = hamiltonian.x, hamiltonian.z, np.abs(hamiltonian.coeffs)
        expected = commuting_set(x, z, priority, width)
        if cost(expected) > cap:
            members = slow_set(hamiltonian, priority, cap)
            expected = diagonalize(x[members], z[members], width)
        gates = commuting_set(x, z, priority, width, cap)
        assert cost(gates) <= cap and np.array_equal(gates, expected)


@pytest.mark.parametrize(("width", "rank"), [(3, 3), (6, 2), (12, 7), (12, 12), (70, 70)])
def test_the_circuit_depends_only_on_the_group(width, rank):
    rng, tableau = np.random.default_rng(1), random_clifford(width, seed=width)
    x, z = tableau.stab_x[:rank], tableau.stab_z[:rank]
    gates = diagonalize(pack(x), pack(z), width)
    assert not PauliList.from_symplectic(z, x).evolve(circuit_of(gates, width), frame="s").x.any()
    invertible = np.triu(rng.integers(2, size=(rank, rank)), 1) + np.eye(rank, dtype=int)
    mixing = rng.permutation(np.vstack([invertible, rng.integers(2, size=(5, rank))]))
    assert np.array_equal(diagonalize(pack(mixing @ x % 2), pack(mixing @ z % 2), width), gates)


def test_compatible_strings_get_their_pauli_basis():
    gates = diagonalize(*from_labels(["XIIY", "IZIY"]), 4)
    assert circuit_of(gates, 4) == PauliSettings.from_labels(["XZZY"])[0].circuit()


@pytest.mark.parametrize("width", [2, 5, 16])
def test_a_ghz_state_takes_the_fewest_gates_that_connect_its_qubits(width):
    labels = ["X" * width] + ["I" * q + "ZZ" + "I" * (width - q - 2) for q in range(width - 1)]
    assert cost(diagonalize(*from_labels(labels), width)) == width - 1


def test_circuits_are_shorter_than_those_that_made_the_sets():
    sources = random_cliffords(np.random.default_rng(2), 20, 10, depth=60)
    tableaus = [Clifford(source.circuit()) for source in sources]
    costs = [cost(diagonalize(pack(tableau.stab_x), pack(tableau.stab_z), 10)) for tableau in tableaus]
    assert (costs <= sources.two_qubit_gates).all()


def test_bad_input_is_named():
    x, z = from_labels(["XI", "ZI", "IZ"])
    with pytest.raises(ValueError, match="3 terms but 2 priorities"):
        commuting_set(x, z, np.ones(2), 2)
    with pytest.raises(ValueError, match="max_two_qubit_gates must be at least 0"):
        commuting_set(x, z, np.ones(3), 2, -1)
    with pytest.raises(ValueError, match="needs entangling=True"):
        gate_cap(False, 3)
