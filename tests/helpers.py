"""Random inputs and exact values for the tests."""

import numpy as np
from qiskit.quantum_info import Statevector

from shadowlab.measurement.settings.clifford import CX, CliffordSettings
from shadowlab.operators.hamiltonian import Hamiltonian


def random_labels(rng, count, num_qubits, letters="IXYZ", p=None):
    return ["".join(row) for row in rng.choice(list(letters), (count, num_qubits), p=p)]


def random_hamiltonian(rng, num_terms, num_qubits, idle=0.5):
    labels = random_labels(rng, num_terms, num_qubits, p=[idle] + [(1 - idle) / 3] * 3)
    return Hamiltonian(list(zip(labels, rng.normal(size=num_terms), strict=True)))


def random_vector(rng, num_qubits):
    vector = rng.normal(size=2**num_qubits) + 1j * rng.normal(size=2**num_qubits)
    return vector / np.linalg.norm(vector)


def random_cliffords(rng, count, num_qubits, depth=12):
    def gate():
        code, (a, b) = rng.integers(5), rng.choice(num_qubits, 2, replace=False)
        return code, a, b if code >= CX else a

    return CliffordSettings.from_gates([[gate() for _ in range(depth)] for _ in range(count)], num_qubits)


def exact_value(hamiltonian, state):
    return Statevector(state).expectation_value(hamiltonian.to_qiskit()).real
