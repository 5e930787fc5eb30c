"""The public load_hamiltonian: FCIDUMP and Matrix Market beside the Pauli formats."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from shadowlab.models.loading import load_hamiltonian
from shadowlab.operators.files.text import FileFormatError

# One orbital: each electron has the energy -1, a pair repels by 0.5, and the constant is 0.25.
FCIDUMP = " &FCI NORB=1,NELEC=2,MS2=0,\n &END\n0.5 1 1 1 1\n-1.0D0 1 1 0 0\n0.25 0 0 0 0\n"
BANNER = "%%MatrixMarket matrix coordinate real "


@pytest.fixture
def load(tmp_path):
    def load(text, codec="utf-8", **options):
        (tmp_path / "H2").write_bytes(text.encode(codec))
        return load_hamiltonian(tmp_path / "H2", **options)

    return load


@pytest.mark.parametrize("encoding", [None, "parity"])
def test_fcidump(load, encoding):
    hamiltonian = load("One orbital\r\n" + FCIDUMP.lower(), "utf-16", encoding=encoding)
    assert np.allclose(np.linalg.eigvalsh(hamiltonian.to_qiskit().to_matrix()), [-1.25, -0.75, -0.75, 0.25])
    assert hamiltonian.metadata["encoding"] == (encoding or "jw")


def test_options_that_do_not_fit_the_file(load):
    assert load("# from an &FCI file\nZ 1").to_dict() == {"Z": 1}
    with pytest.raises(FileFormatError, match="FCIDUMP"):
        load("Z 1", encoding="bk")
    with pytest.raises(FileFormatError, match="has 2 qubits, but num_qubits is 4"):
        load(FCIDUMP, num_qubits=4)


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian", "skew-symmetric"])
@pytest.mark.parametrize("is_complex", [True, False])
def test_matrices_that_scipy_wrote(tmp_path, sparse, symmetry, is_complex):
    rng = np.random.default_rng(1)
    a = (rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))) * (rng.random((8, 8)) < 0.3)
    a = a if is_complex else a.real
    a = a + {"general": 0, "symmetric": a.T, "hermitian": a.conj().T, "skew-symmetric": -a.T}[symmetry]
    path = tmp_path / "a.mtx"
    scipy.io.mmwrite(path, scipy.sparse.coo_array(a) if sparse else a, comment="a test", symmetry=symmetry)
    found = load_hamiltonian(path)
    assert scipy.sparse.issparse(found) and found.dtype == a.dtype
    assert np.array_equal(found.toarray(), a)


def test_a_matrix_as_people_save_it(load):
    text = f"A title\r\n{BANNER.upper()}GENERAL\r\n% note\r\n\r\n2;2;3\r\n1;2;−1,5D-01\r\n2;1;1\r\n2;1;2\r\n"
    assert load(text, "utf-16").toarray().tolist() == [[0, -0.15], [3, 0]]
    assert load("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1").sum() == 2


def test_a_huge_sparse_matrix_takes_no_memory_for_its_rows(load):
    assert load(f"{BANNER}general\n{2**40} {2**40} 1\n{2**40} 1 2.5").row.tolist() == [2**40 - 1]


@pytest.mark.parametrize(
    ("rest", "line", "cause"),
    [
        ("symetric\n2 2 0", 1, "Did you mean 'symmetric'"),
        ("general\n", 1, "cut off"),
        ("general\n2 3 0", 2, "square"),
        ("general\n2 2 99999999999", 2, "above the limit"),
        ("general\n2 2 2\n1 1 1", 3, "cut off"),
        ("general\n2 2 1\n1 1 1\n2 2 1", 4, "announces 1 entries, but there are 2"),
        ("general\n2 2 1\n0 1 1", 3, "outside"),
        ("general\n2 2 1\n1 1 1 2", 3, "expected 3 numbers"),
        ("general\n2 2 1\n1 1 1x", 3, "not a number"),
        ("symmetric\n2 2 2\n2 1 1\n1 2 1", 4, "one triangle"),
    ],
)
def test_a_bad_matrix(load, rest, line, cause):
    with pytest.raises(FileFormatError, match=f"line {line}: .*{re.escape(cause)}"):
        load(BANNER + rest)
