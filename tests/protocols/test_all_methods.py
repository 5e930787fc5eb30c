"""What holds for every method. A new line in the registry is tested here without further work."""

import itertools
import tracemalloc

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_labels, random_vector
from qiskit import QuantumCircuit
from scipy.stats import binom, kstest

import shadowlab as sl
from shadowlab.planners.registry import ADAPTIVE_METHODS, FERMIONIC_METHODS

# The methods for molecules refuse these Pauli sums. tests/planners/orbitals holds them to the same standard.
METHODS = [method for method in sl.methods() if method not in FERMIONIC_METHODS]
PLANNERS = [method for method in METHODS if method not in ADAPTIVE_METHODS]
ENTANGLING = [method for method in METHODS if "entangling" in sl.method_options(method)]
VARIANTS = [pytest.param(method, {}, id=method) for method in METHODS] + [
    pytest.param(method, {"entangling": True}, id=f"{method}-entangling") for method in ENTANGLING
]
PLANNED = [variant for variant in VARIANTS if variant.values[0] in PLANNERS]
ADAPTIVE = [variant for variant in VARIANTS if variant.values[0] in ADAPTIVE_METHODS]
SLOW_ON_MANY_TERMS = ("brute_force", "decision_diagram", "derandomized_dd", "optimal", "tilted")
every_method = pytest.mark.parametrize("method", METHODS)

PLUS = np.ones(2) / 2**0.5
_rng = np.random.default_rng(1)
H, STATE = random_hamiltonian(_rng, 14, 3, idle=0.3), random_vector(_rng, 3)
TRUTH = exact_value(H, STATE)


def is_povm(method):
    return "povm" in method


def within_noise(samples, expected):
    return abs(np.mean(samples) - expected) <= 4 * np.std(samples) / len(samples) ** 0.5 + 1e-12


def covers_often_enough(results, truth, most=0.95):
    """Whether the number of 95% intervals that cover is compatible with a rate from 95% to `most`."""
    covered = sum(low <= truth <= high for low, high in (result.interval() for result in results))
    return binom.ppf(1e-4, len(results), 0.95) <= covered <= binom.isf(1e-4, len(results), most)


@pytest.mark.parametrize(("method", "options"), VARIANTS)
def test_exactly_the_budget_is_spent_even_with_fewer_shots_than_groups(method, options):
    for shots in (1, 2, 5, 37, 501):
        result = sl.expectation(H, STATE, shots, method, seed=shots, **options)
        assert result.shots == shots == sum(data.plan.shots for data in result.data)
        assert 1 <= result.num_circuits <= shots and result.method == method
        low, high = result.interval()
        assert low <= result.value <= high and np.isfinite(result.stderr)
        assert abs(result.value - TRUTH) <= result.guarantee(0.9999) < np.inf


@pytest.mark.parametrize("shots", [3, 400])
@pytest.mark.parametrize(("method", "options"), PLANNED)
def test_sampled_errors_agree_with_the_exact_error_and_the_guarantee(method, options, shots):
    plan, rng = sl.plan(H, shots, method, seed=1, **options), np.random.default_rng(2)
    results = [sl.estimate(sl.measure(plan, STATE, seed=rng)) for _ in range(200 if shots > 3 else 60)]
    errors, exact = np.array([result.value for result in results]) - TRUTH, sl.exact_error(plan, STATE)
    assert within_noise(errors, exact.bias) and within_noise(errors**2, exact.rmse**2)
    assert results[0].guarantee(0.9) == pytest.approx(sl.guarantee(plan, 0.9))
    assert (abs(errors) > sl.guarantee(plan, 0.9)).sum() <= binom.isf(1e-4, len(errors), 0.1)
    if results[0].estimator == "weighted":
        return  # unbiased over the draws, not within one; the next test has that
    assert abs(exact.bias) <= results[0].bias_bound + 1e-9
    if shots > 3:
        assert np.mean([result.stderr**2 for result in results]) == pytest.approx(exact.variance, rel=0.05)
        assert covers_often_enough(results, TRUTH, most=0.98)


@pytest.mark.parametrize(("method", "options"), [*ADAPTIVE, ("l1", {})])
def test_methods_without_one_fixed_plan_are_unbiased_and_cover(method, options):
    repeats = 25 if method == "adaptive" else 80
    results = [sl.expectation(H, STATE, 600, method, seed=seed, **options) for seed in range(repeats)]
    errors = np.array([result.value for result in results]) - TRUTH
    assert within_noise(errors, 0) and covers_often_enough(results, TRUTH, most=0.98)
    assert kstest(errors / [result.stderr for result in results], "norm").pvalue > 1e-4
    assert all(abs(result.value - TRUTH) <= result.guarantee(0.999) for result in results)


@every_method
def test_the_same_seed_gives_the_same_result(method):
    first, again, other = (sl.expectation(H, STATE, 200, method, seed=seed) for seed in (1, 1, 2))
    assert first == again and first.value != other.value


