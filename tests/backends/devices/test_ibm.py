import json
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime
from mock_devices import forbid_connections
from mock_ibm import NAME, TOKEN, Server, ServerSideSampler
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import Batch, SamplerV2, Session

import shadowlab as sl
from shadowlab.backends.devices.connect import check_backend_name, resolve_backend
from shadowlab.backends.jobs import dispatch
from shadowlab.backends.jobs.dispatch import PATIENCE_SECONDS
from shadowlab.backends.jobs.journal import Journal
from shadowlab.backends.jobs.submit import resume, submit

PLAN = sl.Plan.from_bases({"ZZ": 1.0, "XX": 0.5, "YY": 0.25}, {"ZZ": 70, "XX": 30, "YY": 20})
BELL = np.array([1, 0, 0, 1]) / 2**0.5


class Crash(BaseException):
    """Ends a call as the death of its process would, past every `except Exception`."""


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    forbid_connections(monkeypatch)
    # A fault ends a test at once, unless it asks for patience.
    monkeypatch.setattr(dispatch, "PATIENCE_SECONDS", 0)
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
        monkeypatch.setattr(dispatch, "SETTLE_SECONDS", 0)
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
    assert_whole(data, server)
    assert server.batches == {"batch-0": "open"} and sampler.options.environment.job_tags == ["mine"]
    assert all(job["tags"][0] == "mine" for job in server.jobs.values())


@pytest.mark.filterwarnings("ignore:The SamplerV2 class is deprecated")
@pytest.mark.parametrize("kind", [SamplerV2, ServerSideSampler], ids=["default", "server side"])
@pytest.mark.parametrize(
    "twirling",
    [{}, {"num_randomizations": 7}, {"num_randomizations": 8, "shots_per_randomization": 100}],
)
def test_twirling_spends_what_the_dry_run_says(server, tmp_path, kind, twirling):
    plan = sl.Plan.from_bases(PLAN.observable, {"ZZ": 331, "XX": 67, "YY": 1})
    sampler = kind(server.connect(), options={"twirling": {"enable_measure": True, **twirling}})
    cost = sl.dry_run(plan, BELL, sampler, calibration_shots=71)
    data = sl.measure(plan, BELL, backend=sampler, calibration_shots=71)
    assert server.shots == cost.shots + cost.calibration_shots == 399 + 142 and len(server.jobs) == cost.jobs
    assert data.counts.tolist() == [331, 67, 1] and sl.estimate(data).value == pytest.approx(1.25)
    assert server.batches == {"batch-0": "closed"} and all(job["tags"] for job in server.jobs.values())
    [folder] = (tmp_path / "automatic").iterdir()
    assert resume(folder).collect().shots == 399


@pytest.mark.filterwarnings("ignore:.*no effect in local testing mode")
def test_twirling_on_a_fake_device_keeps_to_the_plan_too(server):
    sampler = SamplerV2(server.device, options={"twirling": {"enable_measure": True}})
    before = repr(sampler.options.twirling)
    assert sl.measure(PLAN, BELL, backend=sampler, seed=1).counts.tolist() == [70, 30, 20]
    assert repr(sampler.options.twirling) == before


def test_a_job_keeps_to_the_control_instructions(server):
    """By IBM's table a row takes 50 to start, 2 for each sx, 6 for its basis and 10 to measure."""
    deep = QuantumCircuit(5)
    for _ in range(2000):
        deep.sx(0)
    plan = sl.Plan(sl.Hamiltonian("IIIIZ"), sl.Plan.from_bases("IIIIZ", {"XZZZZ": 1}).settings, [1])

    def jobs(rows, shots, backend):
        many = sl.Plan(plan.observable, plan.settings.take(np.zeros(rows, int)), [shots] * rows)
        return sl.dry_run(many, deep, backend).jobs

    most = 26_800_000 // (50 + 4000 + 6 + 10)
    assert (jobs(most, 1, NAME), jobs(most + 1, 1, NAME)) == (1, 2)
    twirled = SamplerV2(server.connect(), options={"twirling": {"enable_measure": True}})
    assert (jobs(300, 2048, NAME), jobs(300, 2048, twirled)) == (1, 2)  # 32 randomizations each
    with pytest.raises(ValueError, match="4,066 control instructions"):
        sl.dry_run(plan, deep, NAME, limits={"instructions": 4000})


