"""Ground states against dense diagonalisation, which is the slow twin of the block search."""

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian

import shadowlab as sl
from shadowlab.models import ground


def check_against_dense(H):
    matrix, state = H.to_qiskit().to_matrix(), sl.ground_state(H).data
    lowest = np.linalg.eigvalsh(matrix)[0]
    assert sl.ground_energy(H) == pytest.approx(lowest, abs=1e-10)
    assert np.linalg.norm(state) == pytest.approx(1)
    assert np.allclose(matrix @ state, lowest * state, atol=1e-9)


@pytest.mark.parametrize(("terms", "qubits"), [(1, 1), (2, 5), (4, 6), (7, 6), (30, 5), (6, 8), (40, 8)])
def test_random_hamiltonians(terms, qubits):
    check_against_dense(random_hamiltonian(np.random.default_rng(terms), terms, qubits))


@pytest.mark.parametrize(
    "terms", [{"II": 2.0}, {"ZI": 0.0}, {"ZZI": 1, "IZZ": 1, "ZIZ": 1}, {"XXX": 1}, {"XY": 1, "YX": -1}]
)
def test_constant_diagonal_and_degenerate(terms):
    check_against_dense(sl.Hamiltonian(terms))


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_units_do_not_matter(scale):
    H = sl.heisenberg(6)
    assert sl.ground_energy(H * scale) / scale == pytest.approx(sl.ground_energy(H), rel=1e-12)


def test_rows_that_are_not_stored_are_recomputed(monkeypatch):
    monkeypatch.setattr(ground, "_ROWS_AT_ONCE", 100)
    monkeypatch.setattr(ground, "_MOST_STORED_ELEMENTS", 1000)
    check_against_dense(sl.ising(8))


def test_thousands_of_blocks():
    rng = np.random.default_rng(1)
    fields = rng.normal(size=13) / 100
    terms = {"I" * (12 - q) + "Z" + "I" * (q + 1): field for q, field in enumerate(fields)}
    H = sl.Hamiltonian(terms | {"I" * 13 + "X": 3.0, "I" * 13 + "Z": 4.0})
    state = sl.ground_state(H)
    assert exact_value(H, state) == pytest.approx(-5 - abs(fields).sum())
    assert np.count_nonzero(state.data) == 2


def test_degenerate_state_in_a_large_block_is_repeatable():
    labels = ["I" * q + "X" + "I" * (8 - q) for q in range(7)] + ["I" * 7 + "XI"]
    H = sl.Hamiltonian(dict.fromkeys(labels, 1.0) | {"I" * 7 + "ZX": 1.0})
    check_against_dense(H)
    assert np.array_equal(sl.ground_state(H).data, sl.ground_state(H).data)


def test_blocks_are_found_without_metadata():
    state = sl.ground_state(sl.molecule("LiH").to_qiskit())
    occupied = np.flatnonzero(state.data)
    assert set(np.bitwise_count(occupied % 64)) == set(np.bitwise_count(occupied // 64)) == {2}


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity"])
@pytest.mark.parametrize(
    ("name", "energy"),
    [
        ("H2", -1.857275030),
        ("H2 6-31G", -1.860860556),
        ("LiH", -8.908299431),
        ("BeH2", -19.045049603),
        ("H2O", -83.599430205),
        ("NH3", -66.881299389),
    ],
)
def test_benchmark_files(benchmark_file, name, encoding, energy):
    assert sl.ground_energy(benchmark_file(name, encoding)) == pytest.approx(energy, abs=1e-8)


def test_too_many_qubits():
    with pytest.raises(ValueError, match="40 qubits is above the limit"):
        sl.ground_state(sl.ising(40))


@pytest.mark.parametrize(
    "damage", [{"electrons": [3, 1]}, {"toggles": [[0], [9]]}, {"toggles": [[0], [1], [2]]}, {"other": 1}]
)
def test_damaged_sector(damage):
    H = sl.molecule("H2")
    H.metadata["sector"] |= damage
    with pytest.raises(ValueError, match="sector"):
        sl.ground_state(H)
