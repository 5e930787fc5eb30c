"""Transition amplitudes against matrix algebra, global phases included."""

import numpy as np
import pytest
from helpers import random_hamiltonian, random_vector
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import shadowlab as sl
from shadowlab.protocols.transition import joint_state, transition_amplitude


def phased_circuit(seed):
    inner = random_circuit(2, 2, seed=seed)
    inner.global_phase = 0.4 * seed
    circuit = QuantumCircuit(2, global_phase=1.1 * seed)
    circuit.append(inner.to_instruction(), [1, 0])
    circuit.barrier()
    circuit.rz(0.7 * seed, 0)
    return circuit


def flat_circuit(seed):
    return phased_circuit(seed).decompose()


def initialized(seed):
    circuit = QuantumCircuit(2, global_phase=0.3)
    circuit.initialize(random_vector(np.random.default_rng(seed), 2))
    return circuit


def prepared(seed):
    circuit = QuantumCircuit(2)
    circuit.prepare_state(random_vector(np.random.default_rng(seed), 2))
    return circuit


@pytest.mark.parametrize("as_circuit", [False, True])
@pytest.mark.parametrize("make", [phased_circuit, flat_circuit, initialized, prepared])
def test_the_joint_state_keeps_global_phases(make, as_circuit):
    bra, ket = make(1), make(2)
    expected = np.append(Statevector(bra).data, Statevector(ket).data) / 2**0.5
    bra.measure_all()
    assert np.allclose(Statevector(joint_state(bra, ket, 2, as_circuit=as_circuit)).data, expected)
    assert bra.count_ops()["measure"] == 2


@pytest.mark.parametrize("backend", [None, "aer"])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_agrees_with_matrix_algebra(backend, as_matrix):
    rng = np.random.default_rng(1)
    terms = random_hamiltonian(rng, 6, 2) + sl.Hamiltonian({"II": 2.0})
    matrix = rng.normal(size=(4, 4, 2)) @ [1, 1j] if as_matrix else terms.to_qiskit().to_matrix()
    bra, ket = flat_circuit(1), flat_circuit(2)
    exact = np.vdot(Statevector(bra).data, matrix @ Statevector(ket).data)
    result = transition_amplitude(matrix if as_matrix else terms, bra, ket, 40_001, backend=backend, seed=1)
    assert abs(result.value - exact) < 3 * result.stderr < abs(exact) / 2
    flips = np.unique(np.bitwise_xor(*np.nonzero(matrix)))
    assert result.shots == 40_001 and result.num_circuits == 2 * len(flips)
    assert result.stderr < result.guarantee()


def test_a_padded_matrix_between_real_states_needs_half_the_circuits():
    matrix, bra, ket = np.arange(1, 10).reshape(3, 3), np.array([0.6, 0, 0.8]), np.array([0, -1, 0])
    result = transition_amplitude(matrix, bra, ket, 20_000, half=True, seed=1)
    assert abs(result.value - bra @ matrix @ ket) < 4 * result.stderr
    assert result.num_circuits == 4 and result.info["padded"] and result.info["size"] == 3


@pytest.mark.parametrize("observable", [np.diag([3, -3]), {"Z": 3.0}])
def test_a_precision_is_reached(observable):
    result = transition_amplitude(observable, [1, 0], [0.6j, 0.8], precision=0.05, seed=1)
    assert result.stderr <= 0.05 and result.info["precision_reached"] and abs(result.value - 1.8j) < 0.2


@pytest.mark.parametrize("observable", [np.zeros((2, 2)), {"Z": 0.0}])
def test_nothing_to_measure(observable):
    result = transition_amplitude(observable, [1, 0], [0, 1], 10)
    assert result.value == 0 and isinstance(result.value, complex) and result.stderr == 0


def test_bad_input_is_refused():
    placed = transpile(QuantumCircuit(1), coupling_map=[[0, 1]], initial_layout=[1])
    for arguments, message in [
        (([1, 0], [1, 0, 0, 0], 10), "1 qubits, but the state has 2"),
        (([2**0.5, 0], [0, 0], 10), "normalised"),
        ((placed, [1, 0], 10), "before transpiling"),
        (([1, 0], [1, 0], 1), "at least 2"),
        (([1, 0], [1, 0]), "either shots"),
    ]:
        with pytest.raises(ValueError, match=message):
            transition_amplitude("Z", *arguments)