def test_a_blocking_call_waits_out_failed_polls(server, monkeypatch):
    monkeypatch.setattr(dispatch, "PATIENCE_SECONDS", PATIENCE_SECONDS)
    server.states["job-1"] = ["Running", *[ConnectionError("no route")] * 5, "Running"]
    assert_whole(sl.measure(PLAN, BELL, backend=NAME), server)


@pytest.mark.parametrize("side", ["before", "after"])
def test_a_blocking_call_makes_up_for_a_lost_request_without_paying_twice(server, monkeypatch, side):
    monkeypatch.setattr(dispatch, "SETTLE_SECONDS", 0)
    setattr(server, side, raising(ConnectionError("timed out"), at=2))
    assert_whole(sl.measure(PLAN, BELL, backend=NAME), server)


def test_a_refused_request_is_not_repeated_and_a_cut_off_one_only_twice(server, monkeypatch):
    monkeypatch.setattr(dispatch, "SETTLE_SECONDS", 0)
    for error, requests in (ValueError("no such plan"), 3), (ConnectionError("down"), 9):
        server.before, server.requests = lambda number, error=error: raising(error, number)(number), 0
        with pytest.raises(RuntimeError, match="No shots have arrived"):
            sl.measure(PLAN, BELL, backend=NAME)
        assert server.requests == requests


def test_a_blocking_call_returns_no_value_that_lacks_terms(server):
    server.states["job-1"] = "Failed"
    with pytest.raises(RuntimeError, match="1 of 3 settings have no shots.*fridge.*saved in") as caught:
        sl.measure(PLAN, BELL, backend=NAME)
    caught.value.run.retry()
    assert_whole(caught.value.run.collect(), server)


def test_a_job_that_is_lost_for_good_can_be_given_up(server, tmp_path):
    server.states["job-1"] = "Queued"
    run = submit(PLAN, BELL, NAME, tmp_path)
    with pytest.raises(ValueError, match="force=True"):
        run.retry(1)
    run.retry(1, force=True)
    assert run.collect().counts.tolist() == [70, 30, 20] and len(server.jobs) == 4


@pytest.mark.parametrize("closed_by", ["user", "server"])
def test_a_retry_outlives_the_users_batch(server, tmp_path, closed_by):
    server.states["job-1"], batch = "Failed", Batch(server.connect())
    run = submit(PLAN, BELL, SamplerV2(batch), tmp_path)
    batch.close() if closed_by == "user" else server.close_session("batch-0")
    with pytest.warns(RuntimeWarning, match="job 1"):
        run.collect()
    run.retry()
    assert_whole(run.collect(), server)
    assert server.jobs["job-3"]["session_id"] == "batch-1"


def four_pubs():
    plus = QuantumCircuit(1)
    plus.h(0)
    return [(plus, {"Z": size}) for size in (1.0, 1.1, 1.2, 1.3)]


@pytest.mark.parametrize("mode", [Batch, Session])
@pytest.mark.parametrize("through_sampler", [False, True])
def test_the_estimator_joins_the_open_session(server, mode, through_sampler):
    device = server.connect()
    estimator = sl.Estimator(SamplerV2(device) if through_sampler else device, "ldf")
    with mode(device) as session:
        job = estimator.run(four_pubs(), precision=0.05)
    assert len(job.result()) == 4 and len(server.jobs) >= 8 and list(server.batches) == [session.session_id]


def test_all_pubs_and_rounds_share_one_batch_and_queue_together(server, monkeypatch):
    queued, results = [], server.job_results
    monkeypatch.setattr(
        server, "job_results", lambda job_id: queued.append(len(server.jobs)) or results(job_id)
    )
    sl.Estimator(NAME, "ldf").run(four_pubs(), precision=0.05).result()
    assert server.batches == {"batch-0": "closed"} and queued[0] == 4 and queued[-1] >= 8
    sl.expectation("Z", four_pubs()[0][0], precision=0.05, method="ldf", backend=NAME)
    assert server.batches == {"batch-0": "closed", "batch-1": "closed"}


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
    assert check_backend_name("ibm_kingston") == "ibm_kingston"
    assert resolve_backend("fake_manila").num_qubits == 5
    with pytest.raises(ValueError, match="save_account"):
        resolve_backend("ibm_kingston")
    with pytest.raises(ValueError, match="Did you mean 'fake_manila'"):
        check_backend_name("fake_manilla")
    for name in ("ibm_<device>", "fake_<device>", "", "IBM kingston"):
        with pytest.raises(ValueError, match="Unknown"):
            check_backend_name(name)
