"""The two samplers for wide circuits, against Aer's density matrix."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RXGate, RZXGate
from qiskit.quantum_info import PTM, Kraus, random_quantum_channel
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, thermal_relaxation_error
from scipy.stats import chisquare

from shadowlab.backends.simulators.gate_table import Channels, tabulate
from shadowlab.backends.simulators.light_cone import LightConeSampler, sweep_of
from shadowlab.backends.simulators.noisy import NoisySimulator
from shadowlab.backends.simulators.stabilizer import stabilizer_shots
from shadowlab.states.preparation import PREPARED

WIDTH, READ, SHOTS = 9, [5, 0, 8, 2, 3, 6], 100_001
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def template(clifford):
    """Three layers on the qubits 0 to 6, with folds and gates in both directions. 7 is idle, and 8 alone."""
    circuit, angles = QuantumCircuit(WIDTH, len(READ)), iter(ParameterVector("angle", 100))
    for layer in range(3):
        for qubit in (*range(7), 8):
            circuit.rz(next(angles), qubit)
            circuit.sx(qubit)
        for qubit in range(layer % 2, 6, 2):
            for _ in range(3 if qubit == 2 else 1):
                circuit.cx(qubit + layer // 2, qubit + 1 - layer // 2)
            circuit.rz(2 * next(angles) + np.pi / 2, qubit)
            circuit.rzz(np.pi / 2 if clifford else 0.7, qubit + 1, qubit)
        circuit.barrier(label=PREPARED if layer == 1 else None)
    circuit.measure(READ, range(len(READ)))
    return circuit


def pauli(size, rng):
    chances = np.append(0.94, 0.06 * rng.dirichlet(np.full(4**size - 1, 0.2)))
    return np.diag((SIGNS if size == 1 else np.kron(SIGNS, SIGNS)) @ chances)


def coherent(size, rng):
    gate = RXGate if size == 1 else RZXGate
    return PTM(gate(rng.uniform(0.1, 0.3))).data.real


def damping(size, rng):
    one = PTM(thermal_relaxation_error(1, 1.2, rng.uniform(0.02, 0.1))).data.real
    return one if size == 1 else np.kron(one, PTM(amplitude_damping_error(0.1)).data.real)


def anything(size, rng):
    rare = PTM(random_quantum_channel(2**size, seed=rng)).data.real
    return 0.93 * coherent(size, rng) + 0.07 * rare


def noise_for(circuit, channel, rng):
    wires = [
        (item.name, tuple(circuit.find_bit(qubit).index for qubit in item.qubits)) for item in circuit.data
    ]
    noisy = [
        (name, on) for name, on in dict.fromkeys(wires) if name != "barrier" and (name != "rz" or on == (2,))
    ]
    misreadings = {qubit: rng.uniform(0, 0.1, 2) for qubit in READ}
    return Channels(
        {(name, on): channel(len(on), rng) for name, on in noisy},
        {qubit: np.array([[1 - up, down], [up, 1 - down]]) for qubit, (up, down) in misreadings.items()},
    )


def aers_chances(circuit, channels):
    noisy = QuantumCircuit(WIDTH)
    for item in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.name != "measure":
            noisy.append(item.operation, on)
        if (item.name, on) in channels.gates:
            noisy.append(Kraus(PTM(channels.gates[item.name, on])), on)
    noisy.save_probabilities(READ)
    chances = AerSimulator(method="density_matrix").run(noisy).result().data()["probabilities"]
    for bit, qubit in enumerate(READ):
        chances = channels.readout[qubit] @ chances.reshape(-1, 2, 2**bit)
    return chances.ravel()


def assert_drawn_from(bits, chances):
    assert bits.shape == (SHOTS, len(READ))
    counts = np.bincount(bits @ 2 ** np.arange(len(READ)), minlength=len(chances))
    assert chisquare(counts, SHOTS * chances / chances.sum()).pvalue > 1e-4


@pytest.mark.parametrize("channel", [pauli, coherent, damping, anything])
def test_light_cones_and_the_density_matrix_agree_with_aer(channel):
    rng, circuit = np.random.default_rng(1), template(clifford=False)
    channels, rows = noise_for(circuit, channel, rng), rng.uniform(-3, 3, (2, circuit.num_parameters))
    table = tabulate(circuit, channels)
    assert sweep_of(table).widths.max() == 4
    sampled = LightConeSampler(channels).sample(table, rows, SHOTS, rng)
    exact = NoisySimulator(channels).probabilities(circuit, rows)
    for row, bits, chances in zip(rows, sampled, exact, strict=True):
        expected = aers_chances(circuit.assign_parameters(row), channels)
        assert np.allclose(chances, expected, atol=1e-7)
        assert_drawn_from(bits, expected)


def test_stim_agrees_with_aer():
    rng, circuit = np.random.default_rng(2), template(clifford=True)
    channels = noise_for(circuit, pauli, rng)
    rows = np.pi / 2 * rng.integers(-4, 5, (6, circuit.num_parameters))
    sampled = stabilizer_shots(tabulate(circuit, channels), channels, rows, SHOTS, rng)
    for row, bits in zip(rows, sampled, strict=True):
        assert_drawn_from(bits, aers_chances(circuit.assign_parameters(row), channels))


@pytest.mark.parametrize(
    ("gate", "channel", "cause"),
    [
        (lambda c: c.rz(0.3, 0), pauli, "no multiple of π/2"),
        (lambda c: c.t(0), pauli, "t on the qubits .0. is no Clifford"),
        (lambda c: c.rx(np.pi / 2 + 1e-4, 0), pauli, "no Clifford"),
        (lambda c: c.x(0), coherent, "no Pauli channel"),
        (lambda c: c.x(0), damping, "no Pauli channel"),
    ],
)
def test_stim_refuses_what_it_would_round(gate, channel, cause):
    rng, circuit = np.random.default_rng(3), QuantumCircuit(1)
    gate(circuit)
    circuit.measure_all()
    channels = Channels({("x", (0,)): channel(1, rng)}, {})
    with pytest.raises(ValueError, match=cause):
        stabilizer_shots(tabulate(circuit, channels), channels, None, 1, rng)


def brickwork(width, layers, fold=1):
    circuit = QuantumCircuit(width)
    for layer in range(layers):
        for _ in range(fold):
            circuit.sx(range(width))
            circuit.cz(range(layer % 2, width - 1, 2), range(layer % 2 + 1, width, 2))
            circuit.barrier()
    circuit.measure_all()
    return tabulate(circuit, Channels({}, {}))


def test_folds_do_not_widen_the_cones():
    assert sweep_of(brickwork(100, 6)).widths.max() == sweep_of(brickwork(100, 6, fold=5)).widths.max() == 7


def test_light_cones_refuse_a_deep_circuit_and_a_false_channel():
    rng = np.random.default_rng(4)
    with pytest.raises(ValueError, match="too deep.*31 qubits alive"):
        LightConeSampler(Channels({}, {})).sample(brickwork(100, 30), None, 1, rng)
    with pytest.raises(ValueError, match="no channel"):
        LightConeSampler(Channels({("sx", (0,)): np.diag([1, 1, -1, 1])}, {})).sample(
            brickwork(2, 1), None, 1, rng
        )
