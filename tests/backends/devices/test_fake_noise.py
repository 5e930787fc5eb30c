"""A fake device's shots, and `exact_error`, against the back end's own `run`."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeLagosV2, FakeManilaV2, FakeMarrakesh

import shadowlab as sl

SHOTS = 100_000


def flipped(backend, qubits, wait=0):
    circuit = QuantumCircuit(len(qubits))
    circuit.x(circuit.qubits)
    if wait:
        circuit.delay(wait, unit="us")
    return transpile(circuit, backend, initial_layout=qubits)


def own_values(backend, circuits, qubits):
    """For each circuit, the sum of Z over `qubits` from the back end's own `run`."""
    measured = [QuantumCircuit(circuit.num_qubits, len(qubits)).compose(circuit) for circuit in circuits]
    for circuit in measured:
        circuit.measure(qubits, circuit.clbits)
    result = backend.run(measured, shots=SHOTS, seed_simulator=1).result()
    return [
        sum(count * (bits.count("0") - bits.count("1")) for bits, count in result.get_counts(k).items())
        / SHOTS
        for k in range(len(circuits))
    ]


@pytest.mark.parametrize(
    ("device", "qubits"),
    [(FakeManilaV2, [2]), (FakeAthensV2, [0, 3]), (FakeLagosV2, [5, 1]), (FakeMarrakesh, [1, 7])],
)
def test_shots_and_exact_errors_are_those_of_the_devices_own_run(device, qubits):
    backend, width = device(), len(qubits)
    plan = sl.Plan.from_bases(
        {"I" * k + "Z" + "I" * (width - 1 - k): 1 for k in range(width)}, {"Z" * width: SHOTS}
    )
    circuits = [flipped(backend, qubits, wait) for wait in (0, 20)]
    for circuit, own in zip(circuits, own_values(backend, circuits, qubits), strict=True):
        result = sl.estimate(sl.measure(plan, circuit, backend=backend, seed=1))
        error = sl.exact_error(plan, circuit, noise=backend)
        assert abs(result.value - own) < 4 * 2**0.5 * result.stderr
        assert abs(error.bias - width - own) < 4 * result.stderr


def test_a_one_is_misread_at_its_own_rate():
    backend = FakeManilaV2()
    error = sl.exact_error(sl.Plan.from_bases("Z", {"Z": 10}), flipped(backend, [2]), noise=backend)
    chance = backend.properties().qubit_property(2)["prob_meas0_prep1"][0]
    gate = 2 * 2 * backend.target["x"][2,].error  # it flips with at most twice its published error
    assert 2 * chance < error.bias < 2 * chance + gate


def own_model():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.2), "measure")
    model.add_readout_error(ReadoutError([[0.99, 0.01], [0.1, 0.9]]), [1])
    return AerSimulator(noise_model=model)


def entangled(*, reset=False, wait=0):
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    if reset:
        circuit.reset(1)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    if wait:
        circuit.delay(wait, unit="us")
    return circuit


@pytest.mark.parametrize(
    ("make_backend", "state"),
    [
        (FakeManilaV2, entangled(wait=20)),
        (FakeManilaV2, entangled(reset=True)),
        (FakeManilaV2, np.array([0.2, 0.4, -0.4, 0.8])),
        (own_model, entangled()),
        (lambda: AerSimulator.from_backend(FakeManilaV2()), entangled(wait=20)),
        (lambda: GenericBackendV2(2, seed=1), entangled(wait=20)),
    ],
)
def test_the_exact_error_has_all_the_noise_that_is_sampled(make_backend, state):
    backend = make_backend()
    plan = sl.Plan.from_bases({"IZ": 1, "ZI": 0.5, "XX": 1}, {"ZZ": SHOTS, "XX": SHOTS})
    result = sl.estimate(sl.measure(plan, state, backend=backend, seed=1))
    clean = sl.estimate(sl.measure(plan, state, seed=1))
    error = sl.exact_error(plan, state, noise=backend)
    assert abs(result.value - clean.value - error.bias) < 4 * np.hypot(result.stderr, clean.stderr)
    assert error.variance**0.5 == pytest.approx(result.stderr, rel=0.02)


def test_a_rough_error_says_what_it_leaves_out():
    with pytest.warns(RuntimeWarning, match="leaves out delays"):
        sl.exact_error(sl.Plan.from_bases("Z" * 12, {"Z" * 12: 10}), sl.ghz_state(12), noise="fake_guadalupe")
