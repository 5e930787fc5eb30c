"""Disjoint groups against a colouring of Qiskit's conflict graph, and entangling plans end to end."""

import tracemalloc

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from qiskit.quantum_info import PauliList

import shadowlab as sl
from shadowlab.planners.groups.disjoint import degrees

METHODS = ["ldf", "sorted_insertion"]


def slow_groups(conflicts, rank):
    groups = np.full(len(rank), -1)
    for j in np.argsort(-rank, kind="stable"):
        groups[j] = min(set(range(len(rank))) - set(groups[conflicts[j]]))
    return groups


@pytest.mark.parametrize("entangling", [False, True])
@pytest.mark.parametrize(("width", "idle"), [(1, 0.1), (6, 0.4), (70, 0.9)])
def test_groups_are_the_greedy_colouring(width, idle, entangling):
    hamiltonian = random_hamiltonian(np.random.default_rng(width), 150, width, idle)
    conflicts = np.zeros((hamiltonian.num_terms,) * 2, dtype=bool)
    for i, j in PauliList(hamiltonian.labels).noncommutation_graph(not entangling).edge_list():
        conflicts[i, j] = conflicts[j, i] = True
    assert np.array_equal(degrees(hamiltonian, entangling), conflicts.sum(axis=1))
    for method, rank in zip(METHODS, (conflicts.sum(axis=1), abs(hamiltonian.coeffs)), strict=True):
        plan = sl.plan(hamiltonian, 1000, method, seed=1, entangling=entangling)
        assert np.array_equal(plan.distribution.groups, slow_groups(conflicts, rank))
        counted = plan.distribution.counted(plan, plan.readout, hamiltonian.x, hamiltonian.z)
        assert sorted(plan.readout.terms[counted]) == list(range(hamiltonian.num_terms))


@pytest.mark.parametrize(
    ("method", "allocation", "hits"),
    [
        ("ldf", "weighted", [700, 700, 500]),
        ("sorted_insertion", "weighted", [600] * 3),
        ("ldf", "equal", [600] * 3),
    ],
)
def test_shots_follow_the_groups_norms(method, allocation, hits):
    plan = sl.plan({"ZI": 3.0, "IZ": -4.0, "XX": 5.0}, 1200, method, seed=1, allocation=allocation)
    assert plan.hits.tolist() == hits


@pytest.mark.parametrize("allocation", ["weighted", "equal"])
@pytest.mark.parametrize("method", METHODS)
def test_every_group_gets_a_shot_as_soon_as_the_budget_allows(method, allocation):
    hamiltonian = sl.molecule("LiH")
    groups = sl.plan(hamiltonian, 1, method).info["num_groups"]
    for shots in (1, groups - 1, groups, groups + 1, 1000, 10**9):
        plan = sl.plan(hamiltonian, shots, method, seed=shots, allocation=allocation)
        assert plan.shots == shots and (len(plan.settings) == groups) == (shots >= groups)


def test_the_weighted_estimator_is_unbiased_with_fewer_shots_than_groups():
    rng = np.random.default_rng(1)
    hamiltonian, state = random_hamiltonian(rng, 25, 3), random_vector(rng, 3)
    plans = [sl.plan(hamiltonian, 4, "ldf", seed=rng) for _ in range(400)]
    biases = np.array([sl.exact_error(plan, state, estimator="weighted").bias for plan in plans])
    assert plans[0].info["num_groups"] > 4 and abs(biases.mean()) < 4 * biases.std() / 20


@pytest.mark.parametrize("cap", [0, 1, 3, None])
@pytest.mark.parametrize("method", [*METHODS, "shadow_grouping"])
def test_entangling_plans_keep_their_cap_and_find_the_value(method, cap):
    rng = np.random.default_rng(2)
    hamiltonian, state = random_hamiltonian(rng, 60, 5, idle=0.25), random_vector(rng, 5)
    plan = sl.plan(hamiltonian, 5000, method, seed=1, entangling=True, max_two_qubit_gates=cap)
    most, error = plan.two_qubit_gates.max(), sl.exact_error(plan, state)
    assert (most > 3 if cap is None else most == cap) and plan.shots == 5000 and plan.hits.all()
    result = sl.estimate(sl.measure(plan, state, seed=1))
    assert error.bias == 0 and abs(result.value - exact_value(hamiltonian, state)) < 4 * error.rmse


@pytest.mark.parametrize("entangling", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_memory_is_linear_in_the_terms(method, entangling):
    hamiltonian = random_hamiltonian(np.random.default_rng(3), 16_000, 30, idle=0.75)
    sl.plan({"X": 1.0}, 1, method, entangling=entangling)  # compiling takes memory too
    tracemalloc.start()
    try:
        plan = sl.plan(hamiltonian, 100_000, method, seed=1, entangling=entangling)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert plan.hits.all() and peak < 16_000**2 / 8  # less than one bit per pair


def test_an_unknown_allocation_is_refused():
    with pytest.raises(ValueError, match="weighted, equal"):
        sl.plan({"Z": 1.0}, 10, "ldf", allocation="even")


# Table 4 of Wu et al., arXiv:2105.13091: the variance of one shot of LDF, for jw, bk and parity.
PUBLISHED = {
    "H2": (0.402, 0.193, 0.193),
    "H2 6-31G": (22.3, 38.4, 38.0),
    "LiH": (54.2, 75.5, 85.8),
    "BeH2": (135, 197, 239),
    "H2O": (1040, 2090, 2670),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_ldf_has_the_published_variance(benchmark_file, name):
    for encoding, expected in zip(("jw", "bk", "parity"), PUBLISHED[name], strict=True):
        hamiltonian = benchmark_file(name, encoding)
        variance = sl.single_shot_variance(hamiltonian, sl.ground_state(hamiltonian), "ldf")
        assert variance == pytest.approx(expected, rel=0.01)


def test_many_terms_and_groups_keep_their_colouring():
    # More terms than are transposed at once, and more groups than the first few rooms for their bases hold.
    hamiltonian = random_hamiltonian(np.random.default_rng(3), 5000, 12, 0.4)
    x, z = hamiltonian.x[:, 0], hamiltonian.z[:, 0]
    conflicts = np.array([(x & own_z) != (z & own_x) for own_x, own_z in zip(x, z, strict=True)])
    assert len(x) > 4096 and np.array_equal(degrees(hamiltonian, False), conflicts.sum(axis=1))
    expected = np.full(len(x), -1)
    for j in np.argsort(-conflicts.sum(axis=1), kind="stable"):
        expected[j] = np.bincount(expected[conflicts[j]] + 1, minlength=len(x) + 1)[1:].argmin()
    assert expected.max() > 500
    assert np.array_equal(sl.plan(hamiltonian, 1, "ldf", seed=1).distribution.groups, expected)


def test_ldf_holds_no_array_with_a_byte_for_each_term_and_qubit():
    hamiltonian = random_hamiltonian(np.random.default_rng(4), 20_000, 64, 0.9)
    sl.plan(hamiltonian.select(np.arange(hamiltonian.num_terms) < 10), 1, "ldf")  # loads the kernels
    tracemalloc.start()
    try:
        sl.plan(hamiltonian, 10**6, "ldf", seed=1)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 64 * hamiltonian.num_terms + 64 * 4096
