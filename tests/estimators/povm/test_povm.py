"""POVM estimates, their exact variance and its gradient."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from povm_toolbox.library import DilationMeasurements
from povm_toolbox.post_processor import POVMPostProcessor
from povm_toolbox.sampler import POVMSampler
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

import shadowlab as sl
from shadowlab.estimators.povm import variance as povm_variance
from shadowlab.estimators.povm.gradient import gradient, local_moments
from shadowlab.estimators.povm.values import TermTree, shot_details, shot_values
from shadowlab.estimators.povm.variance import shot_bounds, shot_variance
from shadowlab.measurement.calibration import Calibration
from shadowlab.measurement.settings.effects import duals, parameters_of, sic_parameters
from shadowlab.measurement.settings.povm import PovmSetting, outcome_digits
from shadowlab.operators.bits import pack, unpack


def term_values(hamiltonian, dual, digits):
    """The product of duals, indexed [shot, term], straight from the labels."""
    values = np.ones((len(digits), hamiltonian.num_terms))
    for j, label in enumerate(hamiltonian.labels):
        for q, letter in enumerate(reversed(label)):
            values[:, j] *= dual[q, "IXYZ".index(letter), digits[:, q]]
    return values


def all_digits(width):
    return outcome_digits(np.arange(4**width, dtype=np.uint64)[:, None], width)


def problem(seed, width, terms=12):
    rng = np.random.default_rng(seed)
    parameters = sic_parameters(2) + rng.uniform(-0.05, 0.05, (width, 8))
    return random_hamiltonian(rng, terms, width), parameters, random_vector(rng, width)


@pytest.mark.parametrize(("width", "terms", "idle"), [(1, 9, 0.2), (4, 80, 0.5), (70, 40, 0.95)])
def test_the_tree_agrees_with_its_slow_twin(width, terms, idle):
    rng = np.random.default_rng(width)
    hamiltonian = random_hamiltonian(rng, terms, width, idle)
    dual = duals(sic_parameters(1) + rng.uniform(-0.05, 0.05, (width, 8)))
    digits, tree = rng.integers(4, size=(300, width), dtype=np.uint8), TermTree.of(hamiltonian)
    slow = term_values(hamiltonian, dual, digits)
    values, slopes, sums = shot_details(tree, dual, digits)
    assert np.allclose(values, slow @ hamiltonian.coeffs) and np.allclose(sums, slow.sum(axis=0))
    assert np.allclose(shot_values(tree, dual, digits), values)
    for q, a in zip(rng.integers(width, size=6), [1, 2, 3] * 2, strict=True):
        moved = dual.copy()
        moved[q, a] += 1
        assert np.allclose(
            term_values(hamiltonian, moved, digits) @ hamiltonian.coeffs - values, slopes[:, q, a]
        )


@pytest.mark.parametrize("width", [1, 2, 3, 5])
def test_mean_and_variance_are_exact_on_the_circuits_probabilities(width, monkeypatch):
    monkeypatch.setattr(povm_variance, "_DENSE_QUBITS", 3)
    hamiltonian, parameters, state = problem(width, width)
    chances = PovmSetting(parameters).probabilities(state)
    values = term_values(hamiltonian, duals(parameters), all_digits(width)) @ hamiltonian.coeffs
    assert hamiltonian.constant + chances @ values == pytest.approx(exact_value(hamiltonian, state))
    for moment in (povm_variance._moment_by_outcomes, povm_variance._moment_by_pairs):
        assert moment(hamiltonian, parameters, state) == pytest.approx(chances @ values**2)
    error = sl.exact_error(sl.plan(hamiltonian, 50, "sic_povm", povm=parameters), state)
    variance = chances @ values**2 - (chances @ values) ** 2
    assert error.bias == 0 and error.variance == pytest.approx(variance / 50)
    largest, spread = shot_bounds(hamiltonian, parameters)
    assert abs(values).max() <= largest * (1 + 1e-12) and variance <= spread**2


def test_a_wide_observable_has_an_exact_variance_or_a_refusal():
    state = np.zeros(2**19, dtype=complex)
    state[0] = 1
    plan = sl.plan({"Z" + "I" * 17 + "X": 1.0}, 1, "sic_povm", povm=2)
    assert sl.exact_error(plan, state).variance == pytest.approx(9)
    with pytest.raises(ValueError, match="too long"):
        sl.exact_error(plan, state, random_hamiltonian(np.random.default_rng(1), 500, 19))


def test_the_gradient_matches_finite_differences_of_the_exact_variance():
    hamiltonian, parameters, state = problem(7, 3)
    tree, dual, digits = TermTree.of(hamiltonian), duals(parameters), all_digits(3)
    exact = np.zeros((3, 8))
    for place in np.ndindex(3, 8):
        shift = np.zeros((3, 8))
        shift[place] = 1e-5
        above, below = (shot_variance(hamiltonian, parameters + side * shift, state) for side in (1, -1))
        exact[place] = (above - below) / 2e-5
    each = np.array([gradient(local_moments(tree, dual, row[None], 0.7), parameters) for row in digits])
    chances = PovmSetting(parameters).probabilities(state)
    assert np.allclose(np.tensordot(chances, each, 1), exact, rtol=1e-6, atol=1e-6 * abs(exact).max())

    data = sl.measure(sl.plan(hamiltonian, 100_000, "sic_povm", povm=parameters), state, seed=1)
    sampled = gradient(local_moments(tree, dual, outcome_digits(data.outcomes, 3), 0.7), parameters)
    assert (
        abs(sampled - exact) < 4.5 * np.sqrt(np.tensordot(chances, (each - exact) ** 2, 1) / 100_000)
    ).all()


def test_the_same_shots_estimate_other_observables_and_single_terms():
    (hamiltonian, parameters, state), other = problem(8, 3), problem(9, 3)[0]
    data = sl.measure(sl.plan(hamiltonian, 20_000, "sic_povm", povm=parameters), state, seed=1)
    result, error = sl.estimate(data, other), sl.exact_error(data.plan, state, other)
    assert abs(result.value - exact_value(other, state)) < 4 * error.rmse
    assert result.stderr == pytest.approx(error.rmse, rel=0.05)
    table = pickle.loads(pickle.dumps(result)).table()
    slow = term_values(other, duals(parameters), outcome_digits(data.outcomes, 3))
    assert list(table.term) == other.labels and np.allclose(table.value, slow.mean(axis=0))
    with pytest.raises(ValueError, match="2 qubits, but the plan on 3"):
        sl.estimate(data, "ZZ")


def test_it_agrees_with_povm_toolbox_on_its_own_shots():
    hamiltonian, parameters, _ = problem(10, 2)
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    sampler = POVMSampler(StatevectorSampler(seed=1))
    theirs = sampler.run([circuit], shots=300, povm=DilationMeasurements(2, parameters)).result()[0]
    # Its parameters refer to another basis, so ours are read off its gates.
    gates = theirs.metadata.povm_implementation.measurement_circuit.get_instructions("unitary")
    same = [parameters_of(gate.matrix[[0, 2, 1, 3], :2]) for gate in gates]
    plan = sl.plan(hamiltonian, 300, "sic_povm", povm=same)
    outcomes = pack(next(iter(theirs.data.values())).to_bool_array(order="little"))
    ours = sl.estimate(sl.Shots(plan, outcomes, plan.counts))
    expected = POVMPostProcessor(theirs).get_expectation_value(hamiltonian.to_qiskit())
    assert (ours.value, ours.stderr) == pytest.approx(expected)


def test_intervals_cover_and_the_guarantee_holds():
    hamiltonian = sl.molecule("H2")
    state = sl.ground_state(hamiltonian)
    plan, energy = sl.plan(hamiltonian, 500, "sic_povm"), exact_value(hamiltonian, state)
    results = [sl.estimate(sl.measure(plan, state, seed=seed)) for seed in range(600)]
    assert (
        0.92 <= np.mean([low <= energy <= high for low, high in map(sl.Estimate.interval, results)]) <= 0.98
    )
    assert max(abs(result.value - energy) for result in results) < results[0].guarantee(0.99)
    assert sl.guarantee(sl.plan("ZZ", 100, "sic_povm", povm=2), 0.9) == pytest.approx(
        0.3 * (2 * np.log(20)) ** 0.5
    )


def test_few_shots_or_none_do_not_claim_certainty():
    plan = sl.plan({"Z": 2.0, "I": 1.0}, 1, "sic_povm", povm=2)
    assert sl.estimate(sl.measure(plan, [1, 0], seed=1)).stderr == pytest.approx(2 * 3**0.5)
    none = sl.estimate(sl.Shots(plan, np.zeros((0, 1), dtype=np.uint64), np.array([0])))
    assert (none.value, none.bias_bound, none.guarantee()) == (1, 2, 2)
    same = sl.expectation("Z", [0, 1], 100, "sic_povm", seed=1)
    assert same.stderr < 1e-12 and same.interval()[1] == pytest.approx(-1 + 4 * 3 / 100, abs=1e-3)
    constant = sl.estimate(same.data, {"I": 2.0})
    assert (constant.value, constant.stderr) == (2, 0)


def misread(data, rates, calibration_shots, rng):
    """The shots as a device with these error rates would report them, with a sampled calibration."""
    bits = unpack(data.outcomes, rates.shape[1])
    noisy = bits ^ (rng.random(bits.shape) < np.where(bits, rates[1], rates[0]))
    positions = np.array([[2, 0, 3, 1]])
    flips = rng.binomial(calibration_shots, rates)[:, np.argsort(positions[0])]
    calibration = Calibration(np.arange(4), np.full(2, calibration_shots), flips, positions)
    return replace(data, outcomes=pack(noisy), calibration=calibration)


def test_readout_errors_are_undone_and_the_calibrations_noise_is_counted():
    rng, rates = np.random.default_rng(1), np.array([[0.02, 0.1, 0.05, 0.01], [0.15, 0.04, 0.08, 0.12]])
    hamiltonian, state = sl.Hamiltonian({"ZZ": 1.0, "IZ": 0.7, "XX": 0.5}), np.array([0.9, 0, 0, 0.19**0.5])
    plan, energy = sl.plan(hamiltonian, 4000, "sic_povm"), exact_value(hamiltonian, state)
    runs = [misread(sl.measure(plan, state, seed=rng), rates, 150, rng) for _ in range(300)]
    values, errors = np.array([(result.value, result.stderr) for result in map(sl.estimate, runs)]).T
    assert abs(values.mean() - energy) < 4 * values.std() / 300**0.5
    assert np.mean(errors**2) == pytest.approx(values.var(), rel=4 * (2 / 300) ** 0.5)
    raw = sl.estimate(runs, mitigate=False)
    assert abs(raw.value - energy) > 10 * raw.stderr
    blind = replace(runs[0].calibration, flips=np.full((2, 4), 75))
    with pytest.raises(ValueError, match="reads 0 and 1 alike"):
        sl.estimate(replace(runs[0], calibration=blind))
