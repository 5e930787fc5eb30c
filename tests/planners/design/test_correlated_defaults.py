"""Where one basis state is a poor guess, the default reference is a correlated one."""

import pytest

import shadowlab as sl
from shadowlab.planners.orbitals.problem import Problem

STRETCHED = sl.molecule("H 0 0 0; H 0 0 2.2; H 0 0 4.4; H 0 0 6.6")


def variance(hamiltonian, method, **options):
    plan = sl.plan(hamiltonian, 10_000, method, seed=1, **options)
    return sl.exact_error(plan, sl.ground_state(hamiltonian)).rmse ** 2


def test_optimal_gains_on_a_stretched_molecule():
    assert sl.plan(STRETCHED, 100, effort=0.1, seed=1).info["reference"] == "auto"
    assert variance(STRETCHED, "optimal") < variance(STRETCHED, "shadow_grouping")


def test_the_first_orbitals_of_a_lattice_are_not_taken_for_a_guess():
    assert sl.plan(sl.hubbard(6, electrons=6), 100, seed=1).info["reference"] == "hedged"


@pytest.mark.parametrize(("hamiltonian", "gain"), [(STRETCHED, 100), (sl.hubbard(4, electrons=4), 8)])
def test_orbital_gains_without_being_told_the_state(hamiltonian, gain):
    assert gain * variance(hamiltonian, "orbital", effort=0.5) < variance(hamiltonian, "shadow_grouping")


@pytest.mark.parametrize(
    "hamiltonian", [sl.molecule("H2O"), sl.hubbard(12, electrons=12)], ids=["calm", "too large"]
)
def test_orbital_keeps_hartree_fock_elsewhere(hamiltonian):
    assert Problem(hamiltonian, "auto", True).name == "hartree_fock"


@pytest.mark.parametrize("sites", [3, 4, 5, 8])
def test_unknown_electrons_are_those_of_the_ground_state(sites):
    hamiltonian = sl.hubbard(sites)
    electrons = Problem(hamiltonian, "auto", True).electrons
    assert sl.ground_energy(sl.hubbard(sites, electrons=electrons)) == pytest.approx(
        sl.ground_energy(hamiltonian)
    )
