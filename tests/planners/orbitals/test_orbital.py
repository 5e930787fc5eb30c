import warnings
from dataclasses import replace
from functools import cache

import ffsim
import numpy as np
import pytest
from helpers import exact_value, random_vector
from pyscf import fci, gto, mcscf, scf
from qiskit import QuantumCircuit
from scipy.stats import binom

import shadowlab as sl
from shadowlab.models.chemistry.catalogue import shipped_path
from shadowlab.models.chemistry.fcidump import read_fcidump

METHODS = pytest.mark.parametrize("method", ["orbital", "basis_rotation"])
QUICK = {"orbital": {"effort": 0.15}, "basis_rotation": {}}
# Variance per shot of a plain implementation with Hartree-Fock and with CISD, and of ffsim's double factorization.
FIGURES = {
    ("H2", "6-31g"): (0.054, 0.0017, 1.18),
    ("H4", "sto-3g"): (0.174, 0.027, 0.601),
    ("LiH", "sto-3g"): (0.060, 0.0054, 0.607),
    ("H6", "sto-3g"): (0.430, 0.064, 1.23),
    ("BeH2", "sto-3g"): (0.281, 0.033, 1.36),
    ("H2O", "sto-3g"): (0.578, 0.178, 11.1),
}


@cache
def molecule(name, basis="sto-3g"):
    return (hamiltonian := sl.molecule(name, basis=basis)), sl.ground_state(hamiltonian)


@cache
def planned(name, basis="sto-3g", reference="hartree_fock"):
    return sl.plan(molecule(name, basis)[0], 100_000, "orbital", reference=reference, seed=1)


@pytest.mark.parametrize(("name", "basis"), FIGURES)
def test_variances_reach_the_known_figures(name, basis):
    (hamiltonian, state), figures = molecule(name, basis), FIGURES[name, basis]
    for reference, figure in zip(("hartree_fock", "ci"), figures, strict=False):
        plan = planned(name, basis, reference)
        error = sl.exact_error(plan, state)
        assert 100_000 * error.variance <= figure and abs(error.bias) <= plan.weights.residue < 1e-5
        assert plan.num_circuits <= 5 * hamiltonian.num_qubits // 2 and plan.shots == 100_000
    baseline = sl.plan(hamiltonian, 100_000, "basis_rotation", reference=state)
    assert 100_000 * sl.exact_error(baseline, state).variance == pytest.approx(figures[2], rel=0.02)


def circuit_mean(plan, vector):
    """The estimate's mean, from the circuits as Qiskit simulates them."""
    weights, outcomes, total = plan.weights, np.arange(len(vector), dtype=np.uint64), plan.weights.constant
    for k, setting in enumerate(plan.settings):
        own = slice(*weights.starts[k : k + 2])
        signs = 1.0 - 2 * (np.bitwise_count(outcomes[:, None] & weights.masks[own, 0]) % 2)
        total += setting.probabilities(vector) @ signs @ weights.values[own]
    return total


@METHODS
@pytest.mark.parametrize("name", ["H3", "H4"])
def test_the_weights_rebuild_the_hamiltonian_in_every_sector(method, name):
    integrals, rng = read_fcidump(shipped_path(name, "sto-3g")), np.random.default_rng(1)
    plan, n = sl.plan(molecule(name)[0], 1000, method, seed=1, **QUICK[method]), integrals.orbitals
    for electrons in (integrals.electrons, (1, 3)):
        amplitudes = rng.normal(size=ffsim.dims(n, electrons))
        amplitudes /= np.linalg.norm(amplitudes)
        energy = fci.direct_spin1.energy(integrals.one_body, integrals.two_body, amplitudes, n, electrons)
        vector = ffsim.qiskit.ffsim_vec_to_qiskit_vec(amplitudes.ravel(), n, electrons)
        assert (
            abs(circuit_mean(plan, vector) - energy - integrals.constant)
            <= plan.weights.residue + 1e-12
            < 1e-6
        )


@METHODS
@pytest.mark.parametrize(("shots", "most"), [(1, None), (3, None), (10_000, 2)])
def test_what_too_few_circuits_leave_out_is_in_the_bias_bound(method, shots, most):
    hamiltonian, state = molecule("H4")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sl.expectation(hamiltonian, state, shots, method, max_circuits=most, seed=1, **QUICK[method])
    assert most is None or "unmeasured" in str(caught[0].message)
    plan = result.data[0].plan
    assert (
        result.shots == shots
        and plan.num_circuits == (most or shots)
        and np.isfinite(result.interval()).all()
    )
    bias = circuit_mean(plan, state.data) - exact_value(hamiltonian, state)
    assert sl.exact_error(plan, state).bias == pytest.approx(bias) and 1e-6 < abs(bias) <= result.bias_bound


