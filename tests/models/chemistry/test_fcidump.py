"""FCIDUMP files as programs and people write them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto
from pyscf.tools import fcidump

import shadowlab as sl
from shadowlab.models.chemistry.catalogue import CATALOGUE
from shadowlab.models.chemistry.fcidump import read_fcidump

HEADER = " &FCI NORB=2,NELEC=2,MS2=0,\n  ORBSYM=1,5,\n  ISYM=1,\n &END\n"
ROWS = """ 6.757E-01 1 1 1 1
 1.809E-01 2 1 2 1
 6.646E-01 2 2 1 1
 6.986E-01 2 2 2 2
 -1.2563 1 1 0 0
 -0.4719 2 2 0 0
 0.72 0 0 0 0
"""
CLEAN = HEADER + ROWS


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("fcidump") / "FCIDUMP"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sl.molecule(str(path))

    return load


def test_energy_by_hand(load):
    determinants = [[2 * -1.2563 + 0.6757, 0.1809], [0.1809, 2 * -0.4719 + 0.6986]]
    assert sl.ground_energy(load(CLEAN)) == pytest.approx(np.linalg.eigvalsh(determinants)[0] + 0.72)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("H2 at 0.735 Å\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.lower(),
        CLEAN.replace("E-", "D-").replace("-", "−"),
        CLEAN.replace("\n", " ! a comment\n"),
        CLEAN.replace("&END", "/"),
        CLEAN.replace("&", "$"),
        CLEAN.rstrip(),
        "&FCI\nNORB = 2\nNELEC = 2\nUHF=.FALSE.\nORBSYM=2*1 /\n" + ROWS,
        HEADER + re.sub(r"(?<=\d) ", ";", ROWS).replace(".", ","),
        HEADER + re.sub(r"(?<=\d) ", ",", ROWS),
        HEADER + re.sub(r"(?<=\d) ", ", ", ROWS),
        HEADER + "0.6646 1 1 2 2\n0.1809 1 2 2 1\n-0.58 1 0 0 0\n" + ROWS,
    ],
    ids=range(15),
)
def test_other_spellings(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ROWS, "has none"),
        (HEADER + "0.72 0 0 0 0", "no integrals"),
        ("0.1 2 1 0 0\n" + CLEAN, "line 1: an integral stands before"),
        (CLEAN.replace("&END", ""), "line 1: the header has no &END"),
        (CLEAN.replace("&END\n", "&END"), "line 4: .* follows the end"),
        (CLEAN.replace("NELEC=2,", ""), "line 1: .* NELEC"),
        (CLEAN.replace("NORB=2", "NORB=100000"), "line 1: .* at most 60"),
        (CLEAN.replace("NELEC=2", "NELEC=6"), "do not fit"),
        (CLEAN.replace("MS2=0", "MS2=1"), "cannot have 1 more"),
        (CLEAN.replace("ISYM=1", "NORB=3"), "NORB twice"),
        (CLEAN.replace("ISYM=1", "UHF=.TRUE."), "unrestricted"),
        (CLEAN.replace("ISYM=1", "IUHF=1"), "unrestricted"),
        (CLEAN.replace("2 2 2 2", "2 2 3 2"), "line 8: .* NORB = 2"),
        (CLEAN.replace("2 2 2 2", "1 1 0 1"), "line 8: .* count from 1"),
        (CLEAN.replace("6.986E-01", "nan"), "line 8: 'nan' is not a number"),
        (CLEAN.replace("6.986E-01", "(0.7,0.1)"), "line 8: .* complex"),
        (CLEAN + "0.5 1 1 2 2\n", "line 12: .* given before as 0.6646"),
        (CLEAN + CLEAN, "line 12"),
    ],
    ids=range(18),
)
def test_faults_name_the_file_and_line(load, content, message):
    with pytest.raises(ValueError, match="FCIDUMP.*" + message):
        load(content)


def test_a_file_cut_anywhere_is_refused(load):
    for length in range(len(CLEAN) - 1):
        with pytest.raises(ValueError, match="FCIDUMP"):
            load(CLEAN[:length])


@given(orbitals=st.integers(1, 4), seed=st.integers(0, 1000))
def test_round_trip_through_pyscf_writer(tmp_path_factory, orbitals, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "random.fcidump"
    factors = rng.normal(size=(4, orbitals, orbitals))
    factors += factors.transpose(0, 2, 1)
    two_body = np.einsum("kpq,krs->pqrs", factors, factors)
    fcidump.from_integrals(path, factors[0], two_body, orbitals, 1, nuc=seed, ms=1)
    read = read_fcidump(path)
    assert np.allclose(read.one_body, factors[0]) and np.allclose(read.two_body, two_body)
    assert (read.constant, read.electrons) == (seed, (1, 0))


@pytest.mark.parametrize(("name", "core"), [("H2O", 1), ("BeH2", 1), ("N2", 2)])
def test_orbitals_grouped_by_symmetry(tmp_path, name, core):
    system = gto.M(atom=CATALOGUE[name].atoms, symmetry="C2v" if name == "H2O" else "D2h", verbose=0)
    field = system.RHF().run(conv_tol=1e-12)
    order = np.argsort(field.get_orbsym(), kind="stable")
    path = tmp_path / "grouped.fcidump"
    fcidump.from_mo(system, path, np.asarray(field.mo_coeff)[:, order], orbsym=field.get_orbsym()[order] + 1)
    H = sl.molecule(path, frozen_core=core, reduction="z2")
    assert sl.ground_energy(H) == pytest.approx(
        sl.ground_energy(sl.molecule(name, frozen_core=True)), abs=1e-7
    )


@pytest.mark.parametrize("electrons", [2, 3, 6])
def test_unrestricted_numbering_is_named_before_the_spin(tmp_path, electrons):
    path = tmp_path / "FCIDUMP"
    path.write_text(f"&FCI NORB=2, NELEC={electrons}, MS2=0 /\n0.6 1 1 1 1\n0.5 4 4 3 3\n0.7 0 0 0 0\n")
    with pytest.raises(sl.FileFormatError, match="line 3: .*unrestricted integrals"):
        sl.molecule(path)
