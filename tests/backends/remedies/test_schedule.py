"""The circuits, rows and jobs of a mitigated run."""

import json
import warnings

import numpy as np
import pytest
from helpers import exact_value
from mock_devices import Remote, line_device
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CPhaseGate, Measure, RXGate, RZGate, RZZGate, SXGate, UGate
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import Target
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2, FakeSherbrooke
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

import shadowlab as sl
from shadowlab.backends.devices.limits import Limits
from shadowlab.backends.devices.placement import two_qubit_gates
from shadowlab.backends.devices.program import bound_circuits
from shadowlab.backends.remedies.choice import placed_start
from shadowlab.backends.remedies.rows import rows_of, wanted_rows
from shadowlab.backends.remedies.schedule import schedule
from shadowlab.backends.simulators.noisy import Channels, NoisySimulator
from shadowlab.mitigation.remedies import check_mitigation

H2 = sl.molecule("H2")


def ising_steps(width, steps, angle=0.4):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(0.6, range(width))
        circuit.rzz(angle, range(width - 1), range(1, width))
    return circuit


def scheduled(plan, circuit, target, mitigation):
    asked = check_mitigation(mitigation)
    return schedule(plan, placed_start(circuit, plan, target, asked), target, asked, np.random.default_rng(1))


@pytest.mark.parametrize(("device", "entangling"), [(FakeManilaV2, False), (FakeSherbrooke, True)])
def test_each_row_reads_its_setting_and_no_transpiler_undoes_its_folds(device, entangling):
    backend, circuit = device(), ising_steps(3, 1)
    plan = sl.plan({"XXZ": 1, "YYZ": 1, "ZZI": 0.5, "XIY": 0.3}, 4000, "ldf", entangling=entangling)
    whole, program, _, _ = scheduled(plan, circuit, backend.target, "auto,gains=1/2.5")
    rows, ideal = whole.stages.rows, NoisySimulator(Channels({}, {}))
    for row in range(0, len(rows), 9):
        [run] = bound_circuits(program.pubs(np.array([row])))
        flipped = np.arange(8) ^ program.flips[row] @ [1, 2, 4]
        assert np.allclose(ideal.probabilities(run)[0][flipped], whole.settings[row].probabilities(circuit))
    again = transpile(
        run, backend, optimization_level=3, initial_layout=range(backend.num_qubits), seed_transpiler=1
    )
    assert two_qubit_gates(again) == two_qubit_gates(run)
    gates = np.array([two_qubit_gates(each) for each in program.circuits])[program.which[: len(rows)]]
    plain = {setting: count for (stage, setting, _), count in zip(rows, gates, strict=True) if stage == 0}
    shots = whole.counts * (rows[:, 0] == 1)
    achieved = shots @ gates / (shots @ [plain[setting] for setting in rows[:, 1]])
    assert achieved == pytest.approx(whole.stages.folds[1], abs=0.02) and achieved == pytest.approx(
        2.5, abs=0.05
    )


@pytest.mark.parametrize("mitigation", ["auto", "readout", "extrapolation", "clifford_twin"])
@pytest.mark.parametrize("angle", [0.4, 1.3, -2.5])
def test_angles_stay_within_the_devices_bounds(angle, mitigation):
    backend, circuit = FakeFractionalBackend(), ising_steps(2, 1, angle)
    program = scheduled(sl.plan({"ZZ": 1, "XI": 1}, 400, "ldf"), circuit, backend.target, mitigation).program
    for run in bound_circuits(program.pubs(np.arange(len(program.which)))):
        assert not is_isa_circuit(run, backend.target)  # it returns the complaint


class OverRotating(BaseSamplerV2):
    """Has one kind of two-qubit gate, whose angle is always 5% too large."""

    def __init__(self, gate, width):
        target = Target(num_qubits=width)
        angles = [Parameter(name) for name in "abc"]
        for each in (UGate(*angles), RXGate(angles[0]), RZGate(angles[0]), SXGate(), Measure()):
            target.add_instruction(each, {(qubit,): None for qubit in range(width)})
        target.add_instruction(gate(angles[0]), {(q, q + 1): None for q in range(width - 1)})
        self.backend = BasicSimulator(target=target)

    def run(self, pubs, *, shots=None):
        circuits = [circuit.copy() for circuit in bound_circuits(pubs)]
        for circuit in circuits:
            for index, item in enumerate(circuit.data):
                if len(item.qubits) == 2 and item.params:
                    circuit.data[index] = item.replace(params=[1.05 * item.params[0]])
        return StatevectorSampler(seed=np.random.default_rng(len(circuits))).run(circuits, shots=shots)


def test_an_over_rotated_rzz_is_twirled_as_clifford_gates():
    circuit, observable = ising_steps(3, 2, 1.2), {"IXI": 1.0}
    truth, biased = exact_value(sl.Hamiltonian(observable), circuit), ising_steps(3, 2, 1.05 * 1.2)
    result = sl.expectation(
        observable, circuit, 400_000, "ldf", backend=OverRotating(RZZGate, 3), mitigation="auto", seed=1
    )
    assert not result.data[0].plan.stages.untwirled
    assert (
        abs(result.value - truth)
        < 4 * result.stderr
        < abs(exact_value(sl.Hamiltonian(observable), biased) - truth)
    )


