"""Matrix observables: what is accepted, and the pairs against a dict built entry by entry."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator
from scipy import sparse

from shadowlab.operators.matrix import MatrixObservable, is_matrix


@pytest.mark.parametrize("size", [1, 2, 5, 2**17 + 3, 2**40, 2**62])
def test_pairs_agree_with_a_dict(size):
    rng = np.random.default_rng(1)
    rows, columns = rng.choice(rng.integers(size, size=12), (2, 200))
    values = rng.integers(-2, 3, 200) + 1j * rng.integers(-1, 2, 200)
    expected = {}
    for row, column, value in zip(rows.tolist(), columns.tolist(), values, strict=True):
        expected.setdefault((row ^ column, min(row, column)), [0, 0])[row > column] += value
    matrix = MatrixObservable(sparse.coo_array((values, (rows, columns)), shape=(size, size)))
    flips = np.repeat(matrix.flips, np.diff(matrix.starts))
    found = list(zip(zip(flips, matrix.lows, strict=True), matrix.entries.T.tolist(), strict=True))
    assert found == sorted(item for item in expected.items() if any(item[1]))
    assert MatrixObservable.from_record(matrix.to_record()) == matrix


@pytest.mark.parametrize(
    "convert",
    [
        *(sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.dia_array, sparse.lil_array),
        *(sparse.dok_array, sparse.bsr_array, Operator, np.ndarray.tolist, np.asfortranarray),
        *(np.int8, np.uint8, np.float32, np.complex64),
    ],
)
def test_the_storage_does_not_matter(convert):
    dense = np.array([[100, 0, 3, 0], [0, 0, 0, 120], [1, 0, 0, 0], [0, 127, 0, 4]])
    assert is_matrix(convert(dense))
    matrix = MatrixObservable(convert(dense))
    assert matrix == MatrixObservable(dense) != MatrixObservable(dense.T)
    assert np.array_equal(matrix.tocoo().toarray(), dense)


def test_the_input_is_neither_changed_nor_shared():
    given = sparse.coo_array(([100, 100, 0], ([1, 1, 0], [0, 0, 0])), shape=(2, 2), dtype=np.int8)
    matrix = MatrixObservable(given)
    assert given.data.tolist() == [100, 100, 0]
    given.data[:] = 1
    assert matrix.tocoo().toarray().tolist() == [[0, 0], [200, 0]]


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (np.ones((2, 3)), ValueError, r"square.*\(2, 3\)"),
        (sparse.eye_array(4, 2), ValueError, "square"),
        (np.ones(4), ValueError, "square"),
        (np.ones((0, 0)), ValueError, "square"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        ([[1, np.inf], [0, 1]], ValueError, r"finite.*\(0, 1\)"),
        (sparse.csr_array([[0, 0], [complex(0, np.nan), 0]]), ValueError, r"finite.*\(1, 0\)"),
        (sparse.coo_array(([1e308, 1e308], ([0, 0], [0, 0])), shape=(2, 2)), ValueError, "finite"),
        (np.array([["a", "b"], ["c", "d"]]), TypeError, "numbers"),
    ],
)
def test_bad_matrices_are_refused(given, error, message):
    with pytest.raises(error, match=message):
        MatrixObservable(given)


@pytest.mark.parametrize(
    "damage", [{"rows": [2]}, {"columns": [-1]}, {"rows": [0.5]}, {"values": [1, 2]}, {"size": 0}]
)
def test_a_damaged_record_is_refused(damage):
    with pytest.raises(ValueError, match=r"whole numbers|values|size"):
        MatrixObservable.from_record({"size": 2, "rows": [0], "columns": [1], "values": [1.0]} | damage)


def test_a_huge_diagonal_does_not_hide_a_lack_of_symmetry():
    assert not MatrixObservable([[1e20, 1], [0, 1]]).is_hermitian
    assert MatrixObservable([[1, 0.3], [0.1 + 0.2, 1]]).is_hermitian
