"""Sweeps against a real Dask scheduler and a real MLflow server, both on loopback."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import shadowlab as sl
from shadowlab.lab.cli import main
from shadowlab.lab.sweeps.grid import read_sweep
from shadowlab.lab.sweeps.tracking import Store
from shadowlab.lab.sweeps.workers import LOOPBACK

distributed = pytest.importorskip("distributed")


def draws(path):
    return [point.point_seed % 1000 for point in read_sweep(path).points]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(port, path):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}", timeout=300) as response:
        return response.read().decode()


def test_a_sweep_survives_the_loss_of_one_of_two_workers(quick, store, spawn, until, tmp_path):
    holds = [quick.notes / f"hold-{shots}" for shots in (1, 2, 3)]
    for hold in holds:
        hold.touch()
    path = quick.file([1, 2, 3])
    cluster = distributed.LocalCluster(n_workers=0, **LOOPBACK)
    with cluster, ThreadPoolExecutor() as background:
        workers = {}
        for name in "ab":
            (tmp_path / name).mkdir()
            options = (
                "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
            )
            arguments = ["worker", cluster.scheduler_address, *options.split()]
            worker = spawn("dask", *arguments, cwd=tmp_path / name, TMPDIR=str(tmp_path / name))
            workers[worker.pid] = worker
        until(lambda: len(cluster.scheduler.workers) == 2)
        sweep = background.submit(sl.run_sweep, path, store=store, scheduler=cluster.scheduler_address)
        try:
            until(lambda: len(quick.starts()) == 2 or sweep.done())
            (lost, _, victim), (_, _, survivor) = quick.starts()
            for source in (path, tmp_path / "quick.ipynb"):  # workers get all they need over the wire
                source.rename(source.with_suffix(".moved"))
            workers[victim].kill()
            workers[victim].wait()
        finally:
            for hold in holds:
                hold.unlink()
        table = sweep.result(300)
    for source in (path, tmp_path / "quick.ipynb"):
        source.with_suffix(".moved").rename(source)
    assert table.status.tolist() == ["FINISHED"] * 3 and table.draw.tolist() == draws(path)
    assert quick.started() == sorted([1, 2, 3, lost]) and {start[2] for start in quick.starts()[2:]} == {
        survivor
    }
    tracker = Store(store)
    assert len(list(tracker.runs(tracker.experiment("test")))) == 3


def test_a_local_cluster_gives_the_same_results(quick, store):
    table = sl.run_sweep(path := quick.file([1]), store=store, workers=2)
    assert table.draw.tolist() == draws(path)
    assert os.getpid() not in {parent for _, _, parent in quick.starts()}


def test_a_scheduler_that_does_not_answer_is_one_line(quick, store, free_port, capsys):
    import dask

    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        status = main(
            ["sweep", str(quick.file([1])), "--store", str(store), "--scheduler", f"127.0.0.1:{free_port}"]
        )
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 1 and f"No Dask scheduler answers at 127.0.0.1:{free_port}" in line


def test_mlflow_tracking_uri_sends_runs_to_a_server(
    quick, store, spawn, until, free_port, monkeypatch, capsys
):
    options = f"--host 127.0.0.1 --port {free_port} --workers 1 --backend-store-uri sqlite:///mlflow.db"
    server = spawn(
        "mlflow", "server", *options.split(), cwd=store, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"
    )
    until(lambda: listens(free_port) or server.poll() is not None)
    assert fetch(free_port, "/health") == "OK"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ada:a-password@127.0.0.1:{free_port}")
    (quick.notes / "fault-2").write_text("1 / 0")
    command = ["sweep", str(quick.file([1, 2]))]
    assert main(command) == 1
    (quick.notes / "fault-2").unlink()
    assert main(command) == 0 and main(["report"]) == 0 and quick.started() == [1, 2, 2]

    assert "a-password" not in "".join(capsys.readouterr())
    assert not Path("mlruns/mlflow.db").exists() and not Path("mlruns/artifacts").exists()
    table = sl.load_results(store=store)  # the server's own database
    assert (
        table.status.tolist() == ["FINISHED"] * 2 and table.run_id[0] in Path("mlruns/report.csv").read_text()
    )
    assert len(list(store.glob(f"mlartifacts/*/{table.run_id[0]}/artifacts/notebook.ipynb"))) == 1


def test_ui_serves_the_store_that_it_is_given(store, spawn, until, free_port, tmp_path, capsys):
    experiment = Store(store).experiment("shown")
    server = spawn("shadowlab", "ui", "--store", store, "--port", free_port)
    until(lambda: listens(free_port) or server.poll() is not None)
    served = fetch(free_port, "/api/2.0/mlflow/experiments/get-by-name?experiment_name=shown")
    assert "mlflow.sharedViewState.shadowlab" in served and "metrics.`rmse`" in served
    link = f"{free_port}/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey=shadowlab"
    assert link in (log := server.log.read_text()) and "'Default'" not in log and "GET /" not in log
    assert sorted(item.name for item in tmp_path.iterdir()) == ["child-0.log", "store"]
    assert main(["ui", "--store", str(store), "--port", str(free_port)]) == 2
    assert "is not free" in capsys.readouterr().err
