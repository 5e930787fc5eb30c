"""What a store keeps through a move, a copy or a failed point."""

import shutil
from pathlib import Path

import pytest
from mlflow import MlflowClient

import shadowlab as sl
from shadowlab.lab.sweeps.tracking import Store, database_uri


def add_plain_run(folder, artifacts):
    """A run as release 90847e1 records one: with MLflow's own calls, under an absolute address."""
    client, note = MlflowClient(database_uri(folder)), folder.parent / "note.txt"
    run = client.create_run(client.create_experiment("old", (artifacts / "artifacts" / "old").as_uri()))
    note.write_text("kept")
    client.log_artifact(run.info.run_id, note)
    return run.info.run_id


def files(folder, run):
    return [item.path for item in Store(folder).client.list_artifacts(run)]


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_store_takes_its_artifacts_along(store, tmp_path, carry):
    old, result = add_plain_run(store, store), sl.expectation("Z", [1, 0], 10, "ldf")
    before = sorted(store.glob("artifacts/**/*")) if carry is shutil.copytree else []
    there = Path(carry(store, tmp_path / "new place é 50%"))
    new = sl.log_estimate(result, "old", store=there)
    assert sorted(store.glob("artifacts/**/*")) == before
    shutil.rmtree(store, ignore_errors=True)
    assert (files(there, old), files(there, new)) == (["note.txt"], ["shots.npz"]) and not store.exists()


def test_artifacts_that_were_never_in_the_store_stay_where_they_are(store, tmp_path):
    assert files(store, add_plain_run(store, tmp_path / "elsewhere")) == ["note.txt"]


@pytest.mark.parametrize("variable", [None, "my $jobs"])
def test_paid_shots_outlive_a_point_that_fails(quick, store, tmp_path, monkeypatch, variable):
    monkeypatch.setenv("SHADOWLAB_JOBS", variable or "")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=":")
    (quick.notes / "fault-10").write_text(
        "import mock_ibm, shadowlab as sl\n"
        "sl.measure(sl.Plan.from_bases('Z', {'Z': 10}), [0, 1], backend=mock_ibm.Server().connect())\n"
        "raise MemoryError('after paying')"
    )
    table = sl.run_sweep(quick.file([10]), store=store, progress=False)
    [record] = (tmp_path / variable if variable else store / "jobs" / table.point[0]).glob("*/run.json")
    assert "after paying" in table.error[0]
    assert sl.resume(record.parent).collect().get_counts(0) == {"1": 10}
