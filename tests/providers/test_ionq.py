"""IonQ has no offline simulator, so its package runs over a stand-in for HTTP that simulates the JSON it sends."""

import json

import numpy as np
import pytest
import requests
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_ionq import GPI2Gate, GPIGate, IonQProvider, MSGate, ZZGate

import shadowlab as sl
from shadowlab.backends.devices.ionq import in_native_gates

pytestmark = pytest.mark.filterwarnings("ignore:Transpiler default optimization_level")
NAMES = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg", "not": "x", "xx": "rxx", "yy": "ryy", "zz": "rzz"}

NATIVE = {"gpi": GPIGate, "gpi2": GPI2Gate, "ms": MSGate, "zz": ZZGate}


class Server:
    """Each native two-qubit gate mixes the whole state by the share `noise`."""

    noise = 0.0

    def __init__(self):
        self.jobs, self.failing, self.rng = {}, set(), np.random.default_rng(1)

    def frequencies(self, gates, width, shots):
        circuit = QuantumCircuit(width)
        for item in gates:
            if "rotation" not in item and {"phase", "angle"} & set(item):
                assert 0 <= item.get("angle", 0) <= 0.25
                angles = [*item.get("phases", []), item.get("angle", item.get("phase"))]
                circuit.append(NATIVE[item["gate"]](*angles), item.get("targets") or [item["target"]])
                continue
            kind = get_standard_gate_name_mapping()[NAMES.get(item["gate"], item["gate"])].base_class
            gate, controls = kind(*[item["rotation"]] if "rotation" in item else []), item.get("controls", [])
            circuit.append(gate.control(len(controls)) if controls else gate, controls + item["targets"])
        left = (1 - self.noise) ** sum("angle" in item for item in gates)
        chances = left * Statevector(circuit).probabilities() + (1 - left) / 2**width
        counts = self.rng.multinomial(shots, chances.round(12) * (1 - 1e-9))
        return {str(outcome): count / shots for outcome, count in enumerate(counts) if count}

    def answer(self, method, path, body):
        if path[-2] == "backends":
            return {"qubits": 25}
        if method.lower() == "post":
            assert (job := json.loads(body))["shots"] <= 10_000
            self.jobs[name := f"job-{len(self.jobs)}"] = job
            return {"id": name}
        name = next(part for part in path if part in self.jobs)
        job = self.jobs[name]
        circuits, width = job["input"]["circuits"], job["input"]["qubits"]
        if path[-1] == "probabilities":
            return {
                f"c{k}": self.frequencies(item["circuit"], width, job["shots"])
                for k, item in enumerate(circuits)
            }
        if name in self.failing:
            return {"id": name, "status": "failed", "failure": {"code": "Lost", "error": "the ions escaped"}}
        return {
            "id": name,
            "status": "completed",
            "metadata": job["metadata"],
            "stats": {"qubits": width, "circuits": len(circuits)},
            "results": {"probabilities": {"url": f"/v0.4/jobs/{name}/results/probabilities"}},
        }

    def request(self, method, url, data=None, **_):
        response = requests.Response()
        response.status_code = 200
        response._content = json.dumps(self.answer(method, url.split("/"), data)).encode()
        return response

    def connect(self, name="qpu.aria-1", gateset="qis"):
        return IonQProvider("not-a-real-token", "https://ionq.invalid/v0.4").get_backend(name, gateset)


@pytest.fixture
def server(monkeypatch):
    server = Server()
    monkeypatch.setattr(
        requests.Session, "request", lambda _, *given, **named: server.request(*given, **named)
    )
    return server


def test_each_kind_of_setting_keeps_to_10_000_shots(problem, server, method, tmp_path):
    problem.check(server.connect(), 45_000, **method)
    [folder] = (tmp_path / "shadowlab-jobs").iterdir()
    assert sl.resume(folder).collect().shots == 45_000


def test_a_failed_job_is_seen_from_a_new_process_and_retried(problem, server, tmp_path):
    plan = sl.Plan.from_bases(problem.terms, {"ZZZ": 700, "XZX": 300, "YZY": 200})
    server.failing.add("job-1")
    sl.submit(plan, problem.state, server.connect(), tmp_path / "run")
    run = sl.resume(tmp_path / "run", server.connect())
    with pytest.warns(RuntimeWarning, match="job 1.*failed.*the ions escaped"):
        run.collect()
    run.retry()
    result = sl.estimate(run.collect())
    assert result.shots == 1200 and abs(result.value - problem.exact) < 4 * result.stderr


@pytest.mark.parametrize("two_qubit", ["ms", "zz"])
def test_native_gates_give_the_same_outcomes(two_qubit):
    circuit = random_circuit(4, 8, max_operands=3, seed=1)
    native = {name: NATIVE[name] for name in ("gpi", "gpi2", two_qubit)}
    written = in_native_gates(circuit.measure_all(inplace=False), native).remove_final_measurements(
        inplace=False
    )
    assert set(written.count_ops()) <= set(native)
    assert np.allclose(Statevector(written).probabilities(), Statevector(circuit).probabilities())


@pytest.mark.parametrize("gateset", ["qis", "native"])
@pytest.mark.parametrize("name", ["qpu.aria-1", "qpu.forte-1"])
def test_folds_pass_by_the_compiler_and_no_job_is_debiased(problem, server, name, gateset):
    server.noise, backend = 0.03, server.connect(name, gateset)
    backend.set_options(extra_metadata={"project": "mine"})
    result = problem.mitigated(backend, 300_000)
    for job in server.jobs.values():
        assert job["input"]["gateset"] == "native" and job["metadata"]["project"] == "mine"
        assert job["settings"]["error_mitigation"] == {"debiasing": False}
    raw, *_, most = (abs(value - problem.exact) for _, _, value, _ in result.info["stages"])
    assert most > 2 * raw > 4 * abs(result.value - problem.exact)
    assert sum(len(job["input"]["circuits"]) for job in server.jobs.values()) <= 2 * 64


def test_an_unmitigated_run_keeps_the_services_defaults(problem, server):
    problem.check(server.connect(), 3000)
    assert all(job["input"]["gateset"] == "qis" and "settings" not in job for job in server.jobs.values())
