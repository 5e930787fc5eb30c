"""OpenFermion and PennyLane operators, against those libraries' own matrices and printed forms."""

import numpy as np
import openfermion
import pennylane as qml
import pytest
import sympy
from qiskit.quantum_info import Operator

from shadowlab.operators.files.loading import load_hamiltonian
from shadowlab.operators.hamiltonian import Hamiltonian, as_hamiltonian


def with_qubit_0_first(hamiltonian):
    """Both libraries make qubit 0 the most significant bit of an index."""
    return Operator(hamiltonian.to_qiskit()).reverse_qargs().data


@pytest.fixture(scope="module")
def qubit_operator():
    interaction = openfermion.random_interaction_operator(4, real=False, seed=1)
    return openfermion.jordan_wigner(interaction)


def test_openfermion_operator(qubit_operator):
    expected = openfermion.get_sparse_operator(qubit_operator).toarray()
    assert np.allclose(with_qubit_0_first(Hamiltonian(qubit_operator)), expected)


def test_openfermion_printed_and_saved(qubit_operator, tmp_path):
    (tmp_path / "printed").write_text(str(qubit_operator))
    openfermion.save_operator(qubit_operator, "saved", str(tmp_path), plain_text=True)
    for name in ("printed", "saved.data"):
        assert load_hamiltonian(tmp_path / name).to_dict() == pytest.approx(
            Hamiltonian(qubit_operator).to_dict()
        )


def test_width():
    operator = openfermion.QubitOperator("X0 Y70", 2.0)
    assert Hamiltonian(operator).to_dict() == {"Y" + "I" * 69 + "X": 2.0}
    assert Hamiltonian(operator, num_qubits=72).labels == ["IY" + "I" * 69 + "X"]
    assert as_hamiltonian(qml.Z(0), 3).labels == ["IIZ"]
    assert Hamiltonian(qml.Z(0) @ qml.Identity(2)).labels == ["IIZ"]
    assert Hamiltonian(openfermion.QubitOperator(), num_qubits=2).to_dict() == {"II": 0.0}
    with pytest.raises(ValueError, match="Qubit 70 is not among the 8 qubits"):
        Hamiltonian(operator, num_qubits=8)


@pytest.mark.parametrize(
    "operator",
    [
        qml.Y(2),
        0.5 * qml.Z(2) @ qml.X(0) - qml.Y(1) + 3 * qml.Identity(0),
        qml.Hamiltonian(qml.numpy.array([0.3, -1.2]), [qml.X(2) @ qml.Y(1), qml.Z(0)]),
        1j * qml.X(2) @ qml.Y(2) @ qml.X(0),
        qml.pauli.PauliWord({2: "X", 0: "Y"}),
        (qml.X(0) + 2 * qml.Z(2)).pauli_rep,
    ],
)
def test_pennylane_operator(operator):
    assert np.allclose(with_qubit_0_first(Hamiltonian(operator)), qml.matrix(operator, wire_order=range(3)))


@pytest.mark.parametrize(
    ("operator", "error", "cause"),
    [
        (openfermion.FermionOperator("0^ 1"), TypeError, "jordan_wigner"),
        (openfermion.MajoranaOperator((0, 1)), TypeError, "jordan_wigner"),
        (openfermion.QubitOperator("X1", sympy.Symbol("t")), TypeError, r"\[X1\] must be a number"),
        (openfermion.QubitOperator("X0", 1j), ValueError, "must be real"),
        (openfermion.QubitOperator("X999999999"), ValueError, "above the limit"),
        (qml.X("a"), ValueError, "wire 'a' is not a qubit number"),
        (qml.Hermitian(np.eye(2), 0), TypeError, "pauli_decompose"),
    ],
)
def test_what_cannot_convert_says_why(operator, error, cause):
    with pytest.raises(error, match=cause):
        Hamiltonian(operator)
