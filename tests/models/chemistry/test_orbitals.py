"""Complex, spin and unsorted orbitals, and the sector that tapering keeps, against PySCF and OpenFermion."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import exact_value
from pyscf import ao2mo, fci, gto, mcscf
from pyscf.tools import fcidump

import shadowlab as sl
from shadowlab.models import sector_choice
from shadowlab.models.chemistry.catalogue import CATALOGUE, shipped_path
from shadowlab.models.chemistry.integrals import Integrals
from shadowlab.models.encodings import ENCODINGS, encode
from shadowlab.models.sectors import sector_of

pytestmark = pytest.mark.filterwarnings("error:.*(orbitals|sector)=:RuntimeWarning")
FILES = Path(__file__).parent / "files"
SQUARE = "H 0 0 0; H 1.2 0 0; H 1.2 1.2 0; H 0 1.2 0"


def write(path, one_body, two_body, constant, electrons, header="", keep=lambda p, q, r, s: True):
    rows = [
        f"&FCI NORB={len(one_body)}, NELEC={sum(electrons)}, MS2={electrons[0] - electrons[1]}, {header} /"
    ]
    for array in (two_body, one_body):
        for index in np.argwhere(abs(array) > 1e-10):
            if array is one_body or keep(*index):
                rows.append(" ".join(map(str, [round(array[*index], 12), *index + 1, 0, 0][:5])))
    path.write_text("\n".join([*rows, f"{constant} 0 0 0 0"]))
    return path


def hartree_fock_energy(H):
    return exact_value(H, sl.hartree_fock_state(H))


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("reduction", [None, "z2"])
def test_the_lz_sample(tmp_path, marked, reduction):
    text = (FILES / "lz-orbitals.fcidump").read_text()
    (tmp_path / "f").write_text(text if marked else re.sub(r" SYML.*\n", "", text))
    assert sl.ground_energy(sl.molecule(tmp_path / "f", reduction=reduction)) == pytest.approx(
        -3.029311, abs=1e-6
    )
    assert sl.ground_energy(sl.load_hamiltonian(tmp_path / "f", orbitals="real")) == pytest.approx(
        -3.058013, abs=1e-6
    )


@pytest.fixture(scope="module")
def lithium_hydride():
    field = gto.M(atom="Li 0 0 0; H 0 0 1.5", symmetry="C2v", verbose=0).RHF().run(conv_tol=1e-12)
    orbitals = np.asarray(field.mo_coeff)
    two_body = ao2mo.restore(1, ao2mo.kernel(field.mol, orbitals), 6)
    return field, orbitals.T @ field.get_hcore() @ orbitals, two_body, fci.FCI(field).kernel()[0]


@pytest.mark.parametrize("listing", ["all", "fourfold", "eightfold"])
@pytest.mark.parametrize("header", ["", "SYMLZ=3*0,1,-1,0"])
@pytest.mark.parametrize("phase", [1, -1])
def test_a_molecule_in_lz_orbitals(tmp_path, lithium_hydride, listing, header, phase):
    field, one_body, two_body, exact = lithium_hydride
    turn = np.eye(6, dtype=complex)
    turn[3:5, 3:5] = np.array([[phase, 1], [phase * 1j, -1j]]) / np.sqrt(2)
    turned = np.einsum(
        "pqrs,pa,qb,rc,sd->abcd", two_body, turn.conj(), turn, turn.conj(), turn, optimize=True
    ).real

    def keep(p, q, r, s):
        if listing == "eightfold":
            return p >= q and r >= s and (p, q) >= (r, s)
        return listing == "all" or (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p))

    if listing == "eightfold":
        turned = np.where(abs(turned) > 1e-10, turned, turned.swapaxes(0, 1))
    path = write(tmp_path / "f", one_body, turned, field.energy_nuc(), (2, 2), header, keep)
    if listing == "eightfold" and not header:
        with pytest.warns(RuntimeWarning, match="suggest complex"):
            sl.molecule(path)
        return
    H = sl.molecule(path, encoding="bk", reduction="z2")
    assert sl.ground_energy(H) == pytest.approx(exact, abs=1e-8)
    assert hartree_fock_energy(H) == pytest.approx(field.e_tot, abs=1e-8)
    frozen = mcscf.CASCI(field, 5, 2).kernel()[0]
    assert sl.ground_energy(sl.molecule(path, frozen_core=1)) == pytest.approx(frozen, abs=1e-8)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_fourfold_integrals_have_openfermions_spectrum(encoding):
    import openfermion
    from openfermion.chem.molecular_data import spinorb_from_spatial

    rng = np.random.default_rng(0)
    one, two = rng.normal(size=(3, 3)), rng.normal(size=(3,) * 4)
    one, two = one + one.T, two + two.transpose(2, 3, 0, 1)
    two = two + two.transpose(1, 0, 3, 2)
    h, g = spinorb_from_spatial(one, two.transpose(0, 2, 3, 1))
    expected = openfermion.get_sparse_operator(openfermion.InteractionOperator(0.5, h, g / 2)).toarray()
    found = encode(Integrals(0.5, one, two, (1, 1)), encoding).to_qiskit().to_matrix()
    assert np.allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(expected))


def test_real_orbitals_in_other_listings(tmp_path, lithium_hydride):
    field, one_body, two_body, exact = lithium_hydride
    rest = field.energy_nuc(), (2, 2)
    assert sl.ground_energy(sl.molecule(write(tmp_path / "f", one_body, two_body, *rest))) == pytest.approx(
        exact
    )
    for header, keep in [("", lambda p, q, r, s: p <= q and r >= s), ("SYMLZ=0,0,0,1,-1,0", lambda *_: True)]:
        with pytest.warns(RuntimeWarning, match="read as real"):
            H = sl.molecule(write(tmp_path / "f", one_body, two_body, *rest, header, keep))
        assert sl.ground_energy(H) == pytest.approx(exact)
    with pytest.raises(sl.FileFormatError, match="physicists' order"):
        sl.molecule(write(tmp_path / "f", one_body, two_body.swapaxes(1, 2), *rest))


def test_the_spin_orbital_sample():
    with pytest.warns(RuntimeWarning, match="6 spin orbitals.*orbitals='real'"):
        H = sl.load_hamiltonian(FILES / "spin-orbitals.fcidump")
    assert H.num_qubits == 6 and sl.ground_energy(H) == pytest.approx(-1.568352, abs=1e-6)
    assert sl.molecule(FILES / "spin-orbitals.fcidump", orbitals="spin") == H
    assert sl.molecule(FILES / "spin-orbitals.fcidump", orbitals="real").num_qubits == 12
    with pytest.raises(sl.FileFormatError, match="not spin orbitals"):
        sl.molecule(FILES / "unsorted.fcidump", orbitals="spin")


@pytest.mark.parametrize(("interleaved", "method"), list(product([True, False], ["ROHF", "UHF"])))
def test_spin_orbitals_in_either_layout(tmp_path, interleaved, method):
    system = gto.M(atom="H 0 0 0; H 0 0 1; H 0 0.3 2.2", spin=1, verbose=0)
    field = getattr(system, method)().run()
    order = [0, 3, 1, 4, 2, 5] if interleaved else list(range(6))
    orbitals = np.hstack(np.broadcast_to(field.mo_coeff, (2, 3, 3)))[:, order]
    same = np.equal.outer(*[np.array(order) // 3] * 2)
    two_body = ao2mo.restore(1, ao2mo.kernel(system, orbitals), 6) * np.multiply.outer(same, same)
    parts = orbitals.T @ field.get_hcore() @ orbitals * same, two_body, field.energy_nuc(), (2, 1)
    if method == "UHF":
        with pytest.raises(sl.FileFormatError, match="look like unrestricted spin orbitals"):
            sl.molecule(write(tmp_path / "f", *parts))
    else:
        H = sl.molecule(write(tmp_path / "f", *parts, "UHF=.TRUE."))
        assert sl.ground_energy(H) == pytest.approx(fci.FCI(field).kernel()[0])


def test_two_distant_atoms_are_not_two_spins(tmp_path):
    two_body = np.einsum("pr,pq,rs->pqrs", [[0.77, 0.05], [0.05, 0.77]], np.eye(2), np.eye(2))
    H = sl.molecule(write(tmp_path / "f", -0.5 * np.eye(2), two_body, 0.0, (1, 1)))
    assert H.num_qubits == 4 and sl.ground_energy(H) == pytest.approx(-0.95)


@pytest.mark.parametrize(("encoding", "reduction"), list(product(ENCODINGS, [None, "parity", "z2"])))
def test_the_unsorted_sample(encoding, reduction):
    H = sl.molecule(FILES / "unsorted.fcidump", encoding=encoding, reduction=reduction)
    data = fcidump.read(FILES / "unsorted.fcidump", verbose=False)
    exact = fci.direct_spin1.kernel(data["H1"], data["H2"], 4, 4, ecore=data["ECORE"])[0]
    assert hartree_fock_energy(H) == pytest.approx(-2.098546, abs=1e-6)
    assert sl.ground_energy(H) == pytest.approx(exact)


def test_unsorted_orbitals_keep_their_qubits_and_their_electrons(tmp_path):
    from qiskit.quantum_info import Statevector

    H = sl.molecule(FILES / "unsorted.fcidump")
    assert H.metadata["sector"]["hartree_fock"] == [0, 2, 4, 6]
    sl.save(sl.molecule(FILES / "unsorted.fcidump", encoding="bk", reduction="z2"), tmp_path / "h")
    small = sl.load(tmp_path / "h")
    weights = Statevector(sl.random_ansatz(small, seed=1)).probabilities()
    assert weights[sector_of(small).members()].sum() == pytest.approx(1) and weights.max() < 0.99


@pytest.mark.parametrize("seed", range(4))
def test_the_core_of_shuffled_orbitals(tmp_path, lithium_hydride, seed):
    field = lithium_hydride[0]
    order = np.random.default_rng(seed).permutation(6) if seed else [1, 0, 2, 3, 4, 5]
    fcidump.from_mo(field.mol, tmp_path / "f", np.asarray(field.mo_coeff)[:, order])
    H = sl.molecule(tmp_path / "f", frozen_core=1, reduction="z2")
    assert hartree_fock_energy(H) == pytest.approx(field.e_tot, abs=1e-8)
    assert sl.ground_energy(H) == pytest.approx(mcscf.CASCI(field, 5, 2).kernel()[0], abs=1e-8)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_tapering_finds_the_ground_states_sector(encoding):
    H = sl.molecule(SQUARE, encoding=encoding, reduction="z2")
    assert sl.ground_energy(H) == pytest.approx(-1.967550, abs=1e-6)
    assert np.linalg.eigvalsh(H.to_qiskit().to_matrix())[0] == pytest.approx(-1.967550, abs=1e-6)
    assert abs(sl.ground_state(H).inner(sl.hartree_fock_state(H))) ** 2 > 0.3


def test_a_sector_can_be_chosen():
    for sector, energy in [
        ("hartree_fock", -1.818375),
        (([0, 1], [0, 1]), -1.818375),
        ([[0, 1], [0, 2]], -1.967550),
    ]:
        assert sl.ground_energy(sl.molecule(SQUARE, reduction="z2", sector=sector)) == pytest.approx(
            energy, abs=1e-6
        )
    for sector, cause in [
        ("lowest", "Unknown sector"),
        ([0, 1], "each spin"),
        (([0], [4]), "at most 1"),
        (([], [0]), "must name 1"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            sl.molecule("H2", reduction="z2", sector=sector)
    with pytest.raises(ValueError, match="needs that reduction"):
        sl.molecule("H2", sector="ground")


def test_a_molecule_too_large_to_solve_warns_only_of_a_close_sector(monkeypatch):
    monkeypatch.setattr(sector_choice, "_MOST_SOLVED_DETERMINANTS", 0)
    with pytest.warns(RuntimeWarning, match=r"sector=\(\[0, 2\], \[0, 1\]\)") as caught:
        sl.molecule(SQUARE, encoding="bk", reduction="z2")
    assert caught[0].filename == __file__
    sl.molecule(shipped_path("H2O", "sto-3g"), encoding="bk", reduction="z2")


@pytest.mark.parametrize("name", [name for name in CATALOGUE if name not in ("H9", "H10", "H11", "H12")])
def test_built_in_molecules_have_their_ground_state_in_the_hartree_fock_sector(name):
    core = name in ("N2", "NH3")
    whole, tapered = (
        sl.molecule(name, frozen_core=core, reduction=reduction) for reduction in ("parity", "z2")
    )
    assert sl.ground_energy(tapered) == pytest.approx(sl.ground_energy(whole), abs=1e-9)
