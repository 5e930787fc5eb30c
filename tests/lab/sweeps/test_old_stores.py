"""A store that release 163e005 wrote elsewhere: a finished sweep, a failed point and two logged estimates."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import shadowlab as sl
from shadowlab.lab.sweeps.tracking import Store

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def old_store(tmp_path):
    shutil.unpack_archive(SAMPLES / "store-163e005.zip", tmp_path / "old")
    return tmp_path / "old"


def test_its_table_is_the_one_that_the_release_read(old_store):
    sl.load_results(store=old_store).to_csv("found.csv", index=False)
    expected = pd.read_csv(old_store / "expected.csv")
    pd.testing.assert_frame_equal(pd.read_csv("found.csv")[expected.columns], expected)


def test_its_sweep_has_nothing_left_to_run(old_store):
    table = sl.run_sweep(SAMPLES / "stored.toml", store=old_store, progress=False)
    assert table.attrs["skipped"] == len(table) == 2


def test_its_logged_shots_give_the_logged_values(old_store):
    client, table = Store(old_store).client, sl.load_results("interactive", store=old_store)
    assert len(table) == 2
    for run in table.itertuples():
        folder = Path(client.download_artifacts(run.run_id, ""))
        result = sl.estimate([sl.load(path) for path in sorted(folder.iterdir())])
        assert result.value == pytest.approx(run.value, abs=1e-9)
