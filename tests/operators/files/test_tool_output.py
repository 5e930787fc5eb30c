"""What Qiskit, PennyLane, OpenFermion, Symmer and HamLib print or save, and the causes that errors name."""

import json
import pickle
import re
import sys
from itertools import count

import h5py
import numpy as np
import openfermion
import pennylane as qml
import pytest
from pennylane import I, X, Y, Z
from qiskit import quantum_info as qi
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import RuntimeEncoder

import shadowlab as sl

TERMS = {"III": 2.0, "YIX": 0.5, "IZI": -1.25e-5}
QISKIT = qi.SparsePauliOp.from_list(TERMS.items())
SPARSE = qi.SparseObservable.from_sparse_pauli_op(QISKIT)
PENNYLANE = 2.0 * I([0, 1]) + 0.5 * (X(0) @ Y(2)) - 1.25e-5 * Z(1)
OPENFERMION = openfermion.QubitOperator("2.0 [] + 0.5 [X0 Y2] + -1.25e-5 [Z1]")
LONG = qi.SparsePauliOp(qi.random_pauli_list(6, 1200, seed=1, phase=False))


def encoded(item):
    return json.dumps(item, cls=RuntimeEncoder)


@pytest.fixture
def load(tmp_path):
    def load(content, reader=sl.load_hamiltonian, **options):
        (tmp_path / "h.txt").write_bytes(content if isinstance(content, bytes) else str(content).encode())
        return reader(tmp_path / "h.txt", **options)

    return load


@pytest.mark.parametrize(
    "item",
    [
        *(QISKIT, QISKIT.to_list(), QISKIT.to_sparse_list(), dict(QISKIT.to_list()), encoded(QISKIT)),
        *(encoded(QISKIT.to_list()), encoded({"operator": QISKIT}), SPARSE, SPARSE.to_sparse_list()),
        *(PENNYLANE, repr(PENNYLANE), PENNYLANE.pauli_rep, PENNYLANE.terms(), qml.expval(PENNYLANE)),
        *(qml.Hamiltonian(*PENNYLANE.terms()), OPENFERMION, OPENFERMION.terms),
        *(f"My qubit operator: {item!r}" for item in (QISKIT, PENNYLANE, SPARSE)),
        {label: (value, 0.0) for label, value in TERMS.items()},
        ",Pauli terms,Coefficients (real),Coefficients (imaginary)\n0,III,2,0\n1,YIX,.5,0\n2,IZI,-1.25e-5,0",
        "  Pauli terms  Coefficients (real)\n0 III 2.0\n1 YIX 0.5\n2 IZI -1.25e-5",
        "2 * III + 0.5 * YIX - 1.25e-5 * IZI",
        "\x1b[32mIII\x1b[0m 2\nYIX 0.5\nIZI -1.25e-5",
        "III,,2\nYIX,,0.5\nIZI,,-1.25e-5",
        "3.00E+00\n0 2\n2 X 0 Y 2 0.5\n1 Z 1 -1.25e-5",
    ],
    ids=count(),
)
def test_one_operator_in_every_form(load, item):
    assert load(item).to_dict() == TERMS
    assert load(f"A title\r\n\r\n{item}\r\n".encode("utf-16")).to_dict() == TERMS


@pytest.mark.parametrize(
    "operator",
    [
        Y(2),
        (X(0) + 2 * Z(1)) @ (Y(2) - X(2)),
        1j * X(2) @ Y(2) @ X(0) + 1j * Z(0) @ Y(0) + 1j * Z(1) @ X(1),
        -(X(0) - 3 * (Z(1) + I())) + I(2),
        qml.sum(*[0.1 * k * X(k % 3) @ Z((k + 1) % 3) for k in range(9)]),
        qml.Hamiltonian([-1 + 0j, 1e-7], [X(0) @ Y(2), Z(1)]),
    ],
    ids=count(),
)
def test_pennylane_expressions_have_pennylanes_matrix(load, operator):
    for text in (str(operator), repr(operator), str(operator.pauli_rep)):
        matrix = load(text, num_qubits=3).to_qiskit().to_matrix()
        assert np.allclose(matrix, qml.matrix(operator, wire_order=[2, 1, 0]), atol=1e-12)


