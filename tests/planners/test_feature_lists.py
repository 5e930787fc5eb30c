"""Lists for the planners of features, against dense algebra and exact outcome probabilities."""

from dataclasses import replace
from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from helpers import exact_value, random_vector

import shadowlab as sl
from shadowlab.models.chemistry.integrals import Integrals
from shadowlab.models.encodings import encode
from shadowlab.models.fermions.jordan_wigner import NotFermionicError
from shadowlab.planners.orbitals import lists
from shadowlab.planners.orbitals.problem import Problem
from shadowlab.protocols.planned import rescaled

QUICK = {"orbital": {"effort": 0.2}, "basis_rotation": {}}
FERMIONIC = pytest.mark.parametrize("method", QUICK)


def moments(plan, vector):
    """Each estimate's mean and variance, from the circuits as Qiskit simulates them."""
    weights, outcomes = plan.weights, np.arange(len(vector), dtype=np.uint64)
    means, variances = weights.constant.copy(), 0.0
    for k, setting in enumerate(plan.settings):
        own, chances = slice(*weights.starts[k : k + 2]), setting.probabilities(vector)
        values = (
            1.0 - 2 * (np.bitwise_count(outcomes[:, None] & weights.masks[own, 0]) % 2)
        ) @ weights.values[own]
        means += chances @ values
        variances += chances @ (values - chances @ values) ** 2 / plan.counts[k]
    return means, variances


def assert_unbiased(plan):
    vector = random_vector(np.random.default_rng(1), plan.num_qubits)
    exact = np.array([exact_value(member, vector) for member in plan.observables])
    assert (abs(moments(plan, vector)[0] - exact) <= plan.weights.residue + 1e-10).all()
    assert plan.weights.residue.max() < 1e-5


def bare(n, one_body=0.0, two_body=0.0):
    return encode(
        Integrals(0.0, one_body + np.zeros((n, n)), two_body + np.zeros((n,) * 4), (0, 0)), "jw"
    ).to_qiskit()


def correlations(n):
    """Products of occupations, and hops, for every pair of orbitals."""
    found = []
    for p, q in combinations_with_replacement(range(n), 2):
        one, two = np.zeros((n, n)), np.zeros((n,) * 4)
        one[p, q] = one[q, p] = two[p, p, q, q] = two[q, q, p, p] = 1
        found += [bare(n, two_body=two), bare(n, one)]
    return found


@cache
def geometries():
    return [
        sl.molecule("; ".join(f"H 0 0 {step * i}" for i in range(4))) for step in (0.8, 0.9, 1.0, 1.1, 1.2)
    ]


def test_orbital_needs_three_times_fewer_shots_for_five_geometries():
    state = sl.ground_state(geometries()[2])
    rotated, upright = (sl.plan(geometries(), 100_000, name, seed=1) for name in ("orbital", "optimal"))
    assert_unbiased(rotated)
    theirs = sum(error.variance for error in sl.exact_error(upright, state))
    assert 3 * moments(rotated, state.data)[1].sum() < theirs


def test_a_member_of_a_nearly_parallel_list_reads_alone_as_it_does_in_the_list():
    steps = (1.0, 1.01, 1.02, 1.03, 1.04)
    close = [sl.molecule("; ".join(f"H 0 0 {step * i}" for i in range(4))) for step in steps]
    data = sl.expectation(close, sl.ground_state(close[2]), 100_000, "orbital", seed=1).data
    for member, listed in zip(close, sl.estimate(data), strict=True):
        alone = sl.estimate(data, member)
        assert (alone.value, alone.stderr) == pytest.approx((listed.value, listed.stderr), abs=1e-10)


DIPOLE = bare(3, np.arange(9.0).reshape(3, 3) + np.arange(9.0).reshape(3, 3).T)
NUMBER = bare(3, np.eye(3))
LISTS = {
    "one": [sl.molecule("H3")],
    "mixed": [{"IIIIII": 2.0}, DIPOLE, sl.molecule("H3"), NUMBER],
    "many": [sl.hubbard(3), *correlations(3), {"IIIIII": 2.0}],
    "no energy": correlations(3),
    "one body": correlations(3)[1::2],
    "dependent": [NUMBER, DIPOLE, 2 * DIPOLE + NUMBER],
    "number": [NUMBER, {"IIIIII": 2.0}],
    "one orbital": [sl.hubbard(1), bare(1, 1.0)],
}


@FERMIONIC
@pytest.mark.parametrize("name", LISTS)
def test_the_weights_rebuild_every_member(method, name, tmp_path):
    sl.plan(LISTS[name], 10_000, method, seed=1, **QUICK[method]).save(tmp_path / "plan")
    plan = sl.load(tmp_path / "plan")
    assert plan.shots == 10_000 and plan.weights.values.shape[1] == len(LISTS[name])
    assert_unbiased(plan)


