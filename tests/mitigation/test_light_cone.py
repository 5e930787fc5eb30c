"""The predicted decay against Aer's density matrix under the depolarising noise that a target publishes."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RXGate, RZGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import shadowlab as sl
from shadowlab.mitigation.light_cone import LightCones
from shadowlab.mitigation.outline import outline
from shadowlab.mitigation.signal import surviving
from shadowlab.states.preparation import Preparation

WIDTH, TWO_QUBIT, ONE_QUBIT = 5, 0.02, 0.003


def decay_of(circuit, label, wires=range(WIDTH)):
    target, singles = Target(num_qubits=WIDTH), [(qubit,) for qubit in range(WIDTH)]
    pairs = [(a, b) for a in range(WIDTH) for b in range(WIDTH) if a != b]
    target.add_instruction(CZGate(), dict.fromkeys(pairs, InstructionProperties(error=TWO_QUBIT)))
    for gate, error in (
        (RXGate(Parameter("a")), ONE_QUBIT),
        (RZGate(Parameter("a")), 0.0),
        (Measure(), 0.01),
    ):
        target.add_instruction(gate, dict.fromkeys(singles, InstructionProperties(error=error)))
    noise = outline(Preparation(circuit, tuple(wires)), QuantumCircuit(WIDTH), target)
    return LightCones(noise).decay(sl.Hamiltonian({label: 1.0}))


def noisy_value(circuit, label):
    model, saving = NoiseModel(), circuit.copy()
    model.add_all_qubit_quantum_error(depolarizing_error(TWO_QUBIT * 4 / 3, 2), "cz")
    model.add_all_qubit_quantum_error(depolarizing_error(ONE_QUBIT * 2, 1), "rx")
    saving.save_expectation_value(SparsePauliOp(label), range(WIDTH))
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    return simulator.run(saving, shots=1).result().data()["expectation_value"]


def brickwork(angles):
    circuit = QuantumCircuit(WIDTH)
    for layer, row in enumerate(angles):
        for qubit, (turn, phase) in enumerate(row):
            circuit.rx(turn, qubit)
            circuit.rz(phase, qubit)
        for qubit in range(layer % 2, WIDTH - 1, 2):
            circuit.cz(*((qubit, qubit + 1) if layer % 4 < 2 else (qubit + 1, qubit)))
    return circuit


@pytest.mark.parametrize("seed", range(3))
def test_a_clifford_circuit_has_one_path_with_the_exact_rate(seed):
    from qiskit.quantum_info import Clifford

    circuit = brickwork(np.random.default_rng(seed).integers(4, size=(6, WIDTH, 2)) * np.pi / 2)
    for signed in Clifford(circuit).to_labels(mode="S"):
        decay = decay_of(circuit, signed[1:])
        assert decay.published and decay.amplitude == 1
        assert surviving(decay.rates) == pytest.approx(abs(noisy_value(circuit, signed[1:])), rel=1e-6)


def test_generic_angles_lose_about_the_predicted_share():
    circuit = brickwork(np.random.default_rng(1).uniform(-0.6, 0.6, (8, WIDTH, 2)))
    for label in ("IIZII", "IIIIZ", "ZZIII"):
        exact = Statevector(circuit).expectation_value(SparsePauliOp(label)).real
        rate = -np.log(noisy_value(circuit, label) / exact)
        assert decay_of(circuit, label).rates.mean() == pytest.approx(
            rate, rel=0.3
        )  # the model's own scatter


def test_errors_outside_the_cone_do_not_count_and_wires_are_followed():
    circuit = QuantumCircuit(WIDTH)
    circuit.cz([3] * 50, 4)
    assert not decay_of(circuit, "IIIIZ").rates.any()
    assert surviving(decay_of(circuit, "IZ", wires=(4, 0)).rates) == pytest.approx(
        (1 - TWO_QUBIT * 4 / 3) ** 50
    )


def test_a_branch_brings_in_the_errors_of_the_qubit_that_it_reads():
    circuit = QuantumCircuit(WIDTH, 1)
    circuit.cz([3] * 50, 4)
    circuit.measure(4, 0)
    with circuit.if_test((0, 1)):
        circuit.rx(np.pi, 0)
    assert surviving(decay_of(circuit, "IIIIZ").rates) < 0.7
    assert not decay_of(circuit, "IIIZI").rates.any()