def test_known_energies(load):
    assert sl.ground_energy(load("0.5 * (X(0) @ Y(2)) + -1.25 * Z(1)")) == pytest.approx(-1.75)
    data = {
        "basis": "sto-3g",
        "hf_array": [1, 0],
        "n_particles": {"total": 1},
        "operators": {"ZZ": [1.0, 0.0]},
    }
    H = load(
        json.dumps({"hamiltonian": {"ZI": [0.5, 0.0], "IX": [0.25, 0.0]}, "data": data, "fci_energy": -0.75})
    )
    assert sl.ground_energy(H) == pytest.approx(-0.75)
    assert H.metadata["notes"] == {"data": data, "fci_energy": -0.75}
    with pytest.warns(RuntimeWarning, match="'nuclear_repulsion' .* not applied"):
        load('{"terms": {"Z": 1}, "data": {"nuclear_repulsion": 0.7}}')
    with pytest.warns(RuntimeWarning, match="'extra' .* not applied"):
        load('{"terms": {"Z": 1}, "extra": {"X": 0.7}}')


def test_symmers_rounding_is_pointed_out(load, recwarn):
    assert load(" 0.500+0.000j ZI +\n-0.250-0.000j IX").to_dict() == {"ZI": 0.5, "IX": -0.25} and not recwarn
    with pytest.warns(RuntimeWarning, match="three decimals"):
        load(" 0.171+0.000j ZI +\n-0.223+0.000j IX")


def test_a_long_sum_needs_no_deep_recursion(load):
    assert load(" + ".join(["0.5 * (X(0) @ Z(1))"] * 5000)).to_dict() == {"ZX": 2500}


PAULIS = qi.PauliList(["IZX", "III", "YII"])


@pytest.mark.parametrize(
    "item",
    [
        *(
            PAULIS,
            repr(PAULIS),
            list(PAULIS),
            encoded(PAULIS),
            encoded(list(PAULIS)),
            json.dumps(PAULIS.to_labels()),
        ),
        *(
            "\n".join(map(str, PAULIS)),
            qi.QubitSparsePauliList(PAULIS.to_labels()),
            list(qi.SparsePauliOp(PAULIS)),
        ),
        *([X(0) @ Z(1), I(0), Y(2)], "X(0) @ Z(1)\nI(0)\nY(2)"),
        "[ 1.000+0.000j IZX,  0.500+0.000j III +\n 0.500+0.000j III,  1.000+0.000j YII]",
        [openfermion.QubitOperator(term) for term in ("X0 Z1", "", "Y2")],
    ],
    ids=count(),
)
def test_lists(load, item):
    assert [found.to_dict() for found in load(item, sl.load_observables)] == [
        {"IZX": 1},
        {"III": 1},
        {"YII": 1},
    ]
    with pytest.raises(sl.FileFormatError, match="list of 3 .*load_observables"):
        load(item)


def test_single_paulis(load):
    assert load(repr(qi.Pauli("-XZ"))).to_dict() == load(encoded(qi.Pauli("-XZ"))).to_dict() == {"XZ": -1}
    assert load(qi.QubitSparsePauli("IXZ")).to_dict() == {"IXZ": 1}
    assert load(qi.SparseObservable.zero(2)).to_dict() == {"II": 0}


@pytest.mark.parametrize(
    "item", [QISKIT, QISKIT.to_list(), SPARSE, OPENFERMION.terms, PENNYLANE.terms()], ids=count()
)
def test_a_closed_form_that_is_cut_anywhere_is_refused(load, item):
    for end in range(len(text := str(item))):
        with pytest.raises(sl.FileFormatError):
            load(text[:end])


