import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_devices import Remote, line_device
from qiskit import QuantumCircuit, qpy
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit_aer import AerSimulator

import shadowlab as sl
from shadowlab.backends.devices.packing import Limits, pack_jobs
from shadowlab.backends.jobs.dry_run import dry_run
from shadowlab.backends.jobs.submit import resume, submit

PLAN = sl.Plan.from_bases({"ZZ": 1.0, "XX": 0.5, "YY": 0.25}, {"ZZ": 70, "XX": 30, "YY": 20})
BELL = np.array([1, 0, 0, 1]) / 2**0.5
SAMPLE = Path(__file__).parents[1] / "data" / "run-v1"


def packed_counts(jobs, size):
    return sum((job.shots * np.bincount(job.rows, minlength=size) for job in jobs), np.zeros(size, int))


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=60), st.integers(1, 12))
def test_packing_spends_exactly_the_planned_shots(counts, max_jobs):
    jobs = pack_jobs(np.array(counts), Limits(), max_jobs)
    assert packed_counts(jobs, len(counts)).tolist() == counts and len(jobs) <= max_jobs


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=30))
def test_packing_keeps_to_the_limits(counts):
    jobs = pack_jobs(np.array(counts), Limits(executions=1000, shots=400, rows=7))
    assert packed_counts(jobs, len(counts)).tolist() == counts
    assert all(job.shots <= 400 and 0 < len(job.rows) <= min(7, 1000 / job.shots) for job in jobs)


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=30), st.integers(1, 12), st.integers(2, 100))
def test_packing_for_twirling_gives_whole_granules_or_less_than_one(counts, max_jobs, granule):
    jobs = pack_jobs(np.array(counts), Limits(), max_jobs, granule)
    assert packed_counts(jobs, len(counts)).tolist() == counts and len(jobs) <= max_jobs
    assert all(job.shots < granule or job.shots % granule == 0 for job in jobs)


@given(st.lists(st.integers(100, 3000), min_size=1, max_size=30))
def test_packing_keeps_to_a_least_number_of_shots(counts):
    jobs = pack_jobs(np.array(counts), limits := Limits(shots=400, min_shots=100), 3)
    assert packed_counts(jobs, len(counts)).tolist() == counts and all(
        100 <= job.shots <= 400 for job in jobs
    )
    with pytest.raises(ValueError, match="takes 100 to 400 shots a circuit, and one is to get 99"):
        pack_jobs(np.array([*counts, 99]), limits)


def test_limits_can_be_given_to_every_call(tmp_path):
    class Small(Remote):
        def run(self, pubs, *, shots=None):
            assert shots <= 25 and sum(len(angles) for _, angles in pubs) <= 2
            return super().run(pubs, shots=shots)

    remote, limits, terms = Small(tmp_path / "remote"), {"shots": 25, "rows": 2}, PLAN.observable
    assert sl.measure(PLAN, BELL, backend=remote, limits=limits).counts.tolist() == [70, 30, 20]
    assert remote.num_jobs == dry_run(PLAN, BELL, remote, limits=limits).jobs
    assert submit(PLAN, BELL, remote, tmp_path / "run", limits=limits).collect().shots == 120
    assert sl.expectation(terms, BELL, 200, "ldf", backend=remote, limits=limits).value == pytest.approx(1.25)
    estimator = sl.Estimator(remote, "ldf", default_shots=200, limits=limits)
    assert estimator.run([(BELL, terms)]).result()[0].data.evs == pytest.approx(1.25)
    with pytest.raises(ValueError, match="Did you mean 'shots'"):
        sl.measure(PLAN, BELL, limits={"shot": 1})


@pytest.mark.parametrize("method", ["optimal", "shadow_grouping", "shadows", "sorted_insertion"])
def test_lithium_hydride_takes_few_jobs_and_wastes_no_shot(method):
    hamiltonian = sl.molecule("LiH")
    plan = sl.plan(hamiltonian, 100_000, method, seed=1, **({"effort": 0.3} if method == "optimal" else {}))
    cost = dry_run(plan, sl.hartree_fock_state(hamiltonian), "fake_guadalupe", calibration_shots=1000)
    assert cost.jobs <= 12 and cost.rows <= np.bitwise_count(plan.counts).sum()  # a job per power of two
    assert np.array_equal(packed_counts(pack_jobs(plan.counts, Limits()), len(plan.counts)), plan.counts)
    assert (cost.shots, cost.calibration_shots, cost.two_qubit_gates) == (100_000, 2000, 0)
    assert 25 < cost.device_seconds - 2 * cost.jobs < 28  # a pause of 250 µs, and a few more to read


