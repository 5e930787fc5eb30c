"""Every wrapper of a PySCF object gives PySCF's energy, or a warning that names what is left out."""

import numpy as np
import pytest
from helpers import exact_value
from pyscf import fci, gto, mcscf, qmmm, scf, solvent

import shadowlab as sl

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def system(atom="Li 0 0 0; H 0 0 1.5", **options):
    return gto.M(atom=atom, verbose=0, **options)


def hartree_fock_energy(H):
    return exact_value(H, sl.hartree_fock_state(H))


def in_a_field(field):
    core = field.get_hcore() + 0.01 * field.mol.intor("int1e_r")[2]
    field.get_hcore = lambda *_: core
    return field


@pytest.fixture(scope="module")
def oxygen():
    return system("O 0 0 0; O 0 0 1.21").RHF().run()


WRAPPERS = {
    "x2c": lambda: system().RHF().x2c(),
    "charges": lambda: qmmm.mm_charge(system().RHF(), [(0, 0, 4.0)], [0.5]),
    "fitted": lambda: system().RHF().density_fit(),
    "second order": lambda: system().RHF().density_fit().newton(),
    "fitted search": lambda: system().RHF().newton().density_fit(),
    "core potential": lambda: system(
        "Na 0 0 0; H 0 0 1.9", basis={"Na": "lanl2dz", "H": "sto-3g"}, ecp={"Na": "lanl2dz"}
    ).RHF(),
    "own integrals": lambda: in_a_field(system().RHF()),
    "frozen solvent": lambda: solvent.PCM(system().RHF(), dm=system().RHF().run().make_rdm1()),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_what_changes_the_integrals_carries_over(name):
    field = WRAPPERS[name]().run()
    assert hartree_fock_energy(sl.molecule(field)) == pytest.approx(field.e_tot, abs=1e-7)
    if name not in ("frozen solvent", "fitted search"):
        active = mcscf.CASCI(field, 2, 2).run()
        assert sl.ground_energy(active) == pytest.approx(active.e_tot, abs=1e-7)


@pytest.mark.parametrize("model", ["PCM", "ddCOSMO", "ddPCM", "SMD"])
def test_solvents(model):
    field = getattr(solvent, model)(system().RHF()).run()
    potential = field.with_solvent.v
    with pytest.warns(RuntimeWarning, match="solvent .* response to any other state is left out") as caught:
        H = sl.molecule(field)
    assert hartree_fock_energy(H) == pytest.approx(field.e_tot, abs=1e-7)
    assert caught[0].filename == __file__ and field.with_solvent.v is potential
    if model != "SMD":  # which PySCF does not offer for an active space
        active = getattr(solvent, model)(mcscf.CASCI(system().RHF().run(), 2, 2)).run()
        assert sl.ground_energy(active) == pytest.approx(active.e_tot, abs=1e-6)


def test_a_solvent_on_other_calculations():
    field = system().RHF().PCM().run()
    with pytest.warns(RuntimeWarning, match="solvent is left out"):
        sl.molecule(mcscf.casci.CASCI(field, 2, 2))
    with pytest.warns(RuntimeWarning, match=r"solvent's response .* run\(\)"):
        sl.molecule(field.CASCI(2, 2))
    for active in (field.CASCI(2, 2), field.CASSCF(2, 2)):
        assert sl.ground_energy(active.run()) == pytest.approx(active.e_tot, abs=1e-6)
    for other in (system(charge=1, spin=1).ROHF(), system(charge=1, spin=1).UHF(), system().RKS()):
        with pytest.warns(RuntimeWarning, match="response to any other state") as caught:
            sl.molecule(other.PCM().run())
        assert len(caught) == 1


def test_a_functional_only_chooses_the_orbitals():
    exact = fci.FCI(system().RHF().run()).kernel()[0]
    assert sl.ground_energy(system().RKS(xc="b3lyp").run()) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("method", ["RHF", "RKS"])
def test_energy_beside_the_integrals_is_named(method):
    field = getattr(system(), method)()
    field.do_disp, field.get_dispersion = lambda *_: True, lambda *_: -0.002
    with pytest.warns(RuntimeWarning, match="leaves out -0.002000 hartree .* dispersion"):
        sl.molecule(field.run())


def test_an_unknown_wrapper_is_noticed():
    class Shifted(scf.hf.RHF):
        def energy_elec(self, *args):
            energy, repulsion = super().energy_elec(*args)
            return energy + 0.03, repulsion

    with pytest.warns(RuntimeWarning, match=r"leaves out \+0.030000 hartree of this Shifted"):
        sl.molecule(Shifted(system()).run())


def test_fractional_occupations_are_named():
    with pytest.warns(RuntimeWarning, match="fractional .* left out"):
        sl.molecule(scf.addons.smearing_(system().RHF(), sigma=0.1).run())


@pytest.mark.parametrize(
    ("restrict", "cause"),
    [
        (lambda active: active.fix_spin_(ss=0), "fix_spin_"),
        (lambda active: active.state_average_([0.5, 0.5]), "state average"),
        (lambda active: active.state_specific_(1), "excited state"),
        (lambda active: active.set(fcisolver=fci.direct_spin0.FCI(active.mol)), "even spins"),
    ],
)
def test_another_state_than_the_lowest_is_named(oxygen, restrict, cause):
    active = restrict(mcscf.CASCI(oxygen, 2, 2))
    with pytest.warns(RuntimeWarning, match=f"{cause}.* may lie below"):
        sl.molecule(active)
    with pytest.warns(RuntimeWarning, match=f"has the energy {active.run().e_tot:.6f}.*{cause}"):
        H = sl.molecule(active)
    assert sl.ground_energy(H) < active.e_tot - 0.01


def test_a_chosen_symmetry_is_named_and_a_harmless_constraint_is_not():
    field = system(symmetry="C2v").RHF().run()
    active = mcscf.CASCI(field, 4, 2).fix_spin_(ss=0).run()
    assert sl.ground_energy(active) == pytest.approx(active.e_tot, abs=1e-7)
    active = mcscf.CASCI(field, 4, 2)
    active.fcisolver.wfnsym = "B1"
    with pytest.warns(RuntimeWarning, match="wfnsym"):
        sl.molecule(active.run())


def test_several_roots_start_with_the_ground_state():
    active = system().RHF().PCM().run().CASCI(2, 2)
    active.fcisolver.nroots = 2
    assert sl.ground_energy(active.run()) == pytest.approx(np.min(active.e_tot), abs=1e-6)
