"""Hamiltonian: its algebra, wide registers, other libraries' operators and bad input."""

import numpy as np
import pytest
from helpers import random_hamiltonian, random_labels
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from shadowlab.operators.hamiltonian import Hamiltonian, as_hamiltonian


@pytest.mark.parametrize("num_qubits", [1, 63, 64, 65, 128, 200])
def test_any_width_agrees_with_qiskit(num_qubits):
    rng = np.random.default_rng(num_qubits)
    labels = random_labels(rng, 20, num_qubits)
    pairs = list(zip(labels + labels[:5], rng.normal(size=25), strict=True))
    hamiltonian, expected = Hamiltonian(pairs), SparsePauliOp.from_list(pairs).simplify()
    assert hamiltonian.num_qubits == num_qubits
    assert hamiltonian.to_dict() == pytest.approx({label: c.real for label, c in expected.to_list()})
    assert hamiltonian.to_qiskit().equiv(expected)
    assert Hamiltonian(SparsePauliOp.from_list(pairs)) == hamiltonian


def test_terms_that_differ_only_beyond_qubit_64_stay_apart():
    low = "I" * 69 + "X"
    hamiltonian = Hamiltonian({low: 1.0, "Z" + low[1:]: 2.0, "Y" + "I" * 69: 3.0})
    assert hamiltonian.constant == 0
    assert hamiltonian.x.tolist() == [[1, 0], [1, 0], [0, 32]]
    assert hamiltonian.z.tolist() == [[0, 0], [0, 32], [0, 32]]


@pytest.mark.parametrize(
    "operator",
    [
        Pauli("-XY"),
        SparsePauliOp(PauliList(["-iXY", "iZZ", "-YY"]), [1j, 2j, 3]),
        SparsePauliOp("XY") @ SparsePauliOp("YX"),
        SparsePauliOp(["XY", "XY"], [1 + 2j, 1 - 2j]),
        SparsePauliOp(["YZ"], np.array([Parameter("a")])).assign_parameters([0.5]),
    ],
)
def test_qiskit_phases_are_kept(operator):
    expected = np.asarray(operator.to_matrix(), dtype=complex)
    assert np.allclose(Hamiltonian(operator).to_qiskit().to_matrix(), expected)


def test_a_phase_left_in_the_pauli_list_is_applied():
    operator = SparsePauliOp(["XY"], [2j])
    operator.paulis.phase = [1]  # a factor of -i
    assert Hamiltonian(operator).to_dict() == {"XY": 2.0}


def test_projectors_are_expanded():
    assert Hamiltonian(SparseObservable("1X")).to_dict() == {"IX": 0.5, "ZX": -0.5}


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(-5, 5))
def test_arithmetic_agrees_with_matrices(seed, num_qubits, factor):
    rng = np.random.default_rng(seed)
    a, b = (random_hamiltonian(rng, 6, num_qubits) for _ in range(2))
    expected = factor * a.to_qiskit().to_matrix() - b.to_qiskit().to_matrix()
    assert np.allclose((factor * a - b).to_qiskit().to_matrix(), expected)


def test_nothing_to_measure_keeps_the_width_and_the_constant():
    hamiltonian = Hamiltonian([("ZI", 1), ("ZI", -1), ("XX", 0), ("II", 3)])
    assert (hamiltonian.num_qubits, hamiltonian.num_terms, hamiltonian.to_dict()) == (2, 0, {"II": 3.0})


def test_the_input_is_not_shared():
    operator = SparsePauliOp(["ZZ"], [1.0])
    hamiltonian = Hamiltonian(operator)
    operator.coeffs[0] = 9
    operator.paulis.x[0, 0] = True
    assert hamiltonian.to_dict() == {"ZZ": 1.0}


def test_a_name_stays_text_in_a_notebook():
    assert "<script>" not in Hamiltonian("Z", metadata={"name": "<script>"})._repr_html_()


@pytest.mark.parametrize(
    ("terms", "error", "cause"),
    [
        ({"Z": 0.2 + 0.7j}, ValueError, "coefficient of Z must be real"),
        ({"I": 1e9, "Z": 1 + 1e-6j}, ValueError, "coefficient of Z must be real"),
        (Pauli("iX"), ValueError, "coefficient of X must be real"),
        ({"X": 1, "Z": np.nan}, ValueError, "coefficient of Z must be finite"),
        ([("Z", 1e308), ("Z", 1e308)], ValueError, "must be finite"),
        ({"Z": 10**400}, ValueError, "too large"),
        ({"Z": "0.5"}, TypeError, "must be a number"),
        ({"ZQZ": 1}, ValueError, "'ZQZ' must consist of"),
        ({"": 1}, ValueError, "must consist of"),
        ({3: 1}, TypeError, "must be a string"),
        ({"ZZ": 1, "X": 1}, ValueError, "'X' has 1 qubits"),
        ({}, ValueError, "no terms"),
        (["ZZ", "XX"], TypeError, "pair"),
        (None, TypeError, "not a NoneType"),
        (np.eye(2), TypeError, "xbm"),
        (SparsePauliOp(["Z"], np.array([Parameter("theta")])), ValueError, "unbound parameters: theta"),
        ({"Z" * 100_001: 1}, ValueError, "limit of 100,000"),
    ],
)
def test_bad_input_names_its_cause(terms, error, cause):
    with pytest.raises(error, match=cause):
        Hamiltonian(terms)


def test_labels_are_never_widened():
    with pytest.raises(ValueError, match="has 2 qubits, but num_qubits is 3"):
        Hamiltonian("ZZ", num_qubits=3)
    assert as_hamiltonian("ZZ", 3).num_qubits == 2
