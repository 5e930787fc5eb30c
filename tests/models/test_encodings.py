"""Encodings against OpenFermion, and the ternary tree against its definition."""

import math

import numpy as np
import openfermion
import pytest
from qiskit.quantum_info import PauliList

import shadowlab as sl
from shadowlab.models.binary import inverse
from shadowlab.models.chemistry.integrals import Integrals
from shadowlab.models.encodings import ENCODINGS, encode, encoding_matrix
from shadowlab.models.sectors import sector_of

PEERS = {
    "jw": lambda operator, modes: openfermion.jordan_wigner(operator),
    "bk": openfermion.bravyi_kitaev,
    "parity": lambda operator, modes: openfermion.binary_code_transform(
        operator, openfermion.parity_code(modes)
    ),
}


def random_integrals(orbitals):
    rng = np.random.default_rng(orbitals)
    one_body, two_body = rng.normal(size=(orbitals,) * 2), rng.normal(size=(orbitals,) * 4)
    for axes in [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)]:
        two_body = two_body + two_body.transpose(axes)
    return Integrals(0.3, one_body + one_body.T, two_body, (2, 1))


def fermion_operator(integrals):
    size, operator = integrals.orbitals, openfermion.FermionOperator((), integrals.constant)
    for a in (0, size):
        for (p, q), value in np.ndenumerate(integrals.one_body):
            operator += openfermion.FermionOperator(f"{p + a}^ {q + a}", value)
        for b in (0, size):
            for (p, q, r, s), value in np.ndenumerate(integrals.two_body):
                operator += openfermion.FermionOperator(f"{p + a}^ {r + b}^ {s + b} {q + a}", value / 2)
    return openfermion.normal_ordered(operator)


def assert_same_terms(ours, theirs):
    qubits = range(ours.num_qubits)[::-1]
    terms = {"".join(dict(term).get(q, "I") for q in qubits): value for term, value in theirs.terms.items()}
    assert ours.to_dict() == pytest.approx({key: value for key, value in terms.items() if abs(value) > 1e-10})


@pytest.mark.parametrize("encoding", PEERS)
@pytest.mark.parametrize("orbitals", [2, 3])
def test_terms_equal_openfermion(encoding, orbitals):
    integrals = random_integrals(orbitals)
    assert_same_terms(encode(integrals, encoding), PEERS[encoding](fermion_operator(integrals), 2 * orbitals))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_matrix_is_the_fermion_matrix_in_encoded_order(encoding):
    integrals = random_integrals(3)
    expected = openfermion.get_sparse_operator(fermion_operator(integrals)).toarray()
    occupations = (np.arange(64)[:, None] >> np.arange(6)[::-1]) & 1  # OpenFermion puts mode 0 on the left
    states = (occupations @ encoding_matrix(encoding, 6).T % 2) @ 2 ** np.arange(6)
    H = encode(integrals, encoding)
    assert np.allclose(H.to_qiskit().to_matrix()[np.ix_(states, states)], expected)
    counts = occupations.reshape(64, 2, 3).sum(axis=2)
    assert np.array_equal(sector_of(H).members()[states], (counts == (2, 1)).all(axis=1))


@pytest.mark.parametrize("modes", [1, 2, 4, 7, 13, 14, 40, 70])
def test_jkmn_majoranas_are_the_paths_of_a_ternary_tree(modes):
    def paths(node, letters):
        if node >= modes:
            return ["".join(letters.get(q, "I") for q in reversed(range(modes)))]
        return [
            path for k, axis in enumerate("XYZ", 1) for path in paths(3 * node + k, letters | {node: axis})
        ]

    matrix = encoding_matrix("jkmn", modes)
    before = np.pad(np.cumsum(inverse(matrix), axis=0) % 2, ((1, 0), (0, 0)))
    x, z = np.vstack([matrix.T, matrix.T]), np.vstack([before[:-1], before[1:]])
    assert sorted(PauliList.from_symplectic(z, x).to_labels()) == sorted(paths(0, {})[:-1])
    assert (x | z).sum(axis=1).max() == math.ceil(math.log(2 * modes + 1, 3) - 1e-9)


@pytest.mark.parametrize(
    ("sites", "encoding"),
    [((1, 3), "parity"), ((2, 3), "jw"), ((3, 3), "bk"), ((5, 7), "jw"), ((5, 7), "bk")],
)
def test_hubbard_equals_openfermion(sites, encoding):
    operator = openfermion.fermi_hubbard(sites[1], sites[0], 0.7, 3.0, chemical_potential=0.4, periodic=True)
    operator = openfermion.reorder(operator, openfermion.up_then_down)
    H = sl.hubbard(
        sites, hopping=0.7, interaction=3.0, chemical_potential=0.4, periodic=True, encoding=encoding
    )
    assert_same_terms(H, PEERS[encoding](operator, H.num_qubits))
