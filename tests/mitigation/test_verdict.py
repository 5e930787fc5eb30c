"""A signal and a verdict for each observable, on circuits far from the shallow molecular ones."""

import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import exact_value
from hidden_noise import HiddenDevice
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import shadowlab as sl
from shadowlab.lab.cli import main


def holds(result, truth, confidence=0.99):
    low, high = result.interval(confidence)
    return low <= truth <= high


def bell_then_gates(count, width=2):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(0, 1)
    for _ in range(count):
        circuit.barrier(0, 1)
        circuit.cx(0, 1)
    return circuit


def unpublished(error):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(error, 2), ["cx", "cz"])
    return AerSimulator(noise_model=model, method="density_matrix")


FEW = {"circuits": 24}


def test_a_dead_signal_is_not_a_trusted_zero_and_spares_its_neighbours():
    with pytest.warns(RuntimeWarning, match="too noisy to trust for . of the 3"):
        many = sl.expectation(
            ["IXX", "IZZ", "ZII"],
            bell_then_gates(240, 3),
            20_000,
            backend="fake_manila",
            mitigation="auto",
            seed=1,
        )
    assert many.trusted[[0, 2]].tolist() == [False, True]  # the device mostly dephases, which ZZ survives
    assert many.signal[0] < 0.25 and many.signal[2] > 0.99
    assert all(holds(each, 1) for each in many)
    assert many.table()[["signal", "trusted"]].values.T.tolist() == [
        many.signal.tolist(),
        many.trusted.tolist(),
    ]


def test_without_published_rates_a_dead_signal_is_unknown():
    with pytest.warns(RuntimeWarning, match="publishes no error rates"):
        result = sl.expectation(
            "ZZ", bell_then_gates(60), 4000, backend=unpublished(0.15), mitigation="auto", limits=FEW, seed=1
        )
    assert np.isnan(result.signal) and not result.trusted and "unknown" in str(result)


def test_without_published_rates_one_clear_decay_measures_the_others():
    many = sl.expectation(
        ["ZZ", "ZI"],
        bell_then_gates(40),
        100_000,
        backend=unpublished(0.01),
        mitigation="auto",
        limits=FEW,
        seed=1,
    )
    assert many.trusted.all() and holds(many[0], 1) and holds(many[1], 0)
    assert many.signal == pytest.approx(0.99**41, rel=0.03)


def test_a_deep_ansatz_has_an_interval_that_holds():
    labels = ["IIXY", "IIYX", "XYII", "YXII", "XXXY", "XXYX", "XYXX", "YXXX", "XYYY", "YXYY", "YYXY", "YYYX"]
    circuit, hamiltonian = QuantumCircuit(4), sl.molecule("H2")
    circuit.x([0, 2])
    for label, angle in zip(
        labels * 2, np.random.default_rng(1).uniform(-0.5, 0.5, 24).round(1), strict=True
    ):
        circuit.append(PauliEvolutionGate(Pauli(label), angle), range(4))
    with warnings.catch_warnings(action="ignore"):
        result = sl.expectation(
            hamiltonian, circuit, 200_000, backend="fake_manila", mitigation="readout,extrapolation", seed=1
        )
    assert holds(result, exact_value(hamiltonian, circuit))


def test_noise_that_no_remedy_treats_is_in_the_interval():
    pair = QuantumCircuit(3, 1)  # the middle qubit's outcome repairs a Bell pair of the outer two
    pair.h([0, 2])
    pair.cx([0, 2], 1)
    pair.measure(1, 0)
    with pair.if_test((0, 1)):
        pair.x(2)
    with pytest.warns(RuntimeWarning, match="no gates"):
        fed = sl.expectation(
            "ZIZ", pair, 100_000, backend="fake_manila", mitigation="auto", limits=FEW, seed=1
        )
    waiting = QuantumCircuit(2)
    waiting.x([0, 1])
    waiting.delay(30, [0, 1], "us")
    waited = sl.expectation(
        {"ZI": 1, "IZ": 1}, waiting, 40_000, backend="fake_manila", mitigation="readout", seed=1
    )
    for result, truth in ((fed, 1), (waited, -2)):
        assert holds(result, truth, 0.95) and abs(result.value - truth) > 3 * result.stderr


@cache
def shallow(mitigation="auto"):
    return sl.expectation(
        "ZZ", bell_then_gates(20), 100_000, backend="fake_manila", mitigation=mitigation, seed=1
    )


