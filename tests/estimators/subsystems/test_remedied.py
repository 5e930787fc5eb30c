"""Purities, fidelities and reduced states of mitigated runs, against the noiseless values."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, partial_trace
from scipy.stats import binom

import shadowlab as sl
from shadowlab.estimators.subsystems.remedies import plain_stages
from shadowlab.measurement.settings.readout import block_indices

FOLDS = "readout, extrapolation"


def entangled(layers):
    circuit = QuantumCircuit(2)
    for layer in range(layers):
        circuit.ry(0.5 + layer, 0)
        circuit.rx(0.3, 1)
        circuit.cx(0, 1)
        circuit.barrier()
    return circuit


CIRCUIT = entangled(8)
PURITY = partial_trace(Statevector(CIRCUIT), [1]).purity().real


def run(mitigation, shots=200_000, method="shadows", seed=1, circuit=CIRCUIT):
    plan = sl.plan("ZZ", shots, method, seed=seed)
    return sl.measure(plan, circuit, backend="fake_manila", mitigation=mitigation, seed=seed)


def covers(result, truth, confidence=0.999):
    low, high = result.interval(confidence)
    return low <= truth <= high


@pytest.mark.parametrize("method", ["shadows", "sic_povm", "clifford_shadows"])
def test_a_saved_mitigated_run_gives_the_noiseless_values(method, tmp_path):
    run("auto" if method == "shadows" else FOLDS, 400_000, method).save(tmp_path / "shots.npz")
    data = sl.load(tmp_path / "shots.npz")
    raw = replace(plain_stages([data])[0][0], calibration=None)
    for function, truth in [
        (lambda shots: sl.purity(shots, [0, 1]), 1),
        (lambda shots: sl.renyi_entropy(shots, [0]), -np.log2(PURITY)),
        (lambda shots: sl.fidelity(shots, CIRCUIT), 1),
    ]:
        result, before = function(data), function(raw)
        assert covers(result, truth) and not covers(before, truth)
        assert 0 < result.systematic < abs(before.value - truth) / 3
        assert result.shots == 400_000 and "extrapolation" in result.info["remedies"]
    after, before = (sl.reduced_fidelities(shots, 2, CIRCUIT)[0, 1] for shots in (data, raw))
    assert 1 - after < (1 - before) / 3


def test_intervals_cover_and_the_error_bar_is_the_scatter():
    results = [sl.purity(run(FOLDS, 30_000, seed=seed), [0, 1]) for seed in range(25)]
    assert sum(covers(result, 1, 0.95) for result in results) >= binom.ppf(1e-3, 25, 0.92)
    ratio = np.std([each.value for each in results], ddof=1) / np.mean([each.stderr for each in results])
    assert abs(ratio - 1) < 4 / 48**0.5


def test_without_folds_the_gate_noise_is_allowed_for():
    data = run("readout", 1_000_000)
    for result in (sl.purity(data, [0, 1]), sl.fidelity(data, CIRCUIT)):
        assert 1 - result.value > 5 * result.stderr and covers(result, 1, 0.95)


def test_snapshots_are_extrapolated_too():
    result = sl.fidelity(run(FOLDS, 400), CIRCUIT)
    assert result.estimator == "weighted" and result.systematic > 0 and covers(result, 1)


def test_a_hopeless_run_says_so():
    data = run(FOLDS, circuit=(deep := entangled(150)))
    for function in (lambda: sl.purity(data, [0, 1]), lambda: sl.fidelity(data, deep)):
        with pytest.warns(RuntimeWarning, match="too noisy to trust"):
            result = function()
        assert result.info["trusted"] is False and covers(result, 1, 0.95)


def test_twirls_that_disagree_widen_the_error_bar():
    data = run("twirling", 100_000)
    twirl = data.plan.info["stages"].rows[:, 2].repeat(data.counts)
    flipped = replace(data, outcomes=data.outcomes ^ (twirl % 4 == 0).astype(np.uint64)[:, None])
    pooled = sl.purity(plain_stages([flipped])[0], [0, 1])  # the same shots, with no record of their twirls
    assert sl.purity(flipped, [0, 1]).stderr > 5 * pooled.stderr


def test_missing_folds_are_a_warning_and_unlike_runs_an_error():
    data = run(FOLDS, 10_000)
    arrived = data.plan.info["stages"].rows[:, 0] < 2
    outcomes = data.outcomes[block_indices(data.starts, np.flatnonzero(arrived))]
    with pytest.warns(RuntimeWarning, match="extrapolation are missing"):
        result = sl.purity(replace(data, outcomes=outcomes, counts=data.counts * arrived), [0])
    assert result.info["remedies"] == ["readout"] and covers(result, PURITY)
    assert sl.purity([data, run(FOLDS, 10_000, seed=2)], [0]).stderr < sl.purity(data, [0]).stderr
    with pytest.raises(ValueError, match="different mitigation"):
        sl.purity([data, run(None, 1000)], [0])
