"""The judge of mitigation must itself be right: the hidden noise, the true signal and the figures."""

import numpy as np
import pandas as pd
import pytest
from generated import Case, Problem, exact_value, kicked_ising, pauli_sum, summary
from hidden_noise import CROSSTALK, DRIFT, FAULTS, PAIRS, HiddenDevice
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

SHOTS = 200_000


def bits_of(device, *pub, shots=SHOTS):
    return device.run([pub], shots=shots).result()[0].data.meas.to_bool_array(order="little")


def is_near(share, chance, shots=SHOTS):
    return np.all(np.abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / shots))


@pytest.mark.parametrize("fault", FAULTS)
def test_true_errors_scatter_around_a_multiple_of_the_published_ones(fault):
    device = HiddenDevice(101, fault, mismatch=1.5)
    gates, pairs = device.channels().gates, [(qubit, qubit + 1) for qubit in range(100)]
    true = np.array([1 - np.trace(gates["cz", on]) / 16 for on in pairs])
    ratios = true / [1.25 * device.backend.target["cz"][on].error for on in pairs]
    assert ratios.std() > 0.2 and abs(ratios.mean() - 1.5) < 4 * ratios.std() / 10
    matrix = gates["cz", (0, 1)]
    assert np.allclose(matrix, np.diag(np.diag(matrix))) == (fault not in ("coherent", "damping"))


def test_drift_follows_the_order_of_rows_across_jobs():
    device = HiddenDevice(2, "drifting", readout=0.1, period=8 * SHOTS)
    circuit = QuantumCircuit(2)
    circuit.rz(Parameter("angle"), 0)
    circuit.measure_all()
    shares = np.concatenate([bits_of(device, circuit, np.zeros((4, 1))).mean(axis=1) for _ in range(2)])
    scales = device.scale(SHOTS * (np.arange(8) + 0.5))
    assert np.isclose(np.ptp(scales), 2 * DRIFT)
    assert is_near(shares[:, 0], scales * device.channels().readout[0][1, 0])


def test_neighbours_are_misread_together_and_more_when_they_differ():
    device = HiddenDevice(2, "correlated", one_qubit=0, readout=0.01)
    rates = np.array([device.channels().readout[qubit] for qubit in range(2)])
    whole = (rates[:, 0, 1] + rates[:, 1, 0]) / 2 / (1 - 2 * PAIRS - CROSSTALK)
    same, differ = QuantumCircuit(2), QuantumCircuit(2)
    differ.x(1)
    for circuit in (same, differ):
        circuit.measure_all()
    together = PAIRS * whole.mean()
    assert is_near(bits_of(device, same).all(axis=1).mean(), together)
    assert is_near(bits_of(device, differ)[:, 0].mean(), rates[0, 1, 0] + together + CROSSTALK * whole[0])


def test_a_gate_that_the_device_lacks_is_refused():
    circuit = QuantumCircuit(3)
    circuit.cz(0, 2)
    circuit.measure_all()
    with pytest.raises(ValueError, match=r"no cz on the qubits \[0, 2\]"):
        bits_of(HiddenDevice(3), circuit)


def test_a_light_cone_gives_the_whole_circuits_value():
    circuit, observable = kicked_ising(12, 2, -0.9, 0.5), pauli_sum([("YZ", [5, 6], 2.0)], 12)
    whole = Statevector(circuit).expectation_value(observable.to_qiskit()).real
    assert abs(whole) > 0.1 and np.isclose(exact_value(observable, circuit), whole)


def test_the_true_signal_is_the_decay_under_the_hidden_noise():
    circuit = QuantumCircuit(2)
    for _ in range(10):
        circuit.cz(0, 1)
        circuit.barrier()
    observables = [pauli_sum([(letters, [0, 1], 1.0)], 2) for letters in ("ZZ", "XX")]
    case = Case(0, "idle", "biased", Problem(circuit, observables), 0.05, 0.01, 1.0, 1000, 1)
    gates = case.device().channels().gates
    basis = np.prod([gates["sx", (qubit,)][2, 2] * gates["sx", (qubit,)][3, 3] for qubit in range(2)])
    alive, zero = case.truth().true_signal
    assert np.isclose(alive, gates["cz", (0, 1)][15, 15] ** 10 * basis) and np.isnan(zero)


def test_each_case_counts_equally():
    table = pd.DataFrame(
        {
            "case": [0, 1, 1, 1, 1],
            "covers": [False, True, True, True, False],
            "trusted": [True, True, True, True, False],
            "true_signal": [0.9, 0.9, np.nan, 0.2, 0.6],
            "error": [0.2, 0.0, 9, 9, 9],
        }
    ).assign(family="one", scale=2.0, raw_error=1.0, half_width=0.4)
    figures = summary(table).loc["all"]
    assert np.allclose(figures[["coverage", "strong_trusted"]], [0.5, 0.75])
    assert np.isclose(figures.width_over_rmse, 0.2 / np.sqrt(0.1**2 / 2))
