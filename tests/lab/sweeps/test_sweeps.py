"""Whole sweeps, and what happens when points fail or processes are killed."""

import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import psutil
import pytest

import shadowlab as sl
from shadowlab.lab.cli import main
from shadowlab.lab.provenance import package_version
from shadowlab.lab.sweeps import run as sweep_module
from shadowlab.lab.sweeps.execution import Outcome
from shadowlab.lab.sweeps.grid import read_sweep
from shadowlab.lab.sweeps.points import Point, Problem
from shadowlab.lab.sweeps.tracking import POINT_TAG, Store, write_run


def all_runs(store):
    tracker = Store(store)
    return list(tracker.runs(tracker.experiment("test")))


def states(store):
    return sorted((int(run.data.params["shots"]), run.info.status) for run in all_runs(store))


def artifact(store, run_id, name):
    (path,) = store.glob(f"artifacts/*/{run_id}/artifacts/{name}")
    return path


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_main_job(sweep_file, store, capsys, monkeypatch, tmp_path):
    built, build_state = [], sweep_module.build_state
    monkeypatch.setattr(
        sweep_module, "build_state", lambda *given: built.append(given) or build_state(*given)
    )
    path = sweep_file(methods='["ogm", "shadow_grouping"]', shots="1000", repeats=20, seed=3)
    assert main(["sweep", str(path), "--store", str(store)]) == 0
    printed = capsys.readouterr()
    assert "rmse_exact" in printed.out and "shadow_grouping" in printed.out and "2/2" in printed.err
    assert (store / "figures" / "test.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(item.name for item in tmp_path.iterdir()) == ["store", "sweep.toml"]

    H = sl.molecule("H2")
    psi, table = sl.ground_state(H), sl.load_results(store=store).set_index("method")
    row = table.loc["shadow_grouping"]
    assert (row.molecule, row.encoding, row.shots, row.seed) == ("H2", "jw", 1000, "3")
    assert row.hamiltonian_hash == H.fingerprint and row.version == package_version() != "unknown"
    plan = sl.load(artifact(store, row.run_id, "plan.npz"))
    assert row.rmse_exact == pytest.approx(sl.exact_error(plan, psi).rmse)
    assert row.circuits == plan.num_circuits and row.plan_seconds > 0
    notebook = nbformat.read(artifact(store, row.run_id, "notebook.ipynb"), 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")

    curve = {
        item.step: item.value for item in Store(store).client.get_metric_history(row.run_id, "rmse_by_shots")
    }
    budgets = (10, 30, 100, 300, 1000)
    assert curve == pytest.approx(
        {n: sl.exact_error(sl.plan(H, n, "shadow_grouping"), psi).rmse for n in budgets}
    )
    again = sl.assess(H, psi, 1000, "ogm", repeats=20, seed=int(table.point_seed["ogm"]))
    assert again.metrics["rmse"] == pytest.approx(table.rmse["ogm"])

    # A wider sweep runs only its new point, and finds the ground state in the cache.
    wider = sl.run_sweep(sweep_file(methods='["l1", "ogm"]', shots="1000", repeats=20, seed=3), store=store)
    assert wider.method.tolist() == ["l1", "ogm"] and wider.run_id[1] == table.run_id["ogm"]
    assert len(built) == 1 and len(all_runs(store)) == 3


def test_failing_points_are_recorded_and_retried(quick, store, capsys, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", secret := "not-a-real-token-1234")
    leak = "token = os.environ['QISKIT_IBM_TOKEN']; print(token); raise RuntimeError('refused ' + token)"
    (quick.notes / "fault-1").write_text(leak)
    (quick.notes / "fault-2").write_text("os._exit(1)")
    command = ["sweep", str(quick.file([1, 2, 3])), "--store", str(store)]
    assert main(command) == 1
    assert states(store) == [(1, "FAILED"), (2, "FAILED"), (3, "FINISHED")]
    table, printed = sl.load_results(store=store), capsys.readouterr()
    assert table.error[0] == "RuntimeError: refused ***" and table.error[1].startswith("DeadKernelError")
    assert "refused ***" in printed.err and "Traceback" not in printed.err
    assert "refused ***" in artifact(store, table.run_id[0], "notebook.ipynb").read_text()
    assert "injected-parameters" in artifact(store, table.run_id[1], "notebook.ipynb").read_text()
    assert not any(secret.encode() in path.read_bytes() for path in store.rglob("*") if path.is_file())

    for fault in quick.notes.glob("fault-*"):
        fault.unlink()
    assert main(command) == 0
    assert states(store) == [(1, "FINISHED"), (2, "FINISHED"), (3, "FINISHED")]
    assert main(command) == 0 and quick.started() == [1, 1, 2, 2, 3]


def test_a_point_that_hangs_is_ended_by_the_timeout(quick, store):
    (quick.notes / "hold-1").touch()
    assert "Timeout" in sl.run_sweep(quick.file([1], timeout=1), store=store).error[0]


def test_a_state_that_cannot_be_made_fails_only_its_own_points(quick, store, monkeypatch):
    def run_out(*given):
        raise MemoryError("too large")

    monkeypatch.setattr(sweep_module, "build_state", run_out)
    table = sl.run_sweep(quick.file([1], states='["ground", "ghz"]'), store=store).set_index("state")
    assert table.error["ground"] == "MemoryError: too large" and table.status["ghz"] == "FINISHED"


def test_a_killed_sweep_resumes_with_nothing_lost_or_doubled(quick, store, spawn, until):
    (hold := quick.notes / "hold-2").touch()
    tracker, path = Store(store), quick.file([1, 2])
    experiment = tracker.experiment("test")
    child = spawn("shadowlab", "sweep", path, "--store", store)
    until(lambda: quick.started() == [1, 2] and tracker.finished(experiment))
    child.kill()
    assert child.wait() == -signal.SIGKILL
    until(lambda: all(has_ended(kernel) for _, kernel, _ in quick.starts()))

    hold.unlink()
    table = sl.run_sweep(path, store=store)
    assert states(store) == [(1, "FINISHED"), (2, "FINISHED")] and quick.started() == [1, 2, 2]
    assert table.draw.tolist() == [point.point_seed % 1000 for point in read_sweep(path).points]


def test_ctrl_c_ends_the_kernels_and_records_no_failure(quick, store, until, monkeypatch, capsys):
    def interrupt(*arguments, **keywords):
        until(quick.started)
        raise KeyboardInterrupt

    (quick.notes / "hold-1").touch()
    monkeypatch.setattr(sweep_module, "wait", interrupt)
    assert main(["sweep", str(quick.file([1])), "--store", str(store)]) == 130
    assert "The same command resumes" in capsys.readouterr().err and not all_runs(store)
    until(lambda: has_ended(quick.starts()[0][1]))


@pytest.mark.parametrize("step", ["log_batch", "log_artifacts", "set_terminated"])
def test_a_run_that_was_cut_off_while_being_written_is_completed(step, store, monkeypatch):
    def cut_off(*arguments, **keywords):
        raise KeyboardInterrupt

    tracker, point = Store(store), Point(Problem("H2"), "ogm", 1)
    experiment, outcome = tracker.experiment("test"), Outcome([("rmse", 0, 0.5)], {"plan.npz": b"plan"})
    monkeypatch.setattr(tracker.client, step, cut_off)
    with pytest.raises(KeyboardInterrupt):
        tracker.record(experiment, point, "", outcome)
    assert not tracker.finished(experiment) and sl.load_results(store=store).empty
    Store(store).record(experiment, point, "", outcome)
    (run,) = all_runs(store)
    assert (
        run.info.status == "FINISHED" and artifact(store, run.info.run_id, "plan.npz").read_bytes() == b"plan"
    )
    assert len(tracker.client.get_metric_history(run.info.run_id, "rmse")) == 1


def test_two_machines_that_finished_one_point_keep_the_same_run(store):
    tracker, point = Store(store), Point(Problem("H2"), "ogm", 1)
    experiment = tracker.experiment("test")
    for start in (2000, 1000):
        run = tracker.client.create_run(experiment, start, {POINT_TAG: point.identity})
        write_run(tracker.client, run, point.run_params(), {}, Outcome())
    assert sl.load_results(store=store).run_id.tolist() == [run.info.run_id]
    tracker.record(experiment, point, "", Outcome(error="too late to matter"))
    assert [kept.info.run_id for kept in all_runs(store)] == [run.info.run_id]


def test_two_sweeps_share_a_store_whose_creation_was_cut_off(quick, tmp_path, spawn, until):
    (store := tmp_path / "a store #1 100%").mkdir()
    (store / "mlflow.db").write_bytes(b"SQLite format 3\0 and no more")
    (store / "mlflow.db.unfinished").touch()
    (hold := quick.notes / "hold-2").touch()
    files = [quick.file([2, 1], file="a.toml"), quick.file([2, 3], file="b.toml")]
    child = spawn("shadowlab", "sweep", files[0], "--store", store)
    until(lambda: (store / "locks").exists() or child.poll() is not None)  # the child is making the database
    with ThreadPoolExecutor() as background:
        ours = background.submit(sl.run_sweep, files[1], store=store)
        try:
            until(lambda: quick.started().count(2) == 2 or ours.done() or child.poll() is not None)
        finally:
            hold.unlink()  # both now end the same point at the same moment
        assert ours.result().shots.tolist() == [2, 3]
    assert child.wait(300) == 0, child.log.read_text()
    assert states(store) == [(1, "FINISHED"), (2, "FINISHED"), (3, "FINISHED")]
    assert len(list(store.glob("artifacts/test/*/artifacts/notebook.ipynb"))) == 3


def test_an_estimate_is_logged_in_one_call(store):
    H = sl.molecule("H2", encoding="bk")
    result = sl.expectation(H, sl.ground_state(H), shots=200, method="ogm", seed=1)
    run_id = sl.log_estimate(result, "test", store=store, exact=-1.137, seed=1)
    (row,) = sl.load_results("test", store=store).itertuples()
    assert (row.molecule, row.encoding, row.method, row.shots, row.seed) == ("H2", "bk", "ogm", 200, "1")
    assert row.absolute_error == abs(result.value + 1.137) and row.hamiltonian_hash == H.fingerprint
    assert sl.estimate(sl.load(artifact(store, run_id, "shots.npz"))).value == result.value == row.value
    with pytest.raises(ValueError, match="'a@b' may hold only"):
        sl.log_estimate(result, "test", store=store, **{"a@b": 1})
    assert len(all_runs(store)) == 1


def test_the_template_keeps_its_tag_when_cleaned_and_runs_under_plain_papermill(spawn, tmp_path):

    shutil.copy(Path(__file__).parents[3] / "pyproject.toml", tmp_path)
    assert main(["template", "mine.ipynb"]) == 0 and main(["template", "mine.ipynb"]) == 2
    subprocess.run([Path(sys.executable).with_name("nbdev-clean"), "--fname", "mine.ipynb"], check=True)
    cells = nbformat.read("mine.ipynb", 4).cells
    (tagged,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    exec(tagged.source, defaults := {})
    assert Point(Problem(""), "", 1).notebook_parameters().keys() < defaults.keys()

    given = "-p molecule HeH+ -p method ogm -p shots 70 -p repeats 2 -p outputs results"
    child = spawn("papermill", "mine.ipynb", "out.ipynb", *given.split())
    assert child.wait(600) == 0, child.log.read_text()
    metrics = json.loads(Path("results/metrics.json").read_text())
    assert metrics["shots_used"] == 70 and metrics["value_exact"] == pytest.approx(
        sl.ground_energy(sl.molecule("HeH+"))
    )
