from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from helpers import exact_value, random_cliffords, random_hamiltonian, random_labels, random_vector
from mock_devices import line_device
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from scipy.stats import chi2

import shadowlab as sl
from shadowlab.estimators.choice import Recipe
from shadowlab.estimators.solvers import planned_weights
from shadowlab.estimators.sums import Selection, Sums
from shadowlab.measurement.calibration import Calibration
from shadowlab.measurement.observables import as_observables
from shadowlab.mitigation.readout import mitigate_table
from shadowlab.mitigation.symmetry import checks_of
from shadowlab.operators.bits import pack, unpack


def random_calibration(rng, plan, shots=1000):
    width = plan.settings.num_bits
    positions = [rng.permutation(width + 2)[:width] for _ in range(len(plan.settings))]
    return Calibration(
        np.arange(width + 2), [shots] * 2, rng.integers(0, shots // 8, (2, width + 2)), positions
    )


def slow_value(data, rates):
    """Each bit of each term of each shot, through the inverse of its qubit's confusion matrix."""
    hamiltonian, table = data.plan.observable, data.plan.readout
    total, masks = hamiltonian.constant, unpack(table.masks, data.plan.num_qubits)
    weights = (hamiltonian.coeffs / np.maximum(data.plan.hits, 1))[table.terms] * table.signs
    worth = [np.array([1, -1]) @ np.linalg.inv([[1 - p0, p1], [p0, 1 - p1]]) for p0, p1 in rates.T]
    for entry, k in enumerate(table.settings):
        for bits in data.bits(k):
            factors = [
                worth[data.calibration.positions[k, b]][int(bits[b])] for b in np.flatnonzero(masks[entry])
            ]
            total += weights[entry] * np.prod(factors)
    return total


def reading_of(data, observables, selected=False):
    [group] = Sums(data.plan, as_observables(observables), Recipe()).groups
    return Selection(data, selected, tally=True).read(group)


@pytest.mark.parametrize("width", [3, 70])
def test_the_kernel_agrees_with_its_slow_twin(width):
    rng = np.random.default_rng(1)
    if width == 3:
        plan = sl.Plan(random_hamiltonian(rng, 40, 3), random_cliffords(rng, 4, 3), [5, 0, 7, 3])
    else:
        labels = random_labels(rng, 3, width, "IZ", p=[0.9, 0.1]) + ["Z" * 8 + "I" * 62]
        plan = sl.Plan.from_bases(dict.fromkeys(labels, 0.5), {"Z" * width: 4})
    data = sl.Shots(
        plan, pack(rng.random((plan.shots, width)) < 0.5), plan.counts, random_calibration(rng, plan)
    )
    doubled, rates = plan.observable * 2.0, data.calibration.error_rates
    alone, listed = reading_of(data, [plan.observable]), reading_of(data, [doubled, doubled])
    assert alone.values[0] == pytest.approx(slow_value(data, rates))
    assert np.allclose(listed.values, 2 * alone.values) and np.allclose(listed.slopes, 2 * alone.slopes)
    gradient = alone.slopes.reshape(rates.shape)
    for index in list(np.ndindex(rates.shape))[:: 1 + width // 6]:
        step = np.zeros(rates.shape)
        step[index] = 1e-6
        slope = (slow_value(data, rates + step) - slow_value(data, rates - step)) / 2e-6
        assert gradient[index] == pytest.approx(slope, abs=1e-6)


def test_a_table_of_outcomes_is_mitigated_as_its_pauli_sum_is():
    rng = np.random.default_rng(2)
    plan = sl.Plan.from_bases({"ZIZ": 1.0, "IZZ": -0.4, "ZZZ": 0.7}, {"ZZZ": 50})
    data = replace(sl.measure(plan, random_vector(rng, 3), seed=1), calibration=random_calibration(rng, plan))
    diagonal = plan.observable.to_qiskit().to_matrix().diagonal().real
    expected = sl.estimate(data)
    assert mitigate_table(data, lambda k: diagonal / 50) == pytest.approx(
        (expected.value, expected.stderr**2)
    )


@pytest.mark.parametrize("method", ["basis_rotation", "sorted_insertion"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_post_selected_mean_and_its_slopes_agree_with_dense_matrices(method, count):
    rng, hamiltonian = np.random.default_rng(3), sl.molecule("H2")
    plan = sl.plan(hamiltonian, 4000, method, seed=1)
    clean, known = sl.measure(plan, sl.ground_state(hamiltonian), seed=1), random_calibration(rng, plan)
    data = replace(clean, outcomes=clean.outcomes ^ pack(rng.random((4000, 4)) < 0.1), calibration=known)
    [block] = planned_weights(plan, None, Recipe()).blocks
    outcomes, checks = np.arange(16, dtype=np.uint64)[:, None], checks_of(data)

    def slow(rates):
        total = 0.0
        for k, shots in enumerate(plan.counts):
            own = slice(*block.table.starts[k : k + 2])
            worths = (1.0 - 2 * (np.bitwise_count(outcomes & block.table.masks[own, 0]) & 1)) @ block.column[
                own
            ]
            flips = [[[1 - p0, p1], [p0, 1 - p1]] for p0, p1 in rates.T[known.positions[k, ::-1]]]
            seen = np.bincount(
                data.outcomes[data.starts[k] : data.starts[k + 1], 0].astype(int), minlength=16
            )
            true = np.linalg.solve(reduce(np.kron, flips), seen) * (
                checks[k].passes(outcomes) if k in checks else 1
            )
            total += shots * true @ worths / true.sum()
        return total

    reading, rates = reading_of(data, [hamiltonian * 2.0] * count, selected=True), known.error_rates
    assert checks and np.allclose(reading.values - reading.weights.constants, 2 * slow(rates))
    steps = 1e-6 * np.eye(rates.size).reshape(-1, *rates.shape)
    assert np.allclose(
        reading.slopes, [(slow(rates + step) - slow(rates - step)) / 1e-6 for step in steps], atol=1e-6
    )


@pytest.mark.parametrize("calibration_shots", [200, 100_000])
def test_the_error_bar_matches_the_scatter_whichever_cost_dominates(calibration_shots):
    rng, runs = np.random.default_rng(3), 300
    plan, state = (
        sl.Plan.from_bases({"ZZ": 1.0, "IZ": 0.8, "XI": 0.3}, {"ZZ": 2000, "XZ": 1000}),
        [0.9, 0.1, 0.3, 0.3],
    )
    rates, scores = np.array([[0.03, 0.06], [0.12, 0.08]]), []
    for _ in range(runs):
        bits = unpack(sl.measure(plan, state, seed=rng).outcomes, 2)
        bits = bits ^ (rng.random(bits.shape) < np.where(bits, rates[1], rates[0]))
        flips = rng.binomial(calibration_shots, rates)
        calibration = Calibration([0, 1], [calibration_shots] * 2, flips, [[0, 1]] * 2)
        result = sl.estimate(sl.Shots(plan, pack(bits), plan.counts, calibration))
        scores.append((result.value - exact_value(plan.observable, np.array(state))) / result.stderr)
    assert chi2.ppf(1e-4, runs) < np.square(scores).sum() < chi2.isf(1e-4, runs)


def misreading_line():
    """Seven qubits in a line, with perfect gates, and readout errors that differ from qubit to qubit."""
    device, noise = line_device(7), NoiseModel()
    for qubit, (p0, p1) in enumerate(zip([1, 9, 2, 6, 1, 8, 3], [12, 3, 15, 4, 10, 14, 5], strict=True)):
        noise.add_readout_error(ReadoutError(np.array([[100 - p0, p0], [p1, 100 - p1]]) / 100), [qubit])
    return AerSimulator.from_backend(device, noise_model=noise)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("optimal", {}),
        ("sorted_insertion", {"entangling": True}),
        ("lbcs", {}),
        ("xbm", {}),
        ("sic_povm", {}),
    ],
)
def test_mitigation_removes_nine_tenths_of_the_bias_after_routing(method, options):
    hamiltonian, device = sl.Hamiltonian({"XXX": 1.0, "YYX": -1.0, "ZIZ": 1.0, "IZZ": 0.5}), misreading_line()
    state = QuantumCircuit(3)
    state.ry(1.3, 0)
    state.cx(0, [1, 2])
    exact = exact_value(hamiltonian, Statevector(state))
    plan = sl.plan(hamiltonian, 300_000 if method == "sic_povm" else 80_000, method, seed=1, **options)
    placed = transpile(state, device, initial_layout=[4, 1, 3], seed_transpiler=1)
    data = sl.measure(plan, placed, backend=device, calibration_shots=40_000, seed=1)
    raw, result = sl.estimate(data, mitigate=False), sl.estimate(data)
    bias = abs(raw.value - exact)
    assert abs(result.value - exact) < min(0.1 * bias, 4 * result.stderr) and result.stderr < 0.03 * bias
    assert (
        data.info["calibration_shots"] == 80_000 and data.calibration.qubits.tolist() == data.info["qubits"]
    )


def test_a_calibration_is_saved_with_its_shots(tmp_path):
    plan = sl.Plan.from_bases("ZZ", {"ZZ": 30})
    data = replace(
        sl.measure(plan, [0, 1, 0, 0]), calibration=random_calibration(np.random.default_rng(4), plan)
    )
    data.save(tmp_path / "data")
    assert sl.estimate(sl.load(tmp_path / "data")).value == sl.estimate(data).value != -1


def test_a_blind_qubit_and_a_damaged_calibration_are_refused():
    plan = sl.Plan.from_bases("Z", {"Z": 30})
    data = replace(sl.measure(plan, [0, 1]), calibration=Calibration([17], [100, 100], [[48], [50]], [[0]]))
    with pytest.raises(ValueError, match=r"cannot tell 0 from 1 on the physical qubits \[17\]"):
        sl.estimate(data)
    for change in ({"positions": [[1]]}, {"positions": [[-1]]}, {"flips": [[101], [0]]}, {"shots": [0, 100]}):
        with pytest.raises(ValueError, match="calibration"):
            replace(data.calibration, **change)
