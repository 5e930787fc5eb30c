"""Fidelities against matrices, against PennyLane and against the known variance."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from helpers import random_vector
from qiskit.quantum_info import Operator, PauliList, Statevector, partial_trace
from scipy.stats import binom, chi2

import shadowlab as sl
from shadowlab.estimators.subsystems.snapshots import snapshots
from shadowlab.estimators.subsystems.strings import strings_on
from shadowlab.measurement.calibration import Calibration
from shadowlab.measurement.shots import Shots
from shadowlab.operators.bits import to_labels

SCHEMES = [("shadows", {}), ("sic_povm", {}), ("clifford_shadows", {}), ("clifford_shadows", {"depth": 2})]


def pair(width, fidelity=0.7):
    """Two random states with this fidelity."""
    rng = np.random.default_rng(width)
    target, other = random_vector(rng, width), random_vector(rng, width)
    other = other - np.vdot(target, other) * target
    return target, fidelity**0.5 * target + (1 - fidelity) ** 0.5 * other / np.linalg.norm(other)


def exact_fidelity(state, target, qubits):
    return Statevector(state).expectation_value(Operator(np.outer(target, target.conj())), list(qubits)).real


@pytest.mark.parametrize(("method", "options"), SCHEMES)
@pytest.mark.parametrize("shots", [150, 1000], ids=["snapshots", "means"])
def test_it_is_unbiased_and_its_intervals_cover(method, options, shots):
    (target, state), rng = pair(3), np.random.default_rng(1)
    plans = (sl.plan("ZZZ", shots, method, seed=rng, **options) for _ in range(80))
    results = [sl.fidelity(sl.measure(plan, state, seed=rng), target) for plan in plans]
    errors = np.array([result.value for result in results]) - 0.7
    assert abs(errors.mean()) < 4 * errors.std() / 80**0.5
    scatter = (errors**2).sum() / np.mean([each.stderr**2 for each in results])
    assert chi2.ppf(1e-4, 80) < scatter < chi2.isf(1e-4, 80)
    covered = sum(low <= 0.7 <= high for low, high in (result.interval() for result in results))
    assert covered >= binom.ppf(1e-3, 80, 0.92)


@pytest.mark.parametrize("width", [9, 11])
def test_global_circuits_have_the_same_variance_at_any_width(width):
    target, state = pair(width)
    data = sl.measure(sl.plan("Z" * width, 2000, "clifford_shadows", seed=1), state, seed=1)
    result, values = sl.fidelity(data, target), snapshots(data, tuple(range(width)), target)
    size = 2**width
    expected = (size + 1) / (size + 2) * (2 + 4 * 0.7) - 1 - 2 * 0.7 - 0.7**2  # from the 3-design
    assert abs(result.value - 0.7) < 4 * (expected / 2000) ** 0.5
    assert abs(result.stderr**2 * 2000 - expected) < 4 * ((values - 0.7) ** 2).std() / 2000**0.5
    first = (size + 1) * data.plan.settings[0].probabilities(target)[data.outcomes[0, 0]] - 1
    assert values[0] == pytest.approx(first)


@pytest.mark.parametrize(("method", "options"), [*SCHEMES[::2], SCHEMES[3], ("lbcs", {})])
def test_snapshots_are_the_weighted_estimate_of_the_projector_with_any_calibration(method, options):
    (target, state), rng, order = pair(3), np.random.default_rng(2), (2, 0, 1)
    plan = sl.plan({"XXX": 1.0, "YYY": 2.0, "ZZZ": 3.0}, 60, method, seed=1, **options)
    positions = np.array([rng.permutation(4)[:3] for _ in plan.counts])
    known = Calibration(np.arange(4), np.full(2, 1000), rng.integers(100, size=(2, 4)), positions)
    data = replace(sl.measure(plan, state, seed=1), calibration=known)
    labels = to_labels(*strings_on(order, 3), 3)
    own = PauliList(to_labels(*strings_on((0, 1, 2), 3), 3))
    projector = {
        label: Statevector(target).expectation_value(p).real / 8 for label, p in zip(labels, own, strict=True)
    }
    assert snapshots(data, order, target).mean() == pytest.approx(
        sl.estimate(data, projector, estimator="weighted").value
    )


@pytest.mark.parametrize(("method", "options"), SCHEMES)
@pytest.mark.parametrize("shots", [100, 20_000])
def test_qubits_name_the_targets_place_and_order(method, options, shots, tmp_path):
    target = pair(2)[0]
    state = reduce(np.kron, [[0.6, 0.8], target]).reshape(2, 2, 2).transpose(2, 0, 1).ravel()
    assert exact_fidelity(state, target, (2, 0)) == pytest.approx(1)
    sl.measure(sl.plan("ZZZ", shots, method, seed=1, **options), state, seed=1).save(tmp_path / "shots.npz")
    for qubits in [(2, 0), (0, 2), (1, 2)]:
        result = sl.fidelity(sl.load(tmp_path / "shots.npz"), target, qubits)
        assert abs(result.value - exact_fidelity(state, target, qubits)) < 4 * result.stderr < 10 / shots**0.5


@pytest.mark.parametrize("method", ["shadows", "sic_povm"])
def test_nine_qubits_of_ten_from_two_rounds(method):
    plus = np.ones(2**9) / 2**4.5
    state = reduce(np.kron, [plus[:256] * 2**0.5, [1, 0], [0, 1]])
    rounds = [sl.measure(sl.plan("Z" * 10, 3000, method, seed=seed), state, seed=seed) for seed in (1, 2)]
    result = sl.fidelity(rounds, plus, range(1, 10))
    assert result.shots == 6000 and abs(result.value - 0.5) < 4 * result.stderr < 1


def test_recorded_shadows_give_pennylanes_value():
    import pennylane as qml

    rng, (target, _) = np.random.default_rng(3), pair(3)
    bits, recipes = rng.integers(2, size=(200, 3)), rng.integers(3, size=(200, 3))
    matrix = qml.ClassicalShadow(bits, recipes).global_snapshots(wires=[2, 1, 0]).mean(axis=0)
    result = sl.fidelity(sl.shadow_from_arrays(bits, recipes), target)
    assert result.value == pytest.approx(np.vdot(target, matrix @ target).real)


def test_a_plan_for_the_states_own_strings_serves_and_allows_for_unseen_outcomes():
    data = sl.measure(sl.Plan.from_bases("ZZ", {"XX": 100, "YY": 100, "ZZ": 100}), sl.ghz_state(2), seed=1)
    result = sl.fidelity(data, sl.ghz_state(2))
    assert result.value == pytest.approx(1) and result.interval()[0] < 0.995


@pytest.mark.parametrize("depth", [None, 1])
def test_purities_and_states_from_clifford_shadows(depth):
    state, rng = pair(3)[1], np.random.default_rng(4)
    plan = sl.plan("ZZZ", 1500, "clifford_shadows", depth=depth, seed=1)
    runs = [sl.measure(plan, state, seed=rng) for _ in range(100)]
    found = [sl.purity(data, [(0, 2), (0, 1, 2)]) for data in runs]
    part = partial_trace(Statevector(state), [1])
    for subset, truth in [((0, 2), part.purity().real), ((0, 1, 2), 1)]:
        errors, stderrs = np.array([(each[subset].value - truth, each[subset].stderr) for each in found]).T
        assert abs(errors.mean()) < 4 * errors.std() / 10
        assert abs(np.mean(stderrs**2) - errors.var()) < 4 * (errors**2).std() / 10
    # Each of 15 means has a variance of at most 15 / shots, and a projection only comes nearer.
    guess = sl.reduced_states(runs[:20], [(0, 2)])[0, 2]
    assert guess.is_valid() and np.linalg.norm(guess.data - part.data) < 2 * (15 * 15 / 4 / 30_000) ** 0.5


def test_what_cannot_serve_is_refused():
    data, zeros = sl.measure(sl.plan("ZZ", 100, "ldf"), [1, 0, 0, 0]), np.eye(1, 2**9)[0]
    nothing = Shots(data.plan, data.outcomes[:0], 0 * data.counts)
    for arguments, message in [
        ((data, sl.ghz_state(2)), "unread, which may change the fidelity by 0.5"),
        ((data, [1, 0]), "2 qubits, but the state has 1"),
        ((data, [1, 1], [0]), "normalised"),
        ((data, [1, 0], 1), "a list such as"),
        ((data, [1, 0], [2]), "at most 1"),
        (([data, data], [1, 0], [0]), "twice"),
        ((nothing, [1, 0], [0]), "no shots"),
        ((sl.measure(sl.plan("Z" * 9, 10, "ldf"), zeros), zeros), "more than 8 qubits"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            sl.fidelity(*arguments)
