from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from braket.aws import AwsDeviceType
from braket.circuits import Circuit
from braket.device_schema import DeviceActionType
from braket.device_schema.standardized_gate_model_qpu_device_properties_v1 import (
    StandardizedGateModelQpuDeviceProperties,
)
from braket.devices import LocalSimulator
from braket.emulation.device_emulator_properties import DeviceEmulatorProperties
from braket.emulation.local_emulator import LocalEmulator
from braket.emulation.passes.generic.program_set_validator import ProgramSetValidator
from braket.program_sets import ProgramSet
from qiskit_braket_provider import BraketAwsBackend, BraketLocalBackend
from qiskit_braket_provider.providers import braket_backend

import shadowlab as sl


@pytest.fixture(autouse=True)
def _seeded():
    np.random.seed(1)  # noqa: NPY002 (Braket's simulator draws from the global generator)


class Device:
    """Stands in for an `AwsDevice`: Braket's validator and local simulator, with a range of shots."""

    name, type, topology_graph = "stand-in", AwsDeviceType.SIMULATOR, None
    aws_session = SimpleNamespace(add_braket_user_agent=lambda text: None)

    def __init__(self, shots_range):
        self.simulator, self.tasks = LocalSimulator(), {}
        self.properties = self.simulator.properties.copy(deep=True)
        self.properties.service.shotsRange = self.shots_range = shots_range

    def run(self, work, shots=None):
        if isinstance(work, ProgramSet):
            ProgramSetValidator(self.properties.action).validate(work)
        assert self.shots_range[0] <= (shots or work.shots_per_executable) <= self.shots_range[1]
        task = self.simulator.run(work, shots=shots or work.total_shots)
        return self.tasks.setdefault(task.id, task)

    def run_batch(self, circuits, shots):
        return SimpleNamespace(tasks=[self.run(circuit, shots) for circuit in circuits])


def test_each_kind_of_setting_on_the_local_simulator(problem, method):
    problem.check(BraketLocalBackend(), 10_000, **method)


def test_program_sets_hold_100_circuits_and_are_fetched_again(problem, tmp_path, monkeypatch):
    device, bases = Device((1, 1000)), sl.Plan.from_bases(problem.terms, {"ZZZ": 1, "XZX": 1, "YZY": 1})
    plan = sl.Plan(bases.observable, bases.settings.take(np.arange(102) % 3), [10] * 102)
    assert [
        job.circuits for job in sl.submit(plan, problem.state, BraketAwsBackend(device=device), tmp_path).jobs
    ] == [100, 2]
    monkeypatch.setattr(braket_backend, "AwsQuantumTask", lambda arn: device.tasks[arn])
    result = sl.estimate(sl.resume(tmp_path, BraketAwsBackend(device=device)).collect())
    assert result.shots == 1020 and abs(result.value - problem.exact) < 4 * result.stderr


def test_the_range_of_shots_is_kept_or_nothing_is_spent(problem):
    backend = BraketAwsBackend(device=(device := Device((100, 1000))))
    with pytest.raises(ValueError, match="takes 100 to 1,000 shots a circuit"):
        problem.check(backend, 500, "shadows")
    assert not device.tasks
    problem.check(backend, 5003)


def fidelity(name, value, **more):
    return {"fidelityType": {"name": name}, "fidelity": value, **more}


class Qpu(Device):
    """Stands in for a line of qubits numbered from 1. Braket's emulator validates each circuit and adds its noise."""

    type, arn, gate_calibrations = AwsDeviceType.QPU, "stand-in", None
    topology_graph = nx.DiGraph(nx.path_graph([1, 2, 3]))

    def __init__(self, gates):
        time = {"value": 1e-4, "unit": "S"}
        single = [fidelity("RANDOMIZED_BENCHMARKING", 0.9999), fidelity("READOUT", 0.98)]
        double = [fidelity("RANDOMIZED_BENCHMARKING", 0.98, gateName=gates[-1])]
        rates = StandardizedGateModelQpuDeviceProperties(
            oneQubitProperties={q: {"T1": time, "T2": time, "oneQubitFidelity": single} for q in "123"},
            twoQubitProperties={pair: {"twoQubitGateFidelity": double} for pair in ("1-2", "2-3")},
        )
        action = {DeviceActionType.OPENQASM: LocalSimulator().properties.action[DeviceActionType.OPENQASM]}
        self.properties = SimpleNamespace(
            action=action,
            standardized=rates,
            paradigm=SimpleNamespace(nativeGateSet=gates),
            service=SimpleNamespace(shotsRange=(100, 20_000)),
        )
        graph = {"1": ["2"], "2": ["1", "3"], "3": ["2"]}
        self.emulator = LocalEmulator.from_device_properties(
            DeviceEmulatorProperties(
                3,
                gates,
                graph,
                rates.oneQubitProperties,
                rates.twoQubitProperties,
                action[DeviceActionType.OPENQASM].supportedResultTypes,
                action,
            )
        )
        self.circuits: list[Circuit] = []

    def run(self, circuit, shots):
        assert 100 <= shots <= 20_000
        self.circuits.append(circuit)
        return self.emulator.run(circuit, shots=shots)


@pytest.mark.parametrize("gates", [["prx", "cz"], ["gpi", "gpi2", "ms"]])
def test_a_mitigated_run_is_verbatim_and_takes_few_tasks(problem, gates):
    result = problem.mitigated(
        BraketAwsBackend(device=(device := Qpu(gates))), 100_000, limits={"circuits": 24}
    )
    assert all(circuit.instructions[0].operator.name == "StartVerbatimBox" for circuit in device.circuits)
    assert len(device.circuits) <= 2 * 24
    raw, *_, most = (abs(value - problem.exact) for _, _, value, _ in result.info["stages"])
    assert most > 2 * raw


def test_a_mitigated_run_on_a_simulator_needs_no_box(problem):
    problem.mitigated(BraketAwsBackend(device=Device((100, 100_000))), 20_000, limits={"circuits": 24})