def test_a_dry_run_counts_routed_gates_and_submits_nothing(tmp_path):
    triangle = QuantumCircuit(3)
    triangle.h([0, 1, 2])
    triangle.cz([0, 1, 2], [1, 2, 0])
    assert dry_run(sl.Plan.from_bases("XZZ", {"XZZ": 9}), triangle, line_device(3)).two_qubit_gates > 3
    cost = dry_run(PLAN, BELL, remote := Remote(tmp_path))
    assert (cost.jobs, cost.device_seconds, remote.num_jobs) == (3, None, 0) and "unknown" in repr(cost)


def test_a_runner_that_is_killed_between_submissions_resumes(tmp_path):
    script = f"""
import shadowlab as sl, mock_devices
from shadowlab.backends.jobs.submit import submit
mock_devices.die_after(1)
submit(sl.load("plan"), {BELL.tolist()}, mock_devices.Remote("remote"), "run")
"""
    PLAN.save(tmp_path / "plan")
    paths = [str(Path(sl.__file__).parents[1]), str(Path(__file__).parents[2])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    killed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=False)
    remote = Remote(tmp_path / "remote")
    assert killed.returncode == -signal.SIGKILL and remote.num_jobs == 2
    data = resume(tmp_path / "run", remote).collect()
    assert data.counts.tolist() == [70, 30, 20] and (remote.num_jobs, remote.shots) == (3, 120)
    assert np.array_equal(submit(PLAN, BELL, remote, tmp_path / "run").collect().outcomes, data.outcomes)
    assert remote.num_jobs == 3


def test_a_failed_job_leaves_an_estimate_and_is_retried_alone(tmp_path):
    remote = Remote(tmp_path / "remote", failing=[1])
    run = submit(PLAN, BELL, remote, tmp_path / "run")
    with pytest.warns(RuntimeWarning, match=r"job 1 \(failing-1\), 30 shots: failed: .*laser"):
        partial = sl.estimate(run.collect())
    assert (partial.value, partial.bias_bound, partial.shots) == pytest.approx((0.75, 0.5, 90))
    with pytest.raises(ValueError, match="Only a failed job can be retried, not job 0"):
        run.retry(0)
    resume(tmp_path / "run", remote).retry(1)
    run.retry()  # this object has not seen that retry, and must not repeat it
    assert sl.estimate(run.collect()).value == pytest.approx(1.25)
    assert (remote.num_jobs, remote.shots) == (4, 120)


def test_a_lost_calibration_is_pointed_out(tmp_path):
    with pytest.warns(RuntimeWarning, match="job 3.*not mitigated"):
        data = sl.measure(PLAN, BELL, backend=Remote(tmp_path, failing=[3]), calibration_shots=50)
    assert data.calibration is None and data.shots == 120


def test_fewer_shots_only_warn_but_a_missing_setting_raises(tmp_path):
    plan = sl.Plan.from_bases(PLAN.observable, {"ZZ": 60, "XX": 30, "YY": 30})
    with pytest.warns(RuntimeWarning, match="Some shots are missing"):
        data = sl.measure(
            plan, BELL, backend=Remote(tmp_path / "a", failing=[0]), limits={"shots": 30, "rows": 1}
        )
    assert data.counts.tolist() == [30, 30, 30]
    with pytest.raises(RuntimeError, match="settings have no shots"):
        sl.expectation(
            PLAN.observable, BELL, 700, "ldf", backend=Remote(tmp_path / "b", failing=[0]), limits={"rows": 1}
        )
    estimator = sl.Estimator(
        Remote(tmp_path / "c", failing=[0]), "ldf", default_shots=700, limits={"rows": 1}
    )
    with pytest.raises(RuntimeError, match="settings have no shots"):
        estimator.run([(BELL, PLAN.observable)]).result()


def test_measure_raises_if_every_job_fails(tmp_path):
    with pytest.raises(RuntimeError, match="No shots have arrived.*laser"):
        sl.measure(PLAN, BELL, backend=Remote(tmp_path, failing=range(3)))


def test_a_request_of_unknown_fate_is_not_sent_again_unasked(tmp_path):
    class Interrupted(Remote):
        def run(self, pubs, *, shots=None):
            job = super().run(pubs, shots=shots)
            if self.num_jobs == 2:
                raise KeyboardInterrupt
            return job

    remote = Interrupted(tmp_path / "remote")
    with pytest.raises(KeyboardInterrupt):
        submit(PLAN, BELL, remote, tmp_path / "run")
    with pytest.warns(RuntimeWarning, match="job 1.*may or may not have run"):
        assert resume(tmp_path / "run", remote).collect().shots == 90
    assert remote.num_jobs == 3