@pytest.mark.parametrize("shots", [1000, 100_000])
@pytest.mark.parametrize("reference", ["hartree_fock", "ci"])
def test_sampling_agrees_with_the_exact_error_and_intervals_cover(reference, shots, request):
    (hamiltonian, state), rng = molecule("H2", "6-31g"), np.random.default_rng(1)
    plan, repeats = planned("H2", "6-31g", reference), 400 if shots == 1000 else 150
    plan, truth = replace(plan, counts=plan.weights.share(shots)), exact_value(hamiltonian, state)
    results = [sl.estimate(sl.measure(plan, state, seed=rng)) for _ in range(repeats)]
    errors, exact = np.array([result.value for result in results]) - truth, sl.exact_error(plan, state)
    assert abs(errors.mean()) < 4 * exact.rmse / repeats**0.5
    assert abs((errors**2).mean() - exact.variance) < 4 * (errors**2).std() / repeats**0.5
    covered = sum(low <= truth <= high for low, high in (result.interval() for result in results))
    assert all(result.kept == 1 for result in results) and abs(errors).max() < sl.guarantee(plan)
    assert binom.ppf(1e-3, repeats, 0.92) <= covered
    if (reference, shots) == ("ci", 1000):
        # Not strict: the plan depends on the processor's rounding, and one miss in 400 decides the outcome.
        reason = "the reference is exact, so the doubt in it is nearly all of the interval, which is too wide"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=False))
    assert covered <= binom.isf(1e-3, repeats, 0.98)


@METHODS
def test_a_state_outside_the_sector(method):
    hamiltonian, vector = molecule("H2")[0], random_vector(np.random.default_rng(1), 4)
    inside = np.where(np.isin(np.arange(16), [0b0101, 0b0110, 0b1001, 0b1010]), vector, 0)
    share = np.linalg.norm(inside) ** 2
    with pytest.warns(RuntimeWarning, match="outside the plan's sector"):
        result = sl.expectation(hamiltonian, vector, 40_000, method, seed=1)
    assert abs(result.kept - share) < 4 * (share * (1 - share) / 40_000) ** 0.5
    assert abs(result.value - exact_value(hamiltonian, inside / share**0.5)) < 4 * result.stderr
    error = sl.exact_error(result.data[0].plan, vector)
    assert abs(result.value - exact_value(hamiltonian, vector) - error.bias) < 4 * result.stderr
    with warnings.catch_warnings(action="error"):
        result = sl.expectation(hamiltonian, vector, 40_000, method, postselect=False, seed=1)
    assert result.kept == 1 and abs(result.value - exact_value(hamiltonian, vector)) < 4 * result.stderr
    with pytest.warns(RuntimeWarning, match="no shot was discarded"):
        result = sl.expectation(hamiltonian, np.eye(16)[0b0111], 4000, method, seed=1)
    assert (
        result.kept == 0
        and abs(result.value - exact_value(hamiltonian, np.eye(16)[7])) < 4 * result.stderr + 1e-6
    )


def hydrogen_chain():
    return scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.8; H 0 0 2; H 0 0 2.8", verbose=0)).run()


INPUTS = {
    "open shell": lambda: sl.molecule("H3"),
    "triplet": lambda: sl.molecule("H4", spin=2),
    "frozen core": lambda: sl.molecule("LiH", frozen_core=True),
    "fcidump": lambda: sl.molecule(shipped_path("HeH+", "6-31g")),
    "hubbard": lambda: sl.hubbard(4, electrons=4),
    "attractive hubbard": lambda: sl.hubbard(3, interaction=-2.0, electrons=(2, 1)),
    "hubbard at any filling": lambda: sl.hubbard(3),
    "free": lambda: sl.hubbard(3, interaction=0.0),
    "one site": lambda: sl.hubbard(1, chemical_potential=1.0),
    "empty": lambda: sl.hubbard(2, electrons=0),
    "bare": lambda: sl.molecule("H2").to_qiskit(),
    "in millihartree": lambda: sl.molecule("H2") * 1000.0,
}