def test_gates_that_are_not_twirled_are_named():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cp(0.4, 0, 1)
    plan = sl.plan("XI", 400, "ldf")
    assert scheduled(
        plan, circuit, OverRotating(CPhaseGate, 2).backend.target, "auto"
    ).plan.stages.untwirled == ["cp"]
    circuit.reset(1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        whole, program, _, _ = scheduled(plan, circuit, FakeManilaV2().target, "auto")
    assert whole.stages.untwirled == ["cx"] and program.flips.mean() == 0.5


def test_flips_are_undone_in_a_resumed_folder(tmp_path):
    circuit, sampler = QuantumCircuit(3, 1), Remote(tmp_path / "service")
    circuit.x([0, 1])
    circuit.h(1)
    plan = sl.Plan.from_bases("ZXZ", {"ZXZ": 900, "ZZZ": 3})
    sl.submit(plan, circuit, sampler, tmp_path / "run", mitigation="readout", seed=1)
    assert json.loads((tmp_path / "run" / "run.json").read_text())["version"] == 2
    data = sl.resume(tmp_path / "run", sampler).collect()
    assert set(data.plan.stages.part(data, 0).get_counts(0)) == {"011"} and not data.calibration.flips.any()
    flips, rows = sl.resume(tmp_path / "run")._journal.program.flips, data.plan.stages.rows
    for setting in (0, 1):
        own = np.flatnonzero(rows[:, 1] == setting)
        assert np.abs(data.counts[own] @ (2 * flips[own] - 1)).max() <= 1
    content = sl.load(tmp_path / "run" / "program.npz")
    sl.measurement.saving.writer.save(
        content | {"flips": content["flips"][:-1]}, tmp_path / "run" / "program.npz"
    )
    with pytest.raises(sl.FileFormatError, match=r"program\.npz"):
        sl.resume(tmp_path / "run")


def test_settings_that_end_on_different_qubits_share_jobs_with_the_calibration():
    device = line_device(5)
    observable = sl.Hamiltonian({"XX": 1.0, "YY": 1.0, "ZZ": 1.0, "IZ": 1.0})
    state = QuantumCircuit(2)
    state.x(0)
    state = transpile(state, device, initial_layout=[0, 3])
    result = sl.expectation(
        observable, state, 4000, "ldf", entangling=True, backend=device, mitigation="readout", seed=1
    )
    assert len(result.data[0].calibration.qubits) > 2 and abs(result.value + 2) < 4 * result.stderr


def test_stages_and_calibration_take_turns_in_few_jobs(tmp_path):
    plan, circuit = sl.plan(H2, 100_000, "sorted_insertion"), sl.hartree_fock_state(H2)
    journal = sl.submit(
        plan, circuit, "fake_manila", tmp_path, mitigation="auto,gains=1/3/5", seed=1
    )._journal
    stage = np.append(journal.plan.stages.rows[:, 0], np.full(len(journal.program.which), 3))
    order = np.concatenate([job.rows for job in journal.jobs])
    assert len(journal.jobs) <= 4 and len(set(order)) == len(order)
    shots = np.concatenate([np.full(len(job.rows), job.shots) for job in journal.jobs])
    times = (shots.cumsum() - shots / 2) / shots.sum()
    for own in range(4):
        assert np.average(times, weights=shots * (stage[order] == own)) == pytest.approx(0.5, abs=0.03)
    cost = sl.dry_run(plan, circuit, "fake_manila", mitigation="auto,gains=1/3/5")
    assert max(cost.pubs, cost.circuits) < cost.rows == pytest.approx(len(order), rel=0.1)


def test_a_service_with_a_least_number_of_shots_and_a_price_for_each_circuit():
    plan, limits = sl.plan(H2, 100_000, "sorted_insertion"), {"min_shots": 100, "circuits": 64}
    cost = sl.dry_run(plan, sl.hartree_fock_state(H2), "aer", mitigation="auto", limits=limits)
    assert cost.shots + cost.calibration_shots == 100_000 and cost.rows < 100
    with pytest.raises(ValueError, match="takes 100 to"):
        sl.dry_run(
            sl.plan(H2, 1000, "ldf"), sl.hartree_fock_state(H2), "aer", mitigation="auto", limits=limits
        )


@pytest.mark.parametrize("exact", [False, True])
def test_rows_keep_the_total_and_every_cell(exact):
    rng = np.random.default_rng(1)
    for _ in range(60):
        shape, scale = rng.integers(1, [5, 40]), 10 ** rng.uniform(0, 5)
        counts = (scale * rng.random((shape[0], 1)) * rng.lognormal(0, 2, shape[1])).astype(np.int64)
        counts[0, 0] += 1
        calibration = rng.choice([0, 30 + counts.sum() // 5])
        rows = rows_of(counts, calibration, wanted_rows(counts, 1), Limits(), rng, exact=exact)
        own, found = rows.stage < len(counts), np.zeros_like(counts)
        np.add.at(found, (rows.stage[own], rows.setting[own]), rows.shots[own])
        assert rows.shots.sum() == counts.sum() + calibration and rows.shots.min() > 0
        assert np.array_equal(found, counts) if exact else np.array_equal(found > 0, counts > 0)
        # The variance of shots that are moved away from their best shares
        if counts.sum() > 5000:
            assert (counts**2 / np.maximum(found, 1)).sum() / counts.sum() < 1.2


def test_a_delay_between_two_ticks_of_the_device_is_rounded():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(30, 0, "us")
    program = scheduled(sl.plan("Z", 400, "ldf"), circuit, FakeManilaV2().target, "auto").program
    assert {item.params[0] for item in program.circuits[0].data if item.name == "delay"} == {135_008}