def test_two_submitters_share_one_run(tmp_path):
    remote = Remote(tmp_path / "remote")
    with ThreadPoolExecutor(2) as pool:
        found = list(
            pool.map(lambda _: submit(PLAN, BELL, remote, tmp_path / "run").collect().shots, range(2))
        )
    assert found == [120, 120] and remote.num_jobs == 3


def test_the_shots_that_come_back_are_counted(tmp_path):
    with pytest.warns(RuntimeWarning, match="ran 204 shots, though it was asked for 120"):
        data = sl.measure(PLAN, BELL, backend=Remote(tmp_path, extra=28))
    assert data.counts.tolist() == [98, 58, 48] and sl.estimate(data).value == pytest.approx(1.25)


def test_another_providers_jobs_are_fetched_by_their_own_ids(tmp_path):
    class Elsewhere(BackendV2):
        target, max_circuits, jobs = line_device(3).target, 2, {}

        @classmethod
        def _default_options(cls):
            return Options()

        def run(self, circuits, shots):
            assert len(circuits) <= 2
            job = AerSimulator().run(circuits, shots=shots)
            return self.jobs.setdefault(job.job_id(), job)

        def retrieve_job(self, job_id):
            return self.jobs[job_id]

    submit(PLAN, BELL, Elsewhere(name="elsewhere"), tmp_path, max_jobs=1)
    with pytest.raises(ValueError, match="pass that back end"):
        resume(tmp_path).collect()
    with pytest.raises(ValueError, match="on 'elsewhere', not on 'aer_simulator'"):
        resume(tmp_path, "aer").collect()
    data = resume(tmp_path, Elsewhere(name="elsewhere")).collect()
    assert data.counts.tolist() == [70, 30, 20] and sl.estimate(data).value == pytest.approx(1.25)
    assert len(Elsewhere.jobs) == 6


def test_a_folder_is_continued_only_by_the_same_run(tmp_path):
    def state(angle):
        inner, outer = QuantumCircuit(2), QuantumCircuit(2)  # the inner one gets a new name every time
        inner.ry(angle, 0)
        outer.append(inner.to_gate(), [0, 1])
        return outer

    first = submit(PLAN, state(1.0), StatevectorSampler(), tmp_path).collect()
    assert np.array_equal(
        submit(PLAN, state(1.0), StatevectorSampler(), tmp_path).collect().outcomes, first.outcomes
    )
    for plan, angle in ((PLAN, 1.1), (sl.Plan(PLAN.observable, PLAN.settings, [70, 30, 21]), 1.0)):
        with pytest.raises(ValueError, match="another plan, state or back end"):
            submit(plan, state(angle), StatevectorSampler(), tmp_path)
    (tmp_path / "run.json").unlink()
    with pytest.raises(ValueError, match="would replace"):
        submit(PLAN, state(1.0), StatevectorSampler(), tmp_path)


@pytest.fixture
def sample(tmp_path):
    """A run of `PLAN` on `BELL` in format 1, with a calibration, and with job 1 failed."""
    return shutil.copytree(SAMPLE, tmp_path / "run")


def test_a_folder_of_format_1_still_opens_and_can_be_finished(sample):
    run = resume(sample)
    assert [job.state for job in run.jobs] == ["done", "failed", "done", "done"]
    with pytest.warns(RuntimeWarning, match="job 1"):
        data = run.collect()
    assert data.counts.tolist() == [70, 0, 20] and data.calibration.shots.tolist() == [200, 200]
    if sl.load(sample / "program.npz")["circuits"][6] > qpy.QPY_VERSION:
        with pytest.raises(ValueError, match="saved by a newer Qiskit"):
            run.retry()
        return
    run.retry()
    result = sl.estimate(run.collect())
    assert result.shots == 120 and abs(result.value - 1.25) < 4 * result.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3.*upgrade"),
        ({"jobs": []}, "another run"),
        ({"jobs": [{"state": "lost"}]}, "Unknown job state"),
        ({"id": "other"}, "not this job's"),
        ({"seed": None}, "damaged"),
    ],
)
def test_a_damaged_record_is_refused(sample, change, message):
    path = sample / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        resume(sample)


def test_files_that_do_not_belong_together_are_refused(sample):
    shutil.copy(sample / "job-000.npz", sample / "job-002.npz")
    with pytest.raises(ValueError, match="job-002.npz.*delete it"):
        resume(sample)
    sl.Plan(PLAN.observable, PLAN.settings, [1, 2, 3]).save(sample / "plan.npz")
    with pytest.raises(ValueError, match="do not add up"):
        resume(sample)
    with pytest.raises(ValueError, match="holds no run"):
        resume(sample / "missing")