def test_noise_that_does_not_grow_with_the_gain_is_not_trusted():
    [data] = shallow().data
    plan, stages = data.plan, data.plan.stages
    first = stages.part(data, 0).outcomes
    undone = replace(data, outcomes=first[np.random.default_rng(1).integers(len(first), size=plan.shots)])
    with pytest.warns(RuntimeWarning, match="undone the folds"):
        assert not sl.estimate(undone).trusted
    assert shallow().trusted


def test_users_set_the_gains_and_pick_among_them_later():
    result = shallow("auto, gains=1/1.5/2/4")
    assert [gain for _, gain, *_ in result.info["stages"]] == pytest.approx([1, 1.5, 2, 4], rel=0.02)
    two = sl.estimate(result.data, mitigation={"gains": [4, 1]})
    (_, _, first, _), (_, gain, last, _) = two.info["stages"]
    assert two.value == pytest.approx(first * (first / last) ** (1 / (gain - 1)), rel=1e-3)
    assert holds(result, 1) and holds(two, 1)
    with pytest.raises(ValueError, match="taken at the gains"):
        sl.estimate(result.data, mitigation={"gains": [1, 3]})


@pytest.mark.parametrize(
    ("mitigation", "cause"),
    [
        ({"gains": [1]}, "gains must be 1 and"),
        ({"gains": [2, 3]}, "gains must be 1 and"),
        ({"gains": [0.5, 1]}, "gains must be 1 and"),
        ({"gains": [1, 2, 2]}, "distinct"),
        ({"gains": [1, np.nan]}, "gains must be 1 and"),
        ({"gains": 3}, "list of numbers"),
        ({"gain": [1, 2]}, "Did you mean 'gains'"),
        ("auto,gains=1,2,3", "gains=1/2/3"),
        ("readout,gains=1/2", "not asked for"),
    ],
)
def test_bad_gains_name_their_cause(mitigation, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sl.expectation("Z", [1, 0], 1000, backend="fake_manila", mitigation=mitigation)


def test_results_without_mitigation():
    exact = sl.expectation(["ZZ", "XX"], bell_then_gates(0), 100)
    noisy = sl.expectation("ZZ", bell_then_gates(0), 100, backend="fake_manila")
    assert exact.signal.tolist() == [1, 1] and exact.trusted.all() and "signal" not in exact.table()
    assert np.isnan(noisy.signal) and not noisy.trusted
    assert not sl.estimate(shallow().data, mitigate=False).trusted


def test_the_verdict_reaches_the_estimator_sweeps_and_the_command_line(tmp_path, capsys):
    circuit, expected = bell_then_gates(20), shallow().signal
    estimator = sl.Estimator(FakeManilaV2(), mitigation="auto", seed=1)
    metadata = estimator.run([(circuit, ["ZZ", {"ZZ": -2.0}])], precision=0.05).result()[0].metadata
    assert metadata["trusted"].tolist() == [True, True]
    assert metadata["signal"] == pytest.approx([expected] * 2, abs=0.1)
    metrics = sl.assess(
        "ZZ", circuit, 5000, "ldf", repeats=1, backend="fake_manila", mitigation="auto", seed=1
    ).metrics
    assert metrics["trusted"] == 1 and metrics["signal"] == pytest.approx(expected, abs=0.1)
    shallow().data[0].save(tmp_path / "run.shots")
    main(["estimate", str(tmp_path / "run.shots"), "--json"])
    shown = json.loads(capsys.readouterr().out)
    assert (shown["signal"], shown["trusted"]) == (expected, True)


def test_good_data_on_a_hundred_qubits_are_trusted():
    circuit = QuantumCircuit(100)  # steps of rx(π) and rzz(-π/2) in Clifford gates, which leave all zeros
    for _ in range(12):
        circuit.x(range(100))
        for first in (0, 1):
            circuit.cz(range(first, 99, 2), range(first + 1, 100, 2))
        circuit.z(range(100))
        circuit.barrier()
    labels = [("I" * qubit + "Z").ljust(100, "I") for qubit in range(100)]
    device = HiddenDevice(100, "biased", two_qubit=0.005, one_qubit=0.0002, readout=0.01, seed=1)
    many = sl.expectation(
        labels, circuit, 40_000, "ldf", backend=device, mitigation="auto", limits=FEW, seed=1
    )
    low, high = many.intervals().T
    at_gain_one = [each.info["stages"][0][2] for each in many]  # the true signal, as every exact value is 1
    assert many.trusted.all()
    assert many.signal.mean() == pytest.approx(np.mean(at_gain_one), abs=many.stderrs.mean())
    assert np.mean((low < 1) & (high > 1)) > 0.95 - 3 * (0.05 * 0.95 / 100) ** 0.5
    assert np.median(high - low) / 2 < 3 * np.sqrt(np.mean((many.values - 1) ** 2))
