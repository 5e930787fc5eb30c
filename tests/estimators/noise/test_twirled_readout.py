"""Twirled readout against dense channels, and against devices whose misreadings are not independent."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import random_vector
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from scipy.linalg import hadamard
from scipy.stats import chi2

import shadowlab as sl
from shadowlab.measurement.calibration import Calibration
from shadowlab.measurement.saving.writer import save
from shadowlab.operators.bits import pack, unpack


def crosstalk(rng, bits):
    """1% of flips, and 3% more for each neighbour in the other state."""
    differs = np.pad(bits[:, 1:] != bits[:, :-1], ((0, 0), (1, 1))) * 0.03
    return rng.random(bits.shape) < 0.01 + differs[:, 1:] + differs[:, :-1]


def in_pairs(rng, bits):
    """Ones decay, and the qubits 0 and 1, 2 and 3, and so on flip together."""
    together = (rng.random((len(bits), (bits.shape[1] + 1) // 2)) < 0.04).repeat(2, axis=1)
    return (rng.random(bits.shape) < np.where(bits, 0.03, 0.01)) ^ together[:, : bits.shape[1]]


def independent(rng, bits):
    return rng.random(bits.shape) < 0.02


def twirled(data, noise, rng, shots=20_000):
    """The shots as a device would read them under a twirl, with each setting's bits on qubits of its own order."""
    width = data.plan.settings.num_bits
    read_from = np.array([np.roll(np.arange(width), 2 * (k % 2)) for k in range(len(data.counts))])
    places, bits = read_from.repeat(data.counts, axis=0), unpack(data.outcomes, width)
    physical = np.zeros_like(bits)
    np.put_along_axis(physical, places, bits, axis=1)
    wrong = np.take_along_axis(noise(rng, physical ^ (rng.random(bits.shape) < 0.5)), places, axis=1)
    calibration = Calibration.from_twirled(read_from, noise(rng, rng.random((shots, width)) < 0.5))
    return replace(data, outcomes=pack(bits ^ wrong), calibration=calibration)


def qubit_by_qubit(data):
    return replace(data, calibration=replace(data.calibration, misreadings=None))


def assert_standard_normal(scores):
    scores = np.asarray(scores)
    assert abs(scores.mean()) < 4 / len(scores) ** 0.5
    assert 1e-4 < chi2.cdf((scores**2).sum(), len(scores)) < 1 - 1e-4


def test_short_parities_and_their_errors_agree_with_the_dense_channel():
    rng, labels = np.random.default_rng(1), {"IIZZ": 1.0, "IZZI": -0.5, "ZIIZ": 0.7, "IIIZ": 0.3}
    plan = sl.Plan.from_bases(labels, {"ZZZZ": 4000})
    data = twirled(sl.measure(plan, random_vector(rng, 4), seed=1), in_pairs, rng, 5000)
    seen = np.bincount(data.outcomes[:, 0].astype(int), minlength=16) / 4000
    patterns = np.bincount(data.calibration.misreadings.packed[:, 0].astype(int), minlength=16) / 5000
    worths = plan.observable.to_qiskit().to_matrix().diagonal().real
    shifts = np.arange(16)[:, None] ^ np.arange(16)
    inverse = np.linalg.inv(patterns[shifts])
    result = sl.estimate(data)
    assert result.value == pytest.approx(worths @ inverse @ seen)
    by_shot, by_pattern = worths @ inverse, -(worths @ inverse)[shifts] @ (inverse @ seen)
    variance = (
        np.cov(by_shot, aweights=seen, ddof=0) / 4000 + np.cov(by_pattern, aweights=patterns, ddof=0) / 5000
    )
    assert result.stderr == pytest.approx(variance**0.5, rel=0.1)


@pytest.mark.parametrize("noise", [crosstalk, in_pairs])
def test_a_chain_is_corrected_and_its_error_bars_hold(noise):
    rng, width = np.random.default_rng(2), 6
    labels = ["IIIIIZ", "IIIIZZ", "IIIZZI", "ZZZZZZ"]
    observables = [*labels, sl.Hamiltonian(dict.fromkeys(labels, 1.0))]
    plan = sl.Plan.from_bases(observables[-1], {"Z" * width: 20_000})
    clean = sl.Shots(plan, np.full((plan.shots, 1), 0b010110, np.uint64), plan.counts)
    exact = np.array([1, -1, 1, -1, 0])
    runs = [sl.estimate(twirled(clean, noise, rng, 5000), observables) for _ in range(60)]
    for scores in np.transpose([(run.values - exact) / run.stderrs for run in runs]):
        assert_standard_normal(scores)


@pytest.mark.parametrize("method", ["basis_rotation", "sorted_insertion"])
def test_post_selection_follows_the_correction_of_pairs(method):
    rng, hamiltonian = np.random.default_rng(3), sl.molecule("H2")
    state, exact = sl.ground_state(hamiltonian), sl.ground_energy(hamiltonian)
    plan = sl.plan(hamiltonian, 40_000, method, seed=1)
    runs = [twirled(sl.measure(plan, state, seed=seed), in_pairs, rng) for seed in range(20)]
    results = [sl.estimate(data, mitigation=["readout", "postselection"]) for data in runs]
    assert_standard_normal([(result.value - exact) / result.stderr for result in results])
    naive = sl.estimate(qubit_by_qubit(runs[0]), mitigation=["readout", "postselection"])
    assert abs(naive.value - exact) > 5 * naive.stderr
    listed = sl.estimate(runs[0], [hamiltonian, hamiltonian * 2.0], mitigation=["readout", "postselection"])
    assert np.allclose(listed.values, results[0].value * np.array([1, 2]))
    assert np.allclose(listed.stderrs, results[0].stderr * np.array([1, 2]))


