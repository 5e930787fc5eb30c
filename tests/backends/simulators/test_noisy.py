import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke

from shadowlab.backends.devices.fake import channels_on, noise_on
from shadowlab.backends.simulators.noisy import Channels, NoisySimulator
from shadowlab.states.preparation import PREPARED, touched_wires


@pytest.mark.parametrize("device", [FakeManilaV2, FakeSherbrooke])
def test_probabilities_are_aers(device):
    backend = device()
    circuit = transpile(
        random_circuit(4, 6, max_operands=2, seed=1), backend, initial_layout=[3, 1, 2, 0], seed_transpiler=1
    )
    used = frozenset(touched_wires(circuit))
    read = [2, 0, 3]
    exact = circuit.copy()
    exact.save_probabilities(read)
    model = NoiseModel.from_backend(backend) if backend.num_qubits < 10 else noise_on(backend, used)
    expected = (
        AerSimulator(method="density_matrix", noise_model=model).run(exact).result().data()["probabilities"]
    )
    for bit, qubit in enumerate(read):
        record = backend.properties().qubit_property(qubit)
        up, down = record["prob_meas1_prep0"][0], record["prob_meas0_prep1"][0]
        expected = ([[1 - up, down], [up, 1 - down]] @ expected.reshape(-1, 2, 2**bit)).ravel()
    measured = QuantumCircuit(circuit.num_qubits, 3)
    for index, item in enumerate(circuit.data):
        if index == len(circuit.data) // 2:
            measured.barrier(read, label=PREPARED)
        measured.append(item.operation, [circuit.find_bit(qubit).index for qubit in item.qubits])
    measured.measure(read, range(3))
    [found] = NoisySimulator(channels_on(backend, used)).probabilities(measured)
    assert np.allclose(found, expected, atol=1e-9)


def test_what_it_cannot_simulate_is_handed_back():
    simulator = NoisySimulator(Channels({}, {}))
    for width, step in ((2, lambda c: c.reset(0)), (2, lambda c: c.delay(16, 0)), (12, lambda c: c.x(0))):
        circuit = QuantumCircuit(width)
        step(circuit)
        circuit.measure_all()
        assert simulator.probabilities(circuit) is None
