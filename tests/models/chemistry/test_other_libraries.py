"""Molecules from PySCF, ffsim and OpenFermion, against those libraries' own energies."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import openfermion
import pytest
from helpers import exact_value
from pyscf import ao2mo, fci, gto, mcscf

import shadowlab as sl
from shadowlab.models.chemistry.other_libraries import is_foreign_molecule

DATA = Path(openfermion.config.DATA_DIRECTORY)
LITHIUM_HYDRIDE = DATA / "H1-Li1_sto-3g_singlet_1.45.hdf5"


def system(**options):
    return gto.M(atom="Li 0 0 0; H 0 0 1.5", verbose=0, **options)


@pytest.fixture(scope="module")
def field():
    return system().RHF().run()


@pytest.mark.parametrize(
    ("method", "charge", "spin"),
    [("RHF", 0, 0), ("RKS", 0, 0), ("ROHF", 1, 1), ("UHF", 1, 1), ("UHF", 1, -1)],
)
def test_mean_fields(method, charge, spin):
    field = getattr(system(charge=charge, spin=spin), method)().run()
    H = sl.molecule(field, encoding="bk", reduction="z2")
    assert sl.ground_energy(H) == pytest.approx(
        fci.FCI(system(charge=charge, spin=abs(spin)).RHF().run()).kernel()[0]
    )
    if method in ("RHF", "ROHF"):
        assert exact_value(H, sl.hartree_fock_state(H)) == pytest.approx(field.e_tot, abs=1e-8)


def test_a_mean_fields_own_integrals_and_core(field):
    fitted = system().RHF().density_fit().run()
    H = sl.molecule(fitted)
    assert exact_value(H, sl.hartree_fock_state(H)) == pytest.approx(fitted.e_tot, abs=1e-8)
    frozen = sl.molecule(field, frozen_core=True)
    assert sl.ground_energy(frozen) == pytest.approx(mcscf.CASCI(field, 5, 2).kernel()[0], abs=1e-8)
    model = gto.M(verbose=0)
    model.nelectron, model.incore_anyway = 2, True
    dimer = model.RHF()
    dimer.get_hcore, dimer.get_ovlp = lambda *_: np.eye(2) - 1, lambda *_: np.eye(2)
    dimer._eri = ao2mo.restore(8, 4 * np.einsum("pq,qr,rs->pqrs", *[np.eye(2)] * 3), 2)
    assert sl.ground_energy(sl.molecule(dimer.run())) == pytest.approx(2 - np.sqrt(8))


@pytest.mark.parametrize("solver", [mcscf.CASCI, mcscf.CASSCF])
def test_active_spaces(field, solver):
    active = solver(field, 2, 2).run()
    H = sl.molecule(active, encoding="parity", reduction="parity")
    assert H.num_qubits == 2 and sl.ground_energy(H) == pytest.approx(active.e_tot, abs=1e-7)


def test_ffsim():
    ffsim = pytest.importorskip("ffsim")
    operator = ffsim.random.random_molecular_hamiltonian(3, seed=1, dtype=float)
    for electrons, pair in [((1, 2), (1, 2)), (3, (2, 1))]:
        matrix = ffsim.linear_operator(operator, 3, pair) @ np.eye(9, dtype=complex)
        H = sl.molecule(operator, electrons=electrons, encoding="jkmn")
        assert sl.ground_energy(H) == pytest.approx(np.linalg.eigvalsh(matrix)[0])
    assert sl.molecule(operator, electrons=2).to_dict() == pytest.approx(
        sl.Hamiltonian(ffsim.qiskit.jordan_wigner(ffsim.fermion_operator(operator)).simplify()).to_dict()
    )
    with pytest.raises(ValueError, match="pass electrons="):
        sl.molecule(operator)
    with pytest.raises(ValueError, match="must be real"):
        sl.molecule(ffsim.random.random_molecular_hamiltonian(3, seed=1), electrons=2)


def test_openfermion_objects_and_files():
    data = openfermion.MolecularData(filename=str(LITHIUM_HYDRIDE))
    operator = data.get_molecular_hamiltonian()
    reordered = openfermion.get_interaction_operator(
        openfermion.normal_ordered(openfermion.get_fermion_operator(operator))
    )
    for H in (
        sl.molecule(data),
        sl.molecule(operator, electrons=4),
        sl.molecule(reordered, electrons=(2, 2), reduction="z2"),
        sl.load_hamiltonian(LITHIUM_HYDRIDE, encoding="bk"),
    ):
        assert sl.ground_energy(H) == pytest.approx(data.fci_energy, abs=1e-6)
        assert exact_value(H, sl.hartree_fock_state(H)) == pytest.approx(data.hf_energy, abs=1e-6)
    assert sl.molecule(data, frozen_core=True) == sl.load_problem(str(LITHIUM_HYDRIDE), frozen_core=True)[0]
    assert sl.molecule(data, frozen_core=True).num_qubits == 10 and sl.list_datasets(LITHIUM_HYDRIDE) == []


def test_what_is_refused_says_why(field, tmp_path):
    empty = openfermion.MolecularData([("H", (0, 0, 0))], "sto-3g", 2, filename=str(tmp_path / "empty"))
    empty.save()
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["a"] = "1 [Z0]"
    restricted = openfermion.random_interaction_operator(2, expand_spin=True, seed=1)
    skew = openfermion.InteractionOperator(0, np.kron([[0, 1], [0, 0]], np.eye(2)), np.zeros((4,) * 4))
    for item, options, cause in [
        (system().RHF(), {}, "no orbitals yet"),
        (system().GHF(), {}, "spin-mixed"),
        (system(), {}, "PySCF mean field"),
        (mcscf.UCASCI(system().UHF().run(), 2, 2), {}, "other orbitals for each spin"),
        (mcscf.CASCI(field, 2, 2), {"frozen_core": True}, "number of orbitals"),
        (field, {"basis": "6-31g"}, "fixes its own basis"),
        (field, {"electrons": 13}, "at most 12"),
        ("H2", {"electrons": 2}, "charge and spin"),
        (empty, {}, "holds no integrals"),
        (tmp_path / "empty.hdf5", {}, "empty.hdf5: .*holds no integrals"),
        (tmp_path / "other.h5", {}, "not OpenFermion's MolecularData"),
        (restricted, {}, "pass electrons="),
        (skew, {"electrons": 2}, "not Hermitian"),
        (openfermion.random_interaction_operator(4, seed=1), {"electrons": 2}, "not spin-restricted"),
        (openfermion.random_interaction_operator(4, real=False, seed=1), {"electrons": 2}, "must be real"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            sl.molecule(item, **options)


def test_asking_imports_nothing(field):
    assert is_foreign_molecule(field) and not is_foreign_molecule(field.mol)
    program = (
        "import sys, shadowlab as sl; sl.molecule('H2'); "
        "assert not {'pyscf', 'ffsim', 'openfermion', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_unconverged_mean_field_warns_at_the_callers_line():
    field = gto.M(atom="Li 0 0 0; H 0 0 1.5", verbose=0).RHF().run(max_cycle=1)
    with pytest.warns(RuntimeWarning, match="has not converged") as caught:
        sl.molecule(field)
    assert caught[0].filename == __file__
