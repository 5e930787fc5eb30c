from functools import cache, reduce

import numba
import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector

import shadowlab as sl
from shadowlab.lab.comparison.benchmark_set import BENCHMARKS

ENCODINGS = ("jw", "bk", "parity")
# RMSE in mHa at 1000 shots of a plain implementation of the method, without ghosts: the floor for ours.
# Pauli bases in the three encodings, and then entangling settings; first for "auto", then for "ci".
FLOORS = {
    "H2": ((11.4, 11.4, 11.4, 11.8), (11.2, 11.2, 11.2, 11.2)),
    "H2 6-31G": ((36.1, 25.8, 25.9, 16.5), (33.1, 21.7, 21.5, 13.9)),
    "LiH": ((23.5, 27.2, 23.7, 12.3), (20.8, 23.4, 19.4, 9.1)),
    "BeH2": ((51.3, 58.0, 46.2, 20.2), (48.8, 50.2, 40.1, 15.4)),
    "H2O": ((93.6, 133.1, 98.4, 43.8), (85.4, 104.3, 85.4, 26.6)),
    "NH3": ((125.1, 114.4, 126.7, 53.7), (125.7, 105.8, 119.1, 36.7)),
}


@cache
def molecule(name, basis="sto-3g"):
    hamiltonian = sl.molecule(name, basis=basis)
    return hamiltonian, sl.ground_state(hamiltonian)


def squared_error(plan, state):
    return sl.exact_error(plan, state).rmse ** 2


def check_by_sampling(plan, state, repeats):
    """Sampled errors have the exact mean and spread. Returns the share of 95% intervals that cover."""
    exact, truth, rng = (
        sl.exact_error(plan, state),
        exact_value(plan.observable, state),
        np.random.default_rng(1),
    )
    results = [sl.estimate(sl.measure(plan, state, seed=rng)) for _ in range(repeats)]
    errors = np.array([result.value - truth for result in results])
    assert abs(errors.mean() - exact.bias) < 4 * (exact.variance / repeats) ** 0.5
    assert abs((errors**2).mean() - exact.rmse**2) < 4 * (errors**2).std() / repeats**0.5
    return np.mean([low <= truth <= high for low, high in (result.interval(0.95) for result in results)])


@pytest.mark.parametrize("entangling", [False, True])
@pytest.mark.parametrize("reference", ["auto", "ci"])
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmark_files_reach_the_floor(benchmark_file, name, encoding, reference, entangling):
    hamiltonian = benchmark_file(name, encoding)
    plan = sl.plan(hamiltonian, 1000, reference=reference, entangling=entangling, seed=1)
    floor = FLOORS[name][reference == "ci"][3 if entangling else ENCODINGS.index(encoding)]
    assert 1000 * sl.exact_error(plan, sl.ground_state(hamiltonian)).rmse <= 1.03 * floor


@pytest.mark.parametrize("entangling", [False, True])
@pytest.mark.parametrize("reference", ["auto", "ci"])
def test_built_in_hydrogen_reaches_the_floor_and_sampling_agrees(reference, entangling):
    hamiltonian, state = molecule("H2", "6-31g")
    plan = sl.plan(hamiltonian, 1000, reference=reference, entangling=entangling, seed=1)
    assert plan.method == "optimal" and plan.shots == 1000 and plan.two_qubit_gates.any() == entangling
    assert (
        1000 * sl.exact_error(plan, state).rmse
        <= 1.03 * FLOORS["H2 6-31G"][reference == "ci"][3 * entangling]
    )
    assert check_by_sampling(plan, state, 500) >= 0.92


def test_the_default_still_trusts_its_guess_on_a_stretched_molecule():
    hamiltonian = sl.molecule("H 0 0 0; H 0 0 1.5; H 0 0 3; H 0 0 4.5")
    state, plan = sl.ground_state(hamiltonian), sl.plan(hamiltonian, 1000, effort=0.3, seed=1)
    assert plan.info["reference"] == "auto"
    assert squared_error(plan, state) < squared_error(sl.plan(hamiltonian, 1000, "shadow_grouping"), state)


