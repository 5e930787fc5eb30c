"""An IBM device with no network: the runtime's own service, batch, sampler and jobs, over a stand-in for HTTP."""

import json
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

from qiskit.primitives import PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

NAME, INSTANCE, TOKEN = "ibm_mock", "mock-instance", "not-a-real-token"
ServerSideSampler = import_module(
    "qiskit_ibm_runtime" + ".server_side" * bool(find_spec("qiskit_ibm_runtime.server_side"))
).SamplerV2


def sampler_work(params):
    """The circuits, the executions and the way to the results of a job of the server-side sampler."""
    pubs, twirling = params["pubs"], params["options"].get("twirling", {})
    [shots] = {pub.shots for pub in pubs}
    if twirling.get("enable_gates") or twirling.get("enable_measure"):
        each = twirling.get("shots_per_randomization", max(64, -(-shots // 32)))
        shots = each * twirling.get("num_randomizations", -(-shots // each))

    def results(seed):
        done = (
            AerSampler(seed=seed).run([(pub.circuit, pub.parameter_values, shots) for pub in pubs]).result()
        )
        return json.dumps(PrimitiveResult([SamplerPubResult(item.data) for item in done]), cls=RuntimeEncoder)

    return [pub.circuit for pub in pubs], shots * sum(pub.size for pub in pubs), results


def executor_work(params):
    """The same for the executor, which newer releases of the runtime drive from the client."""
    from ibm_quantum_schemas.common import CompressedTensorModel
    from qiskit_ibm_runtime.decoders.executor.decoder import QuantumProgramResultModel_2_0
    from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
    from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
    from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
    program, _ = converter.decoder(converter.model.model_validate(params))

    def results(seed):
        for item in program.items:
            if hasattr(item, "samplex"):  # the item is twirled
                item.samplex.finalize()
        items = run_quantum_program(AerSimulator(), program, SimulatorOptions(seed_simulator=seed))
        data = [
            {"results": {name: CompressedTensorModel.from_numpy(item[name]) for name in item}, "metadata": {}}
            for item in items
        ]
        passthrough = params["quantum_program"]["passthrough_data"]
        return QuantumProgramResultModel_2_0(
            data=data, metadata={"chunk_timing": []}, passthrough_data=passthrough, semantic_role="sampler_v2"
        ).model_dump_json()

    executions = program.shots * sum(item.size() for item in program.items)
    return [item.circuit for item in program.items], executions, results


class Server:
    """Keeps the jobs, checks them against the device, and runs them without noise.

    `before` and `after` are called with a request's number, on either side of accepting it. `states` overrides
    the state of jobs by id. An error there is raised, and a list is used up one answer at a time.
    """

    _instance = INSTANCE

    def __init__(self):
        self.device = FakeManilaV2()
        self.jobs, self.batches, self.states, self.requests = {}, {}, {}, 0
        self.before = self.after = lambda number: None

    def connect(self):
        """The device, as a new process would get it from the saved account."""
        service = QiskitRuntimeService.__new__(QiskitRuntimeService)
        vars(service).update(
            _account=SimpleNamespace(to_saved_format=lambda: {"token": TOKEN}),
            _channel="ibm_quantum_platform",
            _active_api_client=self,
            _api_clients={INSTANCE: self},
            _backend_configs={},
            _backend_instance_groups=[],
            _backends_info_per_instance={},
        )
        device = service._create_backend_obj(NAME, INSTANCE, use_fractional_gates=False)
        service.backend = lambda name, **_: device  # older releases look it up for each job
        return device

    @property
    def shots(self):
        """The shots of all accepted jobs that did not fail."""
        return sum(job["shots"] for name, job in self.jobs.items() if self.states.get(name) != "Failed")

    def backend_configuration(self, backend_name, **_):
        return self.device._load_json(self.device.conf_filename) | {"backend_name": backend_name}

    def backend_properties(self, name, **_):
        return self.device._load_json(self.device.props_filename)

    def backend_status(self, name):
        fields = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1.0.0", **fields}

    def cloud_usage(self):
        return {}

    def create_session(self, backend, instance, max_time, mode):
        self.batches[name := f"{mode}-{len(self.batches)}"] = "open"
        return {"id": name}

    def session_details(self, name):
        is_open = self.batches[name] == "open"
        return {"id": name, "state": "active" if is_open else "closed", "accepting_jobs": is_open}

    def close_session(self, name):
        self.batches[name] = "closed"

    def program_run(self, program_id, backend_name, params, session_id, job_tags, **_):
        self.requests += 1
        self.before(self.requests)
        assert self.batches[session_id] == "open"
        circuits, executions, results = (sampler_work if program_id == "sampler" else executor_work)(params)
        validate_isa_circuits(circuits, self.device.target)
        name = f"job-{len(self.jobs)}"
        self.jobs[name] = {
            "id": name,
            "backend": backend_name,
            "program": {"id": program_id},
            "session_id": session_id,
            "tags": job_tags,
            "shots": executions,
            "results": results,
        }
        self.after(self.requests)
        return self.jobs[name]

    def job_get(self, job_id, **_):
        state = self.states.get(job_id, "Completed")
        if isinstance(state, list):
            state = state.pop(0) if state else "Completed"
        if isinstance(state, Exception):
            raise state
        reason = f"the fridge warmed up, said {TOKEN}" if state == "Failed" else None
        return self.jobs[job_id] | {"state": {"status": state, "reason": reason}}

    def jobs_get(self, job_tags, **_):
        found = [job for job in self.jobs.values() if set(job_tags) <= set(job["tags"])]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        if self.states.get(job_id) == "Failed":
            return ""
        return self.jobs[job_id]["results"](10**6 * list(self.jobs).index(job_id))
