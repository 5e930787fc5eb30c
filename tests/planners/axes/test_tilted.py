"""The `tilted` method. tests/protocols/test_all_methods.py holds it to what every method must do."""

from functools import cache

import numpy as np
import pytest
from helpers import random_vector
from qiskit.quantum_info import Operator, Statevector

import shadowlab as sl
from shadowlab.measurement.settings.tilted import TiltedSettings
from shadowlab.planners.axes.features import Pattern, Point, space_of
from shadowlab.planners.axes.weights import Solution, cost_of

SHOTS = 100_000
MIXED = sl.Hamiltonian(
    {"IZZ": -1.0, "ZZI": -0.8, "IIX": -1.0, "IXI": -0.9, "XII": -1.1, "YIZ": 0.2, "III": 3.0}
)
LONG = sl.ising(3) + sl.Hamiltonian({"ZXZ": 0.1})


@cache
def planned(name, entangling):
    hamiltonian = {"mixed": MIXED, "long": LONG}[name]
    return sl.plan(hamiltonian, SHOTS, "tilted", entangling=entangling, effort=0.5, seed=1)


def variance(plan, state):
    return plan.shots * sl.exact_error(plan, state).rmse ** 2


@pytest.mark.parametrize(("name", "entangling"), [("mixed", False), ("mixed", True), ("long", False)])
def test_the_circuits_and_weights_add_up_to_the_hamiltonian(name, entangling):
    plan = planned(name, entangling)
    weights, total = plan.weights, plan.weights.constant * np.eye(8)
    for k, setting in enumerate(plan.settings):
        own, unitary = slice(*weights.starts[k : k + 2]), Operator(setting.circuit()).data
        signs = (-1.0) ** np.bitwise_count(np.arange(8, dtype=np.uint64)[:, None] & weights.masks[own, 0])
        total = total + unitary.conj().T * (signs @ weights.values[own]) @ unitary
    assert np.allclose(total, plan.observable.to_qiskit().to_matrix(), rtol=0, atol=1e-7 + weights.residue)
    assert weights.residue < (1e-3 if name == "long" else 1e-10)
    assert plan.info["tilted"] and plan.two_qubit_gates.max() == 2 * entangling


def test_the_gradient_is_that_of_finite_differences():
    rng, space = np.random.default_rng(1), space_of(LONG)
    pattern, root = Pattern(space, 4, np.array([[2, 0, 1], [3, 1, 2]])), rng.normal(size=(63, 63))
    size = 4 * 9 + 2 * 15 + 4
    point = Point(np.ones((4, 3, 3)), np.array([np.eye(4)] * 2), np.ones(4)).moved(rng.normal(size=size))

    def cost(step):
        return cost_of(Solution(pattern, point.moved(step), root @ root.T / 63, 0.01))

    for step in 1e-6 * rng.normal(size=(3, size)):
        assert cost(0 * step)[1] @ step == pytest.approx((cost(step)[0] - cost(-step)[0]) / 2, rel=1e-4)


@pytest.mark.parametrize(("entangling", "blind"), [(False, 3), (True, 1.1)])
def test_the_critical_chain_gains_sixfold_and_a_wrong_guess_gives_no_bias(entangling, blind):
    hamiltonian = sl.ising(12)
    ours = sl.plan(hamiltonian, SHOTS, "tilted", entangling=entangling, seed=1)
    theirs = sl.plan(hamiltonian, SHOTS, "shadow_grouping")
    ground, other = sl.ground_state(hamiltonian), sl.random_state(12, seed=1)
    assert 6 * variance(ours, ground) < variance(theirs, ground)
    assert abs(sl.exact_error(ours, other).bias) < 1e-9
    assert variance(ours, other) < blind * variance(theirs, other)


@pytest.mark.parametrize("shots", [25, SHOTS])
@pytest.mark.parametrize(
    "hamiltonian", [sl.heisenberg(4), sl.hubbard(2), MIXED], ids=["heisenberg", "hubbard", "mixed"]
)
def test_it_is_never_worse_than_optimal_on_its_reference(hamiltonian, shots):
    state = random_vector(np.random.default_rng(2), hamiltonian.num_qubits)
    ours, theirs = (
        sl.plan(hamiltonian, shots, name, reference=state, effort=0.3, seed=1)
        for name in ("tilted", "optimal")
    )
    assert variance(ours, state) <= variance(theirs, state)


@pytest.mark.parametrize(
    ("observable", "options", "cause"),
    [
        ({"XXXXX": 1.0, "ZIIII": 1.0}, {}, "too long"),
        ({"ZZ": 1.0, "ZI": 1.0}, {}, "one Pauli basis"),
        (sl.ising(3), {"max_circuits": 1}, "too few"),
    ],
)
def test_a_plan_of_pauli_bases_says_why(observable, options, cause):
    plan = sl.plan(observable, 1000, "tilted", seed=1, **options)
    assert plan.settings.kind == "pauli" and cause in plan.info["why_not"]


def test_a_cap_on_circuits_is_kept_with_a_bias_that_is_bounded_and_negligible():
    plan = sl.plan(sl.ising(4), SHOTS, "tilted", max_circuits=6, seed=1)
    assert plan.info["tilted"] and plan.num_circuits <= 6
    error = sl.exact_error(plan, sl.random_state(4, seed=1))
    assert abs(error.bias) <= plan.weights.residue + 1e-12 < 0.05 * error.rmse


def test_aer_runs_the_circuits():
    plan, circuit = planned("mixed", True), sl.random_ansatz(3, seed=1)
    result = sl.estimate(sl.measure(plan, circuit, backend="aer", seed=1))
    truth = Statevector(circuit).expectation_value(MIXED.to_qiskit()).real
    assert abs(result.value - truth) < 4 * sl.exact_error(plan, circuit).rmse


def test_a_wide_chain_gets_a_guess_by_dmrg_and_reports_its_truncation():
    plan = sl.plan(sl.ising(16), SHOTS, "tilted", effort=0.5, seed=1)
    assert plan.info["bond_dimension"] == 8 and 0 < plan.info["truncation"] < 1e-6
    assert 6 * variance(plan, state := sl.ground_state(sl.ising(16))) < variance(
        sl.plan(sl.ising(16), SHOTS), state
    )


def test_settings_keep_their_pairs_when_taken_and_joined():
    settings = planned("mixed", True).settings
    last = len(settings) - 1
    joined = settings.take(np.array([last, 0])).concatenate(settings.take(np.array([last])))
    assert list(joined) == [settings[last], settings[0], settings[last]] and len(settings[last].pairs)
    assert [part.tolist() for part in joined.distinct()] == [[0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((1, 2, 3)),), "not a unit vector"),
        ((np.eye(3),), "of shape"),
        ((np.eye(3)[None], [[0, 0, 3]], [np.eye(4)]), "lies outside"),
        ((np.eye(3)[None], [[0, 0, 1], [0, 1, 2]], [np.eye(4)] * 2), "paired twice"),
        ((np.eye(3)[None], [[0, 0, 1]], [np.ones((4, 4))]), "not unitary"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        TiltedSettings(*arguments)