@pytest.mark.parametrize("shots", [1, 2, 5, 30])
@pytest.mark.parametrize("reference", ["auto", "ci"])
def test_a_tiny_budget_still_reads_the_large_quiet_terms(reference, shots):
    hamiltonian = molecule("H2", "6-31g")[0]
    plan = sl.plan(hamiltonian, shots, reference=reference, effort=0.2, seed=1)
    assert plan.hits[abs(hamiltonian.coeffs) > 0.2].all()


def test_ghosts_gain_more_than_a_tenth():
    hamiltonian, state = molecule("H2", "6-31g")
    haunted, plain = (sl.plan(hamiltonian, 1000, ghosts=ghosts, seed=1) for ghosts in (True, False))
    assert squared_error(haunted, state) < 0.9 * squared_error(plain, state)


@pytest.mark.parametrize("entangling", [False, True])
def test_a_wrong_reference_costs_variance_but_no_bias(entangling):
    hamiltonian, state = molecule("H2", "6-31g")
    wrong, right = (
        sl.plan(hamiltonian, 2000, reference=reference, entangling=entangling, effort=0.3, seed=1)
        for reference in (np.eye(256)[0b10100110], state)
    )
    assert abs(sl.exact_error(wrong, state).bias) < 1e-12
    assert squared_error(wrong, state) > squared_error(right, state)
    assert check_by_sampling(wrong, state, 500) >= 0.92


SAFETY_CASES = {
    "LiH": lambda: molecule("LiH")[0],
    "H2 6-31G": lambda: molecule("H2", "6-31g")[0],
    **{f"Ising {field}": lambda field=field: sl.ising(10, field=field) for field in (0.3, 0.7, 1.0, 3.0)},
    "Heisenberg": lambda: sl.heisenberg(10),
    "XXZ in a field": lambda: sl.heisenberg(8, anisotropy=2.0, field=0.5),
    "Hubbard": lambda: sl.hubbard(4),
    "light random sum": lambda: random_hamiltonian(np.random.default_rng(1), 200, 8, idle=0.6),
    "heavy random sum": lambda: random_hamiltonian(np.random.default_rng(2), 40, 6, idle=0.25),
}


@pytest.mark.parametrize("case", SAFETY_CASES)
def test_the_default_is_never_much_worse_than_shadow_grouping(case):
    hamiltonian, rng = SAFETY_CASES[case](), np.random.default_rng(3)
    width = hamiltonian.num_qubits
    ours, theirs = sl.plan(hamiltonian, 1000, seed=1), sl.plan(hamiltonian, 1000, "shadow_grouping")
    products = [reduce(np.kron, [random_vector(rng, 1) for _ in range(width)]) for _ in range(3)]
    for state in (sl.ground_state(hamiltonian), random_vector(rng, width), *products):
        assert squared_error(ours, state) <= 1.1 * squared_error(theirs, state)


@pytest.mark.parametrize("name", ["LiH", "H2O"])
def test_as_few_circuits_as_ldf_still_beat_shadow_grouping(name):
    hamiltonian, state = molecule(name)
    most = sl.plan(hamiltonian, 10_000, "ldf", allocation="equal", seed=1).num_circuits
    plan = sl.plan(hamiltonian, 1000, max_circuits=most, effort=0.5, seed=1)
    assert plan.num_circuits <= most and plan.hits.all()
    assert squared_error(plan, state) < squared_error(sl.plan(hamiltonian, 1000, "shadow_grouping"), state)


def test_tiny_terms_do_not_stall_the_exchange_of_capped_circuits():
    hamiltonian, state = molecule("LiH")
    rng = np.random.default_rng(1)
    hamiltonian += sl.Hamiltonian({"".join(rng.choice(list("XYZ"), 12)): 1e-9 for _ in range(5)})
    most = sl.plan(hamiltonian, 10_000, "ldf", allocation="equal", seed=1).num_circuits
    plan = sl.plan(hamiltonian, 1000, max_circuits=most, effort=0.5, seed=1)
    assert (
        squared_error(plan, state) < squared_error(sl.plan(hamiltonian, 1000, "shadow_grouping"), state) / 2
    )


