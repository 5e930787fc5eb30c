import ffsim
import numpy as np
import pytest
from pyscf import fci

import shadowlab as sl
from shadowlab.models.chemistry.catalogue import shipped_path
from shadowlab.models.chemistry.fcidump import read_fcidump
from shadowlab.models.chemistry.integrals import Integrals
from shadowlab.models.fermions.jordan_wigner import integrals_of
from shadowlab.models.fermions.mean_field import likely_electrons, mean_field, rotated
from shadowlab.models.fermions.occupations import SectorState, spin_strings
from shadowlab.models.fermions.sector_hamiltonian import energy_of

WATER = read_fcidump(shipped_path("H2O", "sto-3g"))


def random_sector(rng, orbitals, electrons):
    up, down = (spin_strings(orbitals, count) for count in electrons)
    amplitudes = rng.normal(size=(len(up.bits), len(down.bits)))
    return SectorState.of(amplitudes / np.linalg.norm(amplitudes), up, down)


def test_the_integrals_come_back_from_a_bare_pauli_sum():
    found, left_out = integrals_of(sl.Hamiltonian(sl.molecule("H2O").to_qiskit()))
    assert np.allclose(found.two_body, WATER.two_body, atol=1e-12) and left_out < 1e-10
    assert np.allclose(found.one_body, WATER.one_body, atol=1e-11)
    assert found.constant == pytest.approx(WATER.constant)


@pytest.mark.parametrize("electrons", [(5, 5), (4, 2), (0, 3), (7, 1)])
def test_rotation_energy_and_density_agree_with_ffsim_and_pyscf(electrons):
    rng = np.random.default_rng(1)
    state, rotation = random_sector(rng, 7, electrons), np.linalg.qr(rng.normal(size=(7, 7)))[0]
    vector = state.parts[0]
    expected = ffsim.apply_orbital_rotation(vector.ravel().astype(complex), rotation.T, 7, electrons)
    assert np.allclose(state.in_orbitals(rotation).parts.ravel(), expected)
    energy = fci.direct_spin1.energy(WATER.one_body, WATER.two_body, vector, 7, electrons) + WATER.constant
    assert energy_of(WATER, state) == pytest.approx(energy, abs=1e-10)
    assert np.allclose(2 * state.density(), fci.direct_spin1.make_rdm1(vector, 7, electrons))


def test_the_mean_field_is_found_again_from_scrambled_orbitals():
    scrambled = rotated(WATER, np.linalg.qr(np.random.default_rng(2).normal(size=(7, 7)))[0])
    assert mean_field(scrambled).energy == pytest.approx(mean_field(WATER).energy, abs=1e-4)
    assert mean_field(WATER).energy + WATER.constant == pytest.approx(
        sl.ground_energy(sl.molecule("H2O")), abs=0.02
    )


def test_the_likely_electrons_of_a_lattice_are_those_of_its_ground_state():
    ones = int(np.abs(sl.ground_state(sl.hubbard(6)).data).argmax()).bit_count()
    assert sum(likely_electrons(integrals_of(sl.hubbard(6))[0])) == ones == 4
    assert likely_electrons(Integrals(0.0, np.diag([-1.0, 1]), np.zeros((2,) * 4), (0, 0))) == (1, 1)
