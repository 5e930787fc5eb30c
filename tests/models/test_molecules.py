"""Molecules against known energies, and against PySCF's own solvers."""

import json
import sys

import numpy as np
import pytest
from helpers import exact_value
from pyscf import fci, gto, mcscf

import shadowlab as sl
from shadowlab.models.chemistry.catalogue import CATALOGUE, shipped_path
from shadowlab.models.encodings import ENCODINGS

KNOWN = [  # name, basis, qubits, terms with the constant, total energy of the papers' benchmark Hamiltonian
    ("H2", "sto-3g", 4, 15, -1.137306036),
    ("H2", "6-31g", 8, 185, -1.151697850),
    ("LiH", "sto-3g", 12, 631, -7.882762201),
    ("BeH2", "sto-3g", 14, 666, -15.595129145),
    ("H2O", "sto-3g", 14, 1086, -75.023291500),
    ("NH3", "sto-3g", 16, 2257, -55.528228723),  # exactly C3v here, so fewer terms than the papers' 3057
]
SHIPPED = [(name, basis) for name, bases in sl.molecules().items() for basis in bases]


def hartree_fock(name, basis):
    entry = CATALOGUE[name]
    system = gto.M(atom=entry.geometry(basis), basis=basis, charge=entry.charge, spin=None, verbose=0)
    return system.RHF().run(conv_tol=1e-11)


def basis_state_energy(H):
    ones = H.metadata["sector"]["hartree_fock"]
    diagonal = {label: value for label, value in H.to_dict().items() if not label.strip("IZ")}
    return sum(value * (-1) ** sum(label[-1 - q] == "Z" for q in ones) for label, value in diagonal.items())


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("name", "basis", "qubits", "terms", "energy"), KNOWN)
def test_known_energies(name, basis, qubits, terms, energy, encoding):
    H = sl.molecule(name, basis=basis, encoding=encoding)
    assert (H.num_qubits, H.num_terms + 1) == (qubits, terms)
    assert sl.ground_energy(H) == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(("name", "basis"), SHIPPED)
def test_every_shipped_file_has_pyscf_hartree_fock_energy(name, basis):
    H = sl.molecule(name, basis=basis, encoding="jkmn", reduction="z2")
    assert basis_state_energy(H) == pytest.approx(hartree_fock(name, basis).e_tot, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "basis", "qubits"),
    [
        ("HeH+", "3-21g", (8, 6, 6)),
        ("H2", "sto-3g", (4, 2, 1)),
        ("H5", "sto-3g", (10, 8, 7)),
        ("LiH", "sto-6g", (12, 10, 8)),
    ],
)
def test_reductions_keep_the_energies(name, basis, qubits):
    field = hartree_fock(name, basis)
    exact = fci.FCI(field).kernel()[0]
    for encoding in ENCODINGS:
        for reduction, width in zip([None, "parity", "z2"], qubits, strict=True):
            H = sl.molecule(name, basis=basis, encoding=encoding, reduction=reduction)
            assert H.num_qubits == width
            assert exact_value(H, sl.ground_state(H)) == pytest.approx(exact, abs=1e-8)
            assert exact_value(H, sl.hartree_fock_state(H)) == pytest.approx(field.e_tot, abs=1e-8)


def test_the_cation_is_not_the_lowest_state_of_its_hamiltonian():
    H = sl.molecule("HeH+", basis="6-31g")
    assert np.linalg.eigvalsh(H.to_qiskit().to_matrix())[0] < sl.ground_energy(H) - 0.1


def test_the_sector_matters_after_tapering_too():
    H = sl.molecule("LiH", charge=2, reduction="z2")
    field = gto.M(atom=CATALOGUE["LiH"].atoms, charge=2, verbose=0).RHF().run()
    assert sl.ground_energy(H) == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)
    assert sl.ground_energy(H.to_qiskit()) < sl.ground_energy(H) - 0.1


def test_parity_reduction_drops_the_two_parity_qubits():
    expected = {}
    for label, value in sl.molecule("H3", encoding="parity").to_dict().items():
        short = label[1:3] + label[4:]  # qubit 2 holds two spin-up electrons, and qubit 5 all three
        expected[short] = expected.get(short, 0) + (-value if label[0] == "Z" else value)
    reduced = sl.molecule("H3", encoding="parity", reduction="parity")
    assert reduced.to_dict() == pytest.approx(
        {key: value for key, value in expected.items() if abs(value) > 1e-12}
    )


