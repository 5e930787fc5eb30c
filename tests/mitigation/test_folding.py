"""Folded and twirled circuits against dense algebra, and against a count of their gates."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target

from shadowlab.backends.devices.targets import open_target, unsupported
from shadowlab.mitigation.folding import Folder
from shadowlab.mitigation.twirling import flip_patterns

BASES = ["rz sx x cz", "rz sx x ecr", "rz sx cx", "r cz", "r rz rxx", "rz rx x sx rzz", "u cp"]


def placed(basis, seed):
    target = Target.from_configuration(basis.split(), 3, CouplingMap.from_line(3, bidirectional=False))
    circuit = QuantumCircuit(3)
    rng = np.random.default_rng(seed)
    gate = target.operation_from_name(basis.split()[-1])
    for first in (0, 1, 0, 0, 1):
        for qubit in rng.permutation(3)[:2]:
            circuit.u(*rng.choice([0, np.pi / 2, np.pi, 0.7], 3), qubit)
        circuit.append(gate.base_class(*rng.uniform(-3, 3, len(gate.params))), [first, first + 1])
        if rng.random() < 0.3:
            circuit.barrier()
    return transpile(circuit, basis_gates=basis.split(), optimization_level=0), target


def versions(circuit, target, gain, count, twirl=True):
    folder = Folder(circuit, target, twirl=twirl)
    drawn = folder.draw(gain, count, np.random.default_rng(1))
    achieved = 1 + drawn.added.mean() / folder.noise
    return [folder.version(drawn, index) for index in range(count)], achieved


def gates(circuits):
    """The mean number of noisy gates on each qubit or pair."""
    counts = Counter(
        tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        for circuit in circuits
        for item in circuit.data
        if item.name not in ("rz", "barrier")
    )
    return {on: count / len(circuits) for on, count in counts.items()}


@pytest.mark.parametrize("twirl", [False, True])
@pytest.mark.parametrize("basis", BASES)
def test_every_version_is_the_same_operator_in_the_targets_gates(basis, twirl):
    circuit, target = placed(basis, 1)
    for version in versions(circuit, target, 3.7, 4, twirl)[0]:
        assert Operator(version).equiv(circuit) and unsupported(version, target) is None
        assert all(0 <= item.params[0] <= np.pi / 2 for item in version.data if item.name == "rzz")


@pytest.mark.parametrize("twirl", [False, True])
def test_any_standard_gate_is_folded_on_a_simulator(twirl):
    circuit = random_circuit(3, 12, max_operands=3, seed=2)
    target = open_target(
        {"u", "cx", "ccx", *circuit.count_ops(), *circuit.inverse().count_ops()} - {"rccx_dg"}
    )
    for version in versions(circuit, target, 2, 2, twirl)[0]:
        assert Operator(version).equiv(circuit)


@pytest.mark.parametrize(
    ("basis", "twirl"),
    [("rz sx x cz", False), ("rz sx x cz", True), ("r cz", True), ("rz rx x sx rzz", True)],
)
def test_gates_and_pulses_grow_by_the_gain_on_every_qubit(basis, twirl):
    circuit, target = placed(basis, 2)
    plain = gates(versions(circuit, target, 1, 128, twirl)[0])
    for gain in (1.25, 4):
        found, achieved = versions(circuit, target, gain, 128, twirl)
        assert achieved == pytest.approx(gain, rel=0.01)
        for on, count in gates(found).items():
            # A twirl's Paulis are random: under 20 a wire, each with a spread of up to 0.7 pulses.
            allowed = 4 * 0.7 * (20 * gain / 64) ** 0.5 if len(on) == 1 and twirl else 0.1
            assert count == pytest.approx(gain * plain[on], abs=min(allowed, 0.1 * count))


def test_a_single_gate_comes_as_near_to_the_gain_as_its_versions_allow():
    circuit, target = QuantumCircuit(2), open_target()
    circuit.cz(0, 1)
    for gain in (1.1, 1.9, 2.6):
        found, achieved = versions(circuit, target, gain, 8, twirl=False)
        assert gates(found)[0, 1] == achieved == pytest.approx(gain, abs=1 / 8)


def test_delays_are_amplified_and_barriers_are_kept():
    circuit, target = QuantumCircuit(1), open_target()
    circuit.x(0)
    circuit.barrier()
    circuit.x(0)
    circuit.delay(160, 0)
    [version], _ = versions(circuit, target, 3, 1)
    again = transpile(version, basis_gates=["rz", "sx", "x"], optimization_level=3)
    assert (again.count_ops()["x"], again.count_ops()["delay"]) == (6, 3)


def test_a_gate_without_a_clifford_gate_beside_it_is_named():
    for basis, left in (("u cp", {"cp"}), ("r rz rxx", set()), ("rz sx x ecr", set())):
        circuit, target = placed(basis, 1)
        assert Folder(circuit, target, twirl=True).untwirled == left
        assert Folder(circuit, target, twirl=False).untwirled == {basis.split()[-1]}


def test_a_gate_with_no_inverse_is_refused_by_name():
    circuit = QuantumCircuit(2)
    circuit.cs(0, 1)
    with pytest.raises(ValueError, match="no inverse of its gate cs"):
        versions(circuit, open_target(["u", "cs"]), 3, 1)


def test_flips_are_balanced_between_the_neighbours_of_a_grid():
    distances = CouplingMap.from_grid(5, 5).distance_matrix
    signs = 1 - 2 * flip_patterns(8, distances, np.random.default_rng(1))
    assert (signs[::2] == -signs[1::2]).all()
    assert not (signs.T @ signs)[distances == 1].any()