def test_independent_misreadings_cost_a_long_parity_no_variance():
    rng, width = np.random.default_rng(4), 70
    label = "Z" * 40 + "I" * 30
    plan = sl.Plan.from_bases(label, {"Z" * width: 100_000})
    data = twirled(
        sl.Shots(plan, pack(np.zeros((plan.shots, width), bool)), plan.counts), independent, rng, 5000
    )
    result = sl.estimate(data)
    product_error = np.sqrt((0.96**-80 - 1) / 100_000 + 40 * (0.96**-2 - 1) / 5000)
    assert abs(result.value - 1) < 4 * result.stderr
    assert result.stderr / result.value == pytest.approx(
        product_error, rel=0.2
    )  # its own factor gives 2.4 times it


@pytest.mark.parametrize("method", ["shadows", "clifford_shadows"])
def test_a_purity_is_corrected(method):
    rng, bell = np.random.default_rng(5), np.array([1, 0, 0, 1]) / 2**0.5
    data = twirled(sl.measure(sl.plan("ZZ", 10_000, method, seed=1), bell, seed=1), in_pairs, rng)
    purity, naive = sl.purity(data, [0, 1]), sl.purity(qubit_by_qubit(data), [0, 1])
    assert abs(purity.value - 1) < 4 * purity.stderr < abs(naive.value - 1)


def test_a_matrix_is_corrected():
    rng, matrix = np.random.default_rng(6), np.diag(hadamard(4)[3]) + 0.2 * np.eye(4)[::-1]
    data = twirled(sl.measure(sl.plan(matrix, 30_000, "xbm", seed=1), np.eye(4)[0], seed=1), in_pairs, rng)
    result, naive = sl.estimate(data), sl.estimate(qubit_by_qubit(data))
    assert abs(result.value - 1) < 4 * result.stderr < abs(naive.value - 1)


def test_density_matrices_are_corrected():
    rng, hamiltonian = np.random.default_rng(7), sl.molecule("H2")
    clean = sl.measure(sl.plan_rdms(hamiltonian, 60_000, seed=1), sl.ground_state(hamiltonian), seed=1)
    data, exact = twirled(clean, in_pairs, rng), sl.ground_energy(hamiltonian)
    result, naive = sl.rdms(data).energy, sl.rdms(qubit_by_qubit(data)).energy
    assert abs(result.value - exact) < 4 * result.stderr < abs(naive.value - exact)


def test_the_misreadings_are_saved_and_checked(tmp_path):
    rng, plan = np.random.default_rng(8), sl.Plan.from_bases("ZZ", {"ZZ": 500})
    data = twirled(sl.measure(plan, np.eye(4)[0], seed=1), in_pairs, rng, 300)
    data.save(tmp_path / "good.shots")
    loaded, result = sl.estimate(sl.load(tmp_path / "good.shots")), sl.estimate(data)
    assert (loaded.value, loaded.stderr) == (result.value, result.stderr)
    save(replace(data.calibration, flips=data.calibration.flips + 1), tmp_path / "bad")
    with pytest.raises(ValueError, match="those of its misreadings"):
        sl.load(tmp_path / "bad")
    with pytest.raises(ValueError, match="booleans for 2 qubits"):
        Calibration.from_twirled(np.array([[0, 1]]), np.zeros((10, 3), bool))


class Crosstalking(BaseSamplerV2):
    """Perfect gates, and a readout with `crosstalk`."""

    def __init__(self, rng):
        self.rng, self.sampler = rng, StatevectorSampler(seed=rng)

    def misread(self, array):
        bits = array.to_bool_array(order="little")
        wrong = crosstalk(self.rng, bits.reshape(-1, array.num_bits)).reshape(bits.shape)
        return BitArray.from_bool_array(bits ^ wrong, order="little")

    def run(self, pubs, *, shots=None):
        results = [
            SamplerPubResult(
                DataBin(
                    **{name: self.misread(bits) for name, bits in each.data.items()}, shape=each.data.shape
                )
            )
            for each in self.sampler.run(pubs, shots=shots).result()
        ]
        return SimpleNamespace(result=lambda: PrimitiveResult(results))


def test_a_mitigated_run_corrects_crosstalk():
    circuit, labels = QuantumCircuit(6), ["I" * (5 - q) + "Z" + "I" * q for q in range(6)]
    labels += ["I" * (4 - q) + "ZZ" + "I" * q for q in range(5)]
    circuit.x([1, 3, 4])
    spins = np.array([1, -1, 1, -1, -1, 1])
    device, exact = Crosstalking(np.random.default_rng(9)), np.append(spins, spins[1:] * spins[:-1])
    results = sl.expectation(
        labels, circuit, 100_000, "sorted_insertion", backend=device, mitigation="readout", seed=1
    )
    raw = sl.estimate(results.data, mitigate=False)
    assert (abs(results.values - exact) < 4 * results.stderrs).all()
    assert (4 * results.stderrs < abs(raw.values - exact)).all()
