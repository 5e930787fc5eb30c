"""Every planner takes every kind of reference, a name means one state, and every method takes electrons."""

from functools import cache

import numpy as np
import pytest
from pyscf import ci, gto, scf
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import shadowlab as sl
from shadowlab.models.fermions.sector_hamiltonian import energy_of
from shadowlab.planners.references.basis_states import sparse_means
from shadowlab.planners.references.reference import as_reference
from shadowlab.planners.registry import FERMIONIC_METHODS, PLANNERS

H2, DIMER = sl.molecule("H2"), sl.hubbard(2, electrons=2)
QUICK = {
    "optimal": {"effort": 0.2},
    "orbital": {"effort": 0.1},
    "tilted": {"effort": 0.1},
    "basis_rotation": {},
}


def determinant():
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    return circuit


@cache
def shots_of(method, mitigated=False):
    how = {"backend": "fake_manila", "mitigation": ["extrapolation"]} if mitigated else {}
    return sl.measure(sl.plan(H2, 3000, method, seed=1), determinant(), seed=1, **how)


KINDS = {
    **{name: lambda name=name: name for name in ("auto", "hartree_fock", "ci", "correlated")},
    "none": lambda: None,
    "vector": lambda: sl.ground_state(H2),
    "circuit": determinant,
    "chain": lambda: sl.ground_state(H2, bond_dimension=4),
    "hamiltonian": lambda: H2,
    "pauli shots": lambda: shots_of("shadows"),
    "mitigated shots": lambda: shots_of("ldf", mitigated=True),
    "other shots": lambda: [shots_of("basis_rotation"), shots_of("sic_povm")],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", QUICK)
def test_every_planner_takes_every_kind(method, kind):
    reference = KINDS[kind]()
    plan = sl.plan(DIMER, 10_000, method, reference=reference, seed=1, **QUICK[method])
    error = sl.exact_error(plan, sl.ground_state(DIMER))
    assert abs(error.bias) < 1e-4 and error.rmse < 0.15
    assert sl.plan([DIMER, H2], 1000, method, reference=reference, seed=1, **QUICK[method]).shots == 1000


@pytest.mark.parametrize("method", QUICK)
def test_shots_that_cannot_inform_count_as_auto(method):
    first, second = (
        sl.plan(H2, 1000, method, reference=reference, seed=1, **QUICK[method])
        for reference in ("auto", KINDS["other shots"]())
    )
    assert first.settings == second.settings and np.array_equal(first.counts, second.counts)


def test_a_mitigated_run_informs_by_its_first_stage():
    data = shots_of("ldf", mitigated=True)
    (learnt,) = as_reference(H2, data).history
    assert learnt.shots == data.counts[data.plan.stages.rows[:, 0] == 0].sum() < data.shots
    assert sl.plan(H2, 1000, reference=data, seed=1).info["reference"] == "shots"


def energies(hamiltonian, name):
    """The guess's energy, as the planners of Pauli strings and those of rotations see it."""
    reference = as_reference(hamiltonian, name)
    on_strings = hamiltonian.constant + hamiltonian.coeffs @ sparse_means(
        hamiltonian.x, hamiltonian.z, reference.state
    )
    _, fermions, state = reference.in_sector(None)
    return [on_strings, energy_of(fermions.integrals, state or fermions.state("hartree_fock"))]


def test_names_are_the_states_that_pyscf_means():
    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.8; H 0 0 2; H 0 0 2.9", verbose=0)).run()
    hamiltonian = sl.molecule(field)
    expected = {
        "hartree_fock": field.e_tot,
        "ci": ci.CISD(field).run().e_tot,
        "correlated": sl.ground_energy(hamiltonian),
    }
    for name, energy in expected.items():
        assert energies(hamiltonian, name) == pytest.approx([energy, energy], abs=1e-6)


def test_hartree_fock_of_a_lattice_is_made_of_waves():
    hops = 2 * np.linalg.eigvalsh(-np.eye(4, k=1) - np.eye(4, k=-1))[:2].sum()
    assert energies(sl.hubbard(4, electrons=4), "hartree_fock") == pytest.approx([hops + 4, hops + 4])


@pytest.mark.parametrize("method", PLANNERS)
def test_every_method_takes_electrons_and_saves_them(method, tmp_path):
    assert sl.method_options(method)["electrons"] is None
    sl.plan(H2.to_qiskit(), 200, method, electrons=2, seed=1).save(tmp_path / "plan")
    plan = sl.load(tmp_path / "plan")
    assert plan.observable.metadata["sector"] == H2.metadata["sector"]
    assert method not in FERMIONIC_METHODS or plan.weights.electrons == [1, 1]


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity", "jkmn"])
def test_electrons_give_a_lattice_the_sector_of_its_encoding(encoding):
    model, told = (sl.hubbard(3, encoding=encoding, electrons=numbers) for numbers in (None, (2, 1)))
    assert sl.plan(model, 100, "ldf", electrons=(2, 1)).observable.metadata == told.metadata
    many = sl.plan(["IIIIIZ", model], 100, "ldf", electrons=(2, 1)).observables
    assert many[1].metadata["sector"] == told.metadata["sector"] and "sector" not in model.metadata


def test_electrons_steer_the_default_guess():
    cation = sl.molecule("HeH+", basis="6-31g")
    told, own = sl.plan(cation.to_qiskit(), 1000, electrons=2, seed=1), sl.plan(cation, 1000, seed=1)
    state = sl.ground_state(cation)
    assert sl.exact_error(told, state).rmse == pytest.approx(sl.exact_error(own, state).rmse, rel=0.02)


def test_electrons_allow_post_selection():
    how = {"backend": "fake_manila", "mitigation": ["postselection"], "seed": 1}
    told = sl.expectation(H2.to_qiskit(), determinant(), 4000, "ldf", electrons=2, **how)
    assert told.kept < 1 and told.value == pytest.approx(
        sl.expectation(H2, determinant(), 4000, "ldf", **how).value
    )


@pytest.mark.parametrize("method", ["adaptive", "aequo", "adaptive_povm"])
def test_adaptive_methods_take_electrons(method):
    result = sl.expectation(H2.to_qiskit(), determinant(), 1000, method, electrons=2, seed=1)
    assert result.data[0].plan.observable.metadata["sector"] == H2.metadata["sector"]


@pytest.mark.parametrize(
    ("observable", "electrons", "cause"),
    [
        (sl.ising(3), 2, "3 qubits"),
        (sl.ising(4), 2, "changes the electrons of one spin"),
        (sl.molecule("H4", encoding="parity").to_qiskit(), 4, "changes the electrons of one spin"),
        (sl.molecule("H4", reduction="parity"), 2, "tapered"),
        (H2, 5, "electrons"),
    ],
)
def test_electrons_that_do_not_fit_are_refused(observable, electrons, cause):
    with pytest.raises(ValueError, match=cause):
        sl.plan(observable, 100, "ldf", electrons=electrons)


@pytest.mark.parametrize("method", ["optimal", "orbital"])
def test_the_estimator_takes_electrons(method):
    pub = determinant(), [H2.to_qiskit(), DIMER.to_qiskit()]
    found = sl.Estimator(method=method, electrons=2, seed=1).run([pub], precision=0.05).result()[0].data
    exact = [Statevector(determinant()).expectation_value(each).real for each in pub[1]]
    assert (abs(found.evs - exact) <= 4 * found.stds + 1e-6).all()