# Inputs that other estimators got wrong.


@every_method
def test_the_error_bar_counts_terms_that_share_a_shot(method):
    """IZ and ZZ always agree here, so read together they have the variance 4 and not 2."""
    observable, state = {"IZ": 1.0, "ZZ": 1.0}, np.kron([1, 0], PLUS)
    result = sl.expectation(observable, state, 4000, method, seed=1)
    if all(str(setting) == "ZZ" for data in result.data for setting in data.plan.settings):
        assert result.stderr**2 * 4000 == pytest.approx(4, rel=0.02)
    if method in PLANNERS:
        exact = sl.exact_error(result.data[0].plan, state)
        assert result.stderr**2 == pytest.approx(exact.variance, rel=0.15)
    assert result.stderr**2 * 4000 > 3.9 and abs(result.value) < 4 * result.stderr


@every_method
def test_precision_counts_the_coefficients(method):
    result = sl.expectation({"Z": 100.0}, PLUS, precision=1, method=method, seed=1)
    most = 3 if method in ("shadows", "clifford_shadows") or is_povm(method) else 1  # these also read X and Y
    assert 9_900 <= result.shots <= most * 12_000 and abs(result.value) < 4
    assert 0.9 < result.stderr <= 1 and result.info["precision_reached"]
    assert result.shots == sum(data.shots for data in result.data)


def test_one_shot_circuits_get_independent_bits():
    bases = ["".join(letters) + "Z" for letters in itertools.product("XYZ", repeat=6)]
    plan, state = sl.Plan.from_bases("IIIIIIZ", dict.fromkeys(bases, 1)), np.kron(np.eye(64)[0], PLUS)
    bits, again = (sl.measure(plan, state, seed=1).outcomes[:, 0] & np.uint64(1) for _ in range(2))
    assert np.array_equal(bits, again)
    assert within_noise(bits, 0.5) and within_noise(bits[1:] ^ bits[:-1], 0.5)


@every_method
@pytest.mark.parametrize(("observable", "constant"), [({"Z": 0.0}, 0.0), ({"I": -2.5}, -2.5)])
def test_nothing_to_measure_gives_the_constant_for_free(method, observable, constant):
    for budget in ({"shots": 100}, {"precision": 0.1}):
        result = sl.expectation(observable, PLUS, method=method, **budget)
        assert (result.value, result.stderr, result.shots, result.guarantee()) == (constant, 0, 0, 0)
        assert result.interval() == (constant, constant)
    if method in PLANNERS:
        result = sl.estimate(sl.measure(sl.plan(observable, 10, method), PLUS))
        assert (result.value, result.stderr, result.bias_bound) == (pytest.approx(constant), 0, 0)


@every_method
def test_an_imaginary_part_is_an_error_that_names_the_term(method):
    with pytest.raises(ValueError, match="coefficient of Z must be real"):
        sl.expectation({"Z": 0.2 + 0.7j}, PLUS, 100, method)


@every_method
def test_repeated_labels_add_up(method):
    result = sl.expectation([("ZZ", 0.5), ("ZZ", 1.0)], [1, 0, 0, 0], 2000, method, seed=1)
    assert result.value == pytest.approx(1.5, abs=4 * result.stderr + 1e-12)
    assert result.stderr < (1.1 * 1.5 * (24 / 2000) ** 0.5 if is_povm(method) else 1e-12)  # a SIC shot: 24


@every_method
@pytest.mark.parametrize("state", [PLUS, QuantumCircuit(1)], ids=["vector", "circuit"])
def test_different_widths_are_an_error_that_names_both(method, state):
    with pytest.raises(ValueError, match="2 qubits, but the state has 1"):
        sl.expectation("ZZ", state, 100, method)


def test_uniform_shadows_weigh_a_term_by_three_for_each_qubit_that_it_acts_on():
    result = sl.expectation("ZII", np.eye(8)[0], 30_000, "shadows", estimator="weighted", seed=1)
    assert abs(result.value - 1) < 4 * (2 / 30_000) ** 0.5
    assert result.stderr**2 * 30_000 == pytest.approx(2, rel=0.03)
    assert sl.single_shot_variance("ZII", np.eye(8)[0], method="shadows") == pytest.approx(2)


@pytest.mark.parametrize("method", [method for method in PLANNERS if method not in SLOW_ON_MANY_TERMS])
def test_memory_does_not_grow_as_terms_squared(method):
    """One byte for each pair of these terms would take 0.26 GB, and one for each qubit of a pair 7.7 GB."""
    labels = random_labels(np.random.default_rng(3), 16_000, 30, p=[0.85, 0.05, 0.05, 0.05])
    observable = sl.Hamiltonian(dict.fromkeys(labels, 1.0))
    sl.plan(H, 10, method)  # compiling is not part of it
    tracemalloc.start()
    plan = sl.plan(observable, 100, method, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.shots == 100 and peak < 0.2e9