def test_too_few_circuits_leave_the_smallest_terms_in_the_bias_bound():
    plan = sl.plan({"X": 1.0, "Y": 0.1, "Z": 2.0}, 100, max_circuits=2, seed=1)
    assert plan.num_circuits == 2 and sl.estimate(sl.measure(plan, [1, 0], seed=1)).bias_bound == 0.1


def test_a_cap_on_gates_is_kept_and_more_gates_help():
    hamiltonian, state = molecule("H2", "6-31g")
    errors = []
    for cap in (0, 3):
        plan = sl.plan(hamiltonian, 1000, entangling=True, max_two_qubit_gates=cap, effort=0.3, seed=1)
        assert plan.two_qubit_gates.max() == cap
        errors.append(squared_error(plan, state))
    assert errors[1] < errors[0]


def test_earlier_shots_serve_as_the_reference():
    hamiltonian, state = sl.Hamiltonian({"ZI": 1.0, "IZ": -1.0, "XI": 1.0}), np.array([1, 0, 0, 1]) / 2**0.5
    blind = sl.plan(hamiltonian, 2000, reference=None, seed=1)
    informed = sl.plan(hamiltonian, 2000, reference=sl.measure(blind, state, seed=1), seed=1)
    assert squared_error(informed, state) < 0.7 * squared_error(blind, state)


def test_the_search_comes_close_to_the_certified_bound():
    hamiltonian, state = molecule("H4")
    bound = sl.variance_lower_bound(hamiltonian, state, doubt=1e-3)
    plan = sl.plan(hamiltonian, 100_000, reference=state, doubt=1e-3, seed=1)
    # The bound is for the state with a share of white noise, in which the terms are uncorrelated.
    weights = plan.weights
    variance = (
        0.999 * sl.exact_error(plan, state).variance
        + 1e-3 * (weights.values**2 / plan.counts[weights.settings]).sum()
    )
    assert bound <= 100_000 * variance <= 1.05 * bound


def test_the_bound_for_a_mixed_state_is_the_textbook_one():
    assert np.isclose(sl.variance_lower_bound({"X": 3.0, "Y": -4.0, "Z": 1.0}, None), 64, rtol=0.01)


def test_more_than_64_qubits_and_no_statevector():
    plan = sl.plan(sl.ising(130, field=0.3), 500, effort=0.3, seed=1)
    assert plan.info["reference"] == "auto" and plan.hits.all()
    assert np.allclose(np.bincount(plan.weights.terms, plan.weights.values), plan.observable.coeffs)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_do_not_matter(scale):
    hamiltonian, state = molecule("H2")
    errors = [
        sl.exact_error(sl.plan(hamiltonian * factor, 1000, seed=1), state).rmse / factor
        for factor in (1.0, scale)
    ]
    assert np.isclose(*errors, rtol=0.01)


def test_threads_do_not_change_a_seeded_plan(monkeypatch):
    hamiltonian, plans = molecule("H2O")[0], []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        plans.append(sl.plan(hamiltonian, 300, effort=0.1, seed=1))
    assert plans[0].settings == plans[1].settings and np.array_equal(
        plans[0].weights.values, plans[1].weights.values
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "hf"}, "Unknown reference 'hf'"),
        ({"reference": [1, 0]}, "acts on 2 qubits, but the state has 1"),
        ({"reference": []}, "vector of 2ⁿ amplitudes"),
        ({"max_circuits": 0}, "max_circuits must be at least 1"),
        ({"max_two_qubit_gates": 2}, "needs entangling=True"),
        ({"doubt": 0}, "doubt must be above 0"),
        ({"effort": -1}, "effort must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sl.plan({"ZZ": 1.0, "XI": 1.0}, 10, **options)