@pytest.mark.parametrize(
    ("name", "basis", "orbitals", "electrons"), [("LiH", "sto-3g", 5, 2), ("N2", "sto-6g", 8, 10)]
)
def test_frozen_core_equals_casci(name, basis, orbitals, electrons):
    H = sl.molecule(name, basis=basis, frozen_core=True, encoding="bk")
    assert H.num_qubits == 2 * orbitals
    exact = mcscf.CASCI(hartree_fock(name, basis), orbitals, electrons).kernel()[0]
    assert sl.ground_energy(H) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ("H 0 0 0; H 0 0.9 0.1; H 0.8 0.3 0", {"charge": 1}),
        ("O 0 0 0\nH 0 0 0.97", {"spin": 1}),
        ([("H", (0, 0, 0)), ("H", np.array([0, 0, 1.5]))], {"spin": 2, "basis": "6-31g"}),
        ("He 0 0 0", {}),
    ],
)
def test_any_geometry(geometry, options):
    exact = fci.FCI(gto.M(atom=geometry, verbose=0, **options).RHF().run()).kernel()[0]
    for reduction in (None, "z2"):
        assert sl.ground_energy(sl.molecule(geometry, reduction=reduction, **options)) == pytest.approx(exact)


def test_xyz_file(tmp_path):
    path = tmp_path / "h2.xyz"
    path.write_text("2\n\nH 0 0 0\nh 0 0 7.35D-1\n", encoding="utf-16")
    assert sl.molecule(path).to_dict() == pytest.approx(sl.molecule("H2").to_dict())
    path.write_text("3\nwater\nO 0 0 0\nH 0 0 1\n")
    with pytest.raises(ValueError, match="line 1: 3 atoms are announced, but 2 follow"):
        sl.molecule(path)


def test_built_in_molecules_need_no_pyscf(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    assert sl.molecule("lih", basis="STO6G", frozen_core=True, charge=0, spin=0).num_qubits == 10
    with pytest.raises(ImportError, match="pip install pyscf"):
        sl.molecule("LiH", basis="cc-pvdz")


def test_metadata_is_json():
    H = sl.molecule("HeH+", basis="6-31G", encoding="bk", reduction="z2", frozen_core=np.int64(0))
    assert json.loads(json.dumps(H.metadata)) == H.metadata
    assert [H.metadata[key] for key in ("name", "basis", "encoding")] == ["HeH+", "6-31g", "bk"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("LiHH", {}, "Did you mean 'LiH'"),
        ("missing.fcidump", {}, "neither a file nor a geometry"),
        (None, {}, "a name, a path or a geometry"),
        ([("H", 1.0)], {}, "pair"),
        ("H 0 0 0; H 0 0", {}, "three coordinates"),
        ("H 0 0 0; H 0 0 0", {}, "same place"),
        ("Q 0 0 0", {}, "not an element"),
        ("H 0 0 0; H 0 0 2*0.4", {}, "not a number"),
        ("H2", {"encoding": "JKM"}, "Unknown encoding"),
        ("H2", {"reduction": True}, "Unknown reduction"),
        ("H2", {"basis": "sto-99g"}, "no basis 'sto-99g' for H"),
        ("H2", {"basis": "6-99g"}, "no basis"),
        ("H2", {"basis": 631}, "basis must be a name"),
        ("H2O", {"basis": "cc-pvqz"}, "orbitals must be at most 60"),
        ("H2", {"spin": 1}, "2 electrons cannot have 1 more"),
        ("H2", {"charge": 2}, "charge must be at most 1"),
        ("H2", {"charge": 0.5}, "charge must be a whole number"),
        ("LiH", {"frozen_core": 3}, "frozen_core must be at most 2"),
        ("LiH", {"frozen_core": "yes"}, "frozen_core"),
        (shipped_path("LiH", "sto-3g"), {"frozen_core": True}, "number of orbitals"),
        (shipped_path("LiH", "sto-3g"), {"basis": "6-31g"}, "fixes its own basis"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.molecule(name, **options)
