import json
import socket
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime
from mock_ibm import NAME, TOKEN, Server
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import Batch, SamplerV2

import shadowlab as sl
from shadowlab.backends.devices.connect import check_backend_name, resolve_backend
from shadowlab.backends.jobs import runs
from shadowlab.backends.jobs.journal import Journal
from shadowlab.backends.jobs.submit import resume, submit

PLAN = sl.Plan.from_bases({"ZZ": 1.0, "XX": 0.5, "YY": 0.25}, {"ZZ": 70, "XX": 30, "YY": 20})
BELL = np.array([1, 0, 0, 1]) / 2**0.5


class Crash(BaseException):
    """Ends a call as the death of its process would, past every `except Exception`."""


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    def refuse(*_):
        pytest.fail("a test tried to open a connection")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setenv("SHADOWLAB_JOBS", str(tmp_path / "automatic"))
    server = Server()
    account = SimpleNamespace(backend=lambda name: server.connect())
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: account)
    return server


def raising(error, at):
    def hook(number):
        if number == at:
            raise error

    return hook


def assert_whole(data, server):
    assert data.counts.tolist() == [70, 30, 20] and server.shots == 120
    assert sl.estimate(data).value == pytest.approx(1.25)


def test_measure_uses_one_closed_batch_and_keeps_a_record(server, tmp_path):
    assert_whole(sl.measure(PLAN, BELL, backend=NAME), server)
    assert server.batches == {"batch-0": "closed"} and len(server.jobs) == 3
    [folder] = (tmp_path / "automatic").iterdir()
    assert_whole(resume(folder).collect(), server)


def test_ids_are_on_disk_at_once_and_results_as_they_arrive(server, tmp_path):
    server.states = {"job-0": "Queued", "job-1": "Running", "job-2": "Queued"}
    submit(PLAN, BELL, NAME, tmp_path)
    assert [job["id"] for job in json.loads((tmp_path / "run.json").read_text())["jobs"]] == list(server.jobs)
    with pytest.raises(TimeoutError, match="No shots have arrived"):
        resume(tmp_path).collect(timeout=0.01)
    del server.states["job-1"]
    with pytest.warns(RuntimeWarning, match=r"job 0 \(job-0\), 70 shots: submitted"):
        assert resume(tmp_path).collect(timeout=0).counts.tolist() == [0, 30, 0]
    assert [path.name for path in tmp_path.glob("job-*")] == ["job-001.npz"]
    server.states = {"job-1": AssertionError("fetched twice")}
    assert_whole(resume(tmp_path).collect(), server)


@pytest.mark.parametrize("side", ["before", "after"])
def test_a_crash_while_a_request_is_under_way_repeats_nothing(server, tmp_path, monkeypatch, side):
    setattr(server, side, raising(Crash(), at=2))
    with pytest.raises(Crash):
        submit(PLAN, BELL, NAME, tmp_path)
    assert [job.state for job in resume(tmp_path).jobs] == ["submitted", "submitting", "new"]
    if side == "before":  # the request may still turn up, so it is not sent again at once
        with pytest.warns(RuntimeWarning, match="job 1, 30 shots: submitting"):
            resume(tmp_path).collect(timeout=0)
        monkeypatch.setattr(runs, "SETTLE_SECONDS", 0)
    assert_whole(resume(tmp_path).collect(), server)
    assert len(server.jobs) == 3


@pytest.mark.parametrize("writes", range(1, 11))
def test_a_crash_before_any_write_of_the_record_repeats_nothing(server, tmp_path, monkeypatch, writes):
    write, calls = Journal.write, iter(range(1, 100))
    monkeypatch.setattr(Journal, "write", lambda self: raising(Crash(), writes)(next(calls)) or write(self))
    with pytest.raises(Crash):
        submit(PLAN, BELL, NAME, tmp_path).collect()
    assert_whole(submit(PLAN, BELL, NAME, tmp_path).collect(), server)
    assert len(server.jobs) == 3


def test_a_reply_that_was_lost_is_found_by_its_tag(server, tmp_path):
    server.after = raising(ConnectionError("timed out"), at=2)
    run = submit(PLAN, BELL, NAME, tmp_path)
    assert run.failed == [1]
    run.retry()
    assert_whole(run.collect(), server)
    assert len(server.jobs) == 3


def test_a_failed_job_is_retried_alone_and_the_token_is_never_saved(server, tmp_path, caplog):
    server.states["job-1"] = "Failed"
    with pytest.warns(RuntimeWarning, match=r"job 1 \(job-1\).*failed.*fridge") as caught:
        data = submit(PLAN, BELL, NAME, tmp_path).collect()
    assert (sl.estimate(data).value, sl.estimate(data).bias_bound) == pytest.approx((0.75, 0.5))
    record = (tmp_path / "run.json").read_text()
    assert "fridge" in record and TOKEN not in record + caplog.text + str(caught[0].message) + repr(data.info)
    (run := resume(tmp_path)).retry(1)
    assert_whole(run.collect(), server)
    assert len(server.jobs) == 4


def test_a_lost_connection_does_not_fail_a_job(server, tmp_path):
    server.states["job-1"] = ConnectionError("no route")
    run = submit(PLAN, BELL, NAME, tmp_path)
    with pytest.warns(RuntimeWarning, match="submitted: ConnectionError"):
        run.collect()
    with pytest.raises(ValueError, match="Only a failed job"):
        run.retry(1)
    server.states.clear()
    assert_whole(run.collect(), server)


def test_a_sampler_keeps_its_options_and_its_batch(server):
    sampler = SamplerV2(mode=Batch(server.connect()), options={"environment": {"job_tags": ["mine"]}})
    sampler.options.twirling.enable_measure = True
    sampler.options.twirling.shots_per_randomization = 32
    data = sl.measure(PLAN, BELL, backend=sampler)
    assert data.counts.tolist() == [96, 32, 32] and sl.estimate(data).value == pytest.approx(1.25)
    assert server.batches == {"batch-0": "open"} and sampler.options.environment.job_tags == ["mine"]
    assert all(job["tags"][0] == "mine" for job in server.jobs.values())


def test_the_estimator_sends_a_whole_sweep_in_shared_jobs(server):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    estimator = sl.Estimator(NAME, "ldf", default_shots=50, calibration_shots=40)
    [result] = estimator.run([(circuit, "Z", [[0], [np.pi], [0], [np.pi]])]).result()
    assert result.data.evs == pytest.approx([1, -1, 1, -1]) and len(server.jobs) == 2
    assert (result.metadata["shots"], result.metadata["calibration_shots"], server.shots) == (200, 80, 280)


def test_names(monkeypatch):
    def no_account():
        raise qiskit_ibm_runtime.accounts.AccountNotFoundError("none")

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", no_account)
    assert check_backend_name("ibm_torino") == "ibm_torino"
    assert resolve_backend("fake_manila").num_qubits == 5
    with pytest.raises(ValueError, match="save_account"):
        resolve_backend("ibm_torino")
    with pytest.raises(ValueError, match="Did you mean 'fake_manila'"):
        check_backend_name("fake_manilla")
    for name in ("ibm_<device>", "fake_<device>", "", "IBM torino"):
        with pytest.raises(ValueError, match="Unknown"):
            check_backend_name(name)