@pytest.mark.parametrize(
    ("item", "line", "cause"),
    [
        (LONG, None, "was not printed"),
        (LONG.paulis, None, "was not printed"),
        (qi.Pauli("X" * 60), 1, "was not printed"),
        (qi.PauliList(["XZ", "iYY"]), None, "factor i"),
        (qi.SparsePauliOp(["X"], np.array([Parameter("a")])), None, "has parameters"),
        (qi.SparseObservable("0+I"), 1, "projectors"),
        (X("a"), 1, "wire 'a' is not a qubit number"),
        (qml.Hadamard(0) + Z(1), 1, "pauli_decompose"),
        (X(0) ** 2, 1, "pauli_rep"),
        (1j * X(0), 1, "must be real"),
        (qml.FermiC(0) * qml.FermiA(1) + 1, 1, "fermion"),
        (repr(qml.FermiC(0) * qml.FermiA(1) + 1), 1, "fermion"),
        (openfermion.FermionOperator("0^ 1").terms, None, "fermion"),
        (openfermion.MajoranaOperator((0, 1)), 1, "fermion"),
        (openfermion.QuadOperator("q0 p1"), 1, "boson"),
        (openfermion.random_interaction_operator(1, seed=1), 1, "fermion"),
        (openfermion.QubitOperator(), 1, "without terms"),
        (pickle.dumps(TERMS, 2), None, "pickle"),
        (b"\x01\x00\x02\x00\x03\x00\x00\xd8\x05\x00", None, "binary file"),
        ("0.5 * X(0) +\n2 *", 2, "cut off"),
        ("0.5 * X(0)\n+ 2", 2, "no Pauli operator"),
        ("0.500+0.000j ZI +\n", 1, "cut off"),
        ("[('Z', __import__('os').getpid())]", None, "not a known form"),
        ('{"hamiltonian": {"Z": 1}, "offset": [1, 0]}', None, "'offset'"),
        ('{"hamiltonian": {"Z": 1}, "terms": {"X": 1}}', None, "'terms'"),
        ('{"h2": {"Q": 1}}', None, "none of the keys 'h2'"),
        ("ZZ,\nXX,1\nYY,2", 1, "empty"),
        ("label\tcoeff\nZZ\t\nXX\t1", 2, "empty"),
        ("label,coeff\n,0.5\nXX,1", 2, "empty"),
        ("2,\n1,XX", 1, "empty"),
        ("ZZ,1\nXX,\nYY,2", 2, "empty"),
        ("ZZ,1\n,3\nYY,2", 2, "empty"),
        ("ZZ,1\nXX,1,\nYY,,2", 3, "expected 2 fields"),
        ("ZZ,,0\nXX,1,0", 1, "empty"),
        ("label,real,imag\nZZ,,1\nXX,,2", 2, "empty"),
        ("label,coeff\nZZ,\nXX,", 2, "coefficients are missing"),
        ("label,coeff\n,0.5\n,-1.25", 2, "column of labels is empty"),
        ("0.5,3,\n1,2,1\n2,1,1", 1, "empty"),
        (",3,1\n1,2,1", 1, "empty"),
    ],
    ids=count(),
)
def test_a_refusal_names_the_true_cause(load, item, line, cause):
    with pytest.raises(sl.FileFormatError, match=re.escape(cause)) as caught:
        load(item)
    assert caught.value.line == line


def test_binary_files_of_the_tools(tmp_path):
    openfermion.save_operator(OPENFERMION, "h", str(tmp_path))
    with pytest.raises(sl.FileFormatError, match="OpenFermion's binary form.*plain_text=True"):
        sl.load_hamiltonian(tmp_path / "h.data")
    qml.data.Dataset(hamiltonian=PENNYLANE).write(tmp_path / "h.h5")
    with pytest.raises(sl.FileFormatError, match="PennyLane dataset"):
        sl.load_hamiltonian(tmp_path / "h.h5")


@pytest.fixture
def hamlib(tmp_path):
    with h5py.File(tmp_path / "lib.hdf5", "w") as file:
        file["ham_JW-4"], file["more/ham_molec-4"] = (
            str(OPENFERMION),
            str(openfermion.FermionOperator("0^ 1")),
        )
        file["ham_JW-4"].attrs["nqubits"], file["graph"] = 4, np.eye(2)
    return tmp_path / "lib.hdf5"


def test_hamlib(hamlib):
    assert sl.list_datasets(hamlib) == ["ham_JW-4", "more/ham_molec-4"]
    H = sl.load_hamiltonian(hamlib, dataset="/ham_JW-4")
    assert H.to_dict() == {"I" + label: value for label, value in TERMS.items()}
    assert sl.load_problem(str(hamlib), model={"dataset": "ham_JW-4"})[0] == H
    for dataset, cause in [
        (None, "choose one with dataset=.*'ham_JW-4'"),
        ("ham_JW4", "none is called 'ham_JW4'. It has 'ham_JW-4'"),
        ("more/ham_molec-4", "'more/ham_molec-4', this is a fermion operator"),
    ]:
        with pytest.raises(sl.FileFormatError, match=cause):
            sl.load_hamiltonian(hamlib, dataset=dataset)
    with h5py.File(hamlib, "a") as file:
        del file["more"]
    assert sl.load_hamiltonian(hamlib) == H


def test_hdf5_that_cannot_be_opened(hamlib, load, monkeypatch):
    with pytest.raises(sl.FileFormatError, match="damaged, cut off"):
        load(hamlib.read_bytes()[:2000])
    with pytest.raises(sl.FileFormatError, match="not an HDF5 file"):
        load("Z 1", dataset="a")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        sl.load_hamiltonian(hamlib)