@pytest.mark.parametrize(
    "others", [[100 * correlations(3)[0]], [10 * each for each in correlations(3)[::2]]], ids=["one", "many"]
)
def test_large_members_that_one_rotation_reads_leave_the_energy_readable(others):
    plan = sl.plan([sl.molecule("H3"), *others], 100_000, "orbital", effort=0.3, seed=1)
    assert_unbiased(plan)
    assert plan.weights.stderrs(100_000)[0] < 0.02


def test_a_long_list_is_searched_as_a_few_targets(monkeypatch):
    problem = Problem(sl.plan(LISTS["many"], 100, "basis_rotation").observables, "auto", True)
    assert len(lists.Targets(problem).searched) == 3
    monkeypatch.setattr(lists, "_MOST_SOLVED_ORBITALS", 2)
    assert len(lists.Targets(problem).searched) > 3
    assert_unbiased(sl.plan(LISTS["many"], 10_000, "orbital", effort=0.1, seed=1))


def test_basis_rotation_reads_all_occupations_together():
    assert sl.plan(correlations(4)[::2], 1000, "basis_rotation").num_circuits <= 2


@FERMIONIC
def test_a_cap_on_circuits_leaves_a_bound_and_a_warning(method):
    with pytest.warns(RuntimeWarning, match=r"part of observable \d"):
        plan = sl.plan(geometries(), 10_000, method, max_circuits=2, seed=1, **QUICK[method])
    vector = sl.ground_state(geometries()[0]).data
    bias = moments(plan, vector)[0] - [exact_value(member, vector) for member in geometries()]
    assert plan.num_circuits == 2 and (abs(bias) <= plan.weights.residue).all()


@FERMIONIC
def test_a_member_without_integrals_is_named(method):
    with pytest.raises(NotFermionicError, match="Observable flip: Orbital rotations cannot"):
        sl.plan({"energy": sl.molecule("H2"), "flip": "IIIX"}, 100, method)


@pytest.mark.parametrize(
    ("method", "pair"),
    [
        ("orbital", [sl.molecule("H3"), 0.1 * DIPOLE]),
        ("basis_rotation", [sl.molecule("H3"), 0.1 * DIPOLE]),
        ("tilted", [sl.ising(4), sl.Hamiltonian({"IIYY": 1.0, "YYII": 1.0, "IYII": 1.0})]),
    ],
)
def test_importance_lowers_a_members_variance(method, pair):
    vector = sl.ground_state(pair[0]).data
    plans = [sl.plan(pair, 100_000, method, weights=each, seed=1) for each in ([30, 1], [1, 30])]
    first, second = (moments(plan, vector)[1] for plan in plans)
    assert first[0] < 0.8 * second[0] and second[1] < 0.8 * first[1]
    assert_unbiased(plans[1])


def test_tilted_serves_a_list_with_fewer_shots():
    members = [*(sl.ising(6, field=field) for field in (1.0, 0.8, 1.2)), {"IIIIII": 3.0}]
    state = sl.ground_state(members[0])
    tilted, upright = (sl.plan(members, 100_000, name, seed=1) for name in ("tilted", "optimal"))
    assert_unbiased(tilted)
    theirs = sum(sl.exact_error(upright, state, member).variance for member in members[:3])
    assert 3 * moments(tilted, state.data)[1].sum() < theirs


def test_tilted_keeps_pauli_bases_where_they_are_as_good():
    labels = [
        {"".join(letter if q in pair else "I" for q in range(5)): 1.0}
        for letter in "XYZ"
        for pair in combinations(range(5), 2)
    ]
    plan = sl.plan(labels, 10_000, "tilted", effort=0.3, seed=1)
    assert plan.info["why_not"] == "Pauli bases are as good" and len(plan.observables) == 30


def test_weights_that_do_not_fit_their_list_are_refused(tmp_path):
    plan = sl.plan(LISTS["mixed"], 1000, "basis_rotation")
    own = plan.weights
    for damaged in (
        own.member(0),
        replace(own, constant=own.constant[:2]),
        replace(own, residue=own.residue - 1),
    ):
        replace(plan, weights=damaged).save(tmp_path / "plan")
        with pytest.raises(sl.FileFormatError, match="damaged"):
            sl.load(tmp_path / "plan")


@pytest.mark.parametrize(
    ("method", "members"),
    [
        ("orbital", LISTS["mixed"]),
        ("basis_rotation", LISTS["mixed"]),
        ("tilted", [sl.ising(4), "IIZZ", "IIII"]),
    ],
)
def test_sampled_estimates_have_the_exact_errors(method, members):
    state = sl.ground_state(members[0 if method == "tilted" else 2])
    result = sl.expectation(members, state, 100_000, method, seed=1, **QUICK.get(method, {}))
    means, variances = moments(result.data[0].plan, state.data)
    assert (abs(result.values - means) <= 4 * variances**0.5 + 1e-7).all()
    assert result.stderrs == pytest.approx(variances**0.5, rel=0.1, abs=1e-4)


def test_a_new_budget_keeps_the_importances():
    plan = sl.plan([sl.molecule("H3"), DIPOLE], 10_000, "basis_rotation", weights=[100, 1])
    assert np.array_equal(rescaled([plan], 10_000).counts, plan.counts)
