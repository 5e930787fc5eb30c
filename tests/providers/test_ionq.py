"""IonQ has no offline simulator, so its package runs over a stand-in for HTTP that simulates the JSON it sends."""

import json

import numpy as np
import pytest
import requests
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Statevector
from qiskit_ionq import IonQProvider

import shadowlab as sl

pytestmark = pytest.mark.filterwarnings("ignore:Transpiler default optimization_level")
NAMES = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg", "not": "x", "xx": "rxx", "yy": "ryy", "zz": "rzz"}


class Server:
    def __init__(self):
        self.jobs, self.failing, self.rng = {}, set(), np.random.default_rng(1)

    def frequencies(self, gates, width, shots):
        circuit = QuantumCircuit(width)
        for item in gates:
            kind = get_standard_gate_name_mapping()[NAMES.get(item["gate"], item["gate"])].base_class
            gate, controls = kind(*[item["rotation"]] if "rotation" in item else []), item.get("controls", [])
            circuit.append(gate.control(len(controls)) if controls else gate, controls + item["targets"])
        counts = self.rng.multinomial(shots, Statevector(circuit).probabilities().round(12) * (1 - 1e-9))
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

    def connect(self):
        return IonQProvider("not-a-real-token", "https://ionq.invalid/v0.4").get_backend("qpu.aria-1")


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