@pytest.mark.parametrize("reference", ["hartree_fock", "ci"])
@METHODS
@pytest.mark.parametrize("name", INPUTS)
def test_inputs(name, method, reference):
    observable = INPUTS[name]()
    energy = sl.ground_energy(observable)
    result = sl.expectation(
        observable, sl.ground_state(observable), 20_000, method, reference=reference, seed=1, **QUICK[method]
    )
    assert abs(result.value - energy) <= 4 * result.stderr + 1e-6 and result.kept == 1
    assert result.bias_bound < 1e-5 * max(abs(energy), 1) and result.stderr < 0.04 * max(abs(energy), 1)


def test_other_libraries_objects_are_observables():
    from openfermion import InteractionOperator
    from openfermion.chem.molecular_data import spinorb_from_spatial

    field = hydrogen_chain()
    active, data = mcscf.CASCI(field, 2, 2).run(), ffsim.MolecularData.from_scf(field)
    energy, own = fci.FCI(field).kernel()[0], data.hamiltonian
    one, two = spinorb_from_spatial(own.one_body_tensor, own.two_body_tensor.transpose(0, 2, 3, 1))
    whole = sl.ground_state(sl.molecule(field))
    for item, state, expected in [
        (field, whole, energy),
        (active, sl.ground_state(sl.molecule(active)), active.e_tot),
        (own, whole, energy),
        (InteractionOperator(own.constant, one, two / 2), whole, energy),
    ]:
        result = sl.expectation(item, state, 20_000, "orbital", effort=0.15, seed=1)
        assert abs(result.value - expected) < 4 * result.stderr < 0.02
    assert sl.plan(own, 100, "basis_rotation", electrons=(3, 1)).weights.electrons == [3, 1]


@METHODS
@pytest.mark.parametrize(
    ("observable", "cause"),
    [
        (sl.molecule("H2", encoding="bk"), "its encoding is 'bk'"),
        (sl.molecule("H4", encoding="parity").to_qiskit(), "does not fit"),
        (sl.molecule("H4", reduction="parity"), "tapered"),
        (sl.heisenberg(4), "does not fit"),
        ({"ZZZ": 1.0}, "3 qubits"),
    ],
)
def test_other_operators_are_refused_with_a_way_out(method, observable, cause):
    with pytest.raises(ValueError, match=f"{cause}.*encoding='jw'.*method='optimal'"):
        sl.plan(observable, 100, method)


def test_guessed_electrons_never_discard_a_shot():
    cation = sl.molecule("HeH+", basis="6-31g")
    for options, selected in (({}, None), ({"electrons": 2}, [1, 1])):
        assert sl.plan(cation.to_qiskit(), 100, "basis_rotation", **options).weights.electrons == selected
    with pytest.raises(ValueError, match=r"pass electrons=\(1, 1\)"):
        sl.plan(cation, 100, "orbital", reference=sl.ground_state(cation), electrons=4)


def test_the_simulator_stays_inside_the_sector_on_40_qubits():
    hamiltonian, circuit = sl.hubbard(20, electrons=(2, 1)), QuantumCircuit(40)
    circuit.x([0, 1, 20])
    result = sl.expectation(hamiltonian, circuit, 2000, "basis_rotation", seed=1)
    assert abs(result.value - 4) < 4 * result.stderr  # one doubly occupied site


def test_a_precision_is_reached_with_one_search():
    hamiltonian, state = molecule("H2")
    result = sl.expectation(hamiltonian, state, precision=1e-3, method="orbital", seed=1)
    assert result.stderr <= 1e-3 and abs(result.value - exact_value(hamiltonian, state)) < 4e-3
    assert len(result.data) > 1 and len({id(data.plan.weights) for data in result.data}) == 1


def test_the_same_seed_gives_the_same_plan_and_a_damaged_one_is_refused(tmp_path):
    first, again = (sl.plan(molecule("H2")[0], 100, "orbital", seed=1) for _ in range(2))
    assert first.settings == again.settings and np.array_equal(first.weights.values, again.weights.values)
    for change in ({"means": np.zeros(1)}, {"electrons": [9, 1]}, {"starts": first.weights.starts[::-1]}):
        replace(first, weights=replace(first.weights, **change)).save(tmp_path / "plan")
        with pytest.raises(sl.FileFormatError, match="damaged"):
            sl.load(tmp_path / "plan")
