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


def test_logged_and_registered_models_move_with_the_store(store, tmp_path):
    before, weights = Store(store), tmp_path / "weights.txt"
    weights.write_text("0.5")
    model = before.client.create_logged_model(before.experiment("models"))
    before.client.log_model_artifact(model.model_id, str(weights))
    before.client.create_registered_model("best")
    before.client.create_model_version("best", model.artifact_location)

    client = Store(shutil.move(store, tmp_path / "moved")).client
    address = client.get_logged_model(model.model_id).artifact_location
    [moved] = tmp_path.glob("moved/artifacts/**/weights.txt")
    assert address == moved.parent.as_uri()
    assert client.get_model_version_download_uri("best", "1") == address


def test_a_kernel_is_not_interrupted_when_its_notebook_has_finished(quick, store):
    (quick.notes / "fault-10").write_text(
        "get_ipython().kernel.saved_sigint_handler = lambda *_: Path(notes, 'interrupted').touch()"
    )
    assert sl.run_sweep(quick.file([10]), store=store, progress=False).status[0] == "FINISHED"
    assert not (quick.notes / "interrupted").exists()
