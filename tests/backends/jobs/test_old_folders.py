"""The job folders that earlier releases wrote must still open, mean the same, and be able to go on."""

import json
import shutil

import pytest
from helpers import exact_value
from job_samples import FOLDER, RECORDED, SPINS, SUBMITTED, figures, spin_state, state_for
from qiskit import qpy

import shadowlab as sl

RELEASE = FOLDER / "163e005"


def unpacked(name, folder):
    """The sample's job folders, round by round."""
    shutil.unpack_archive(RELEASE / f"{name}.zip", folder)
    return sorted(folder.glob("runs/*"))


@pytest.mark.parametrize("name", SUBMITTED | RECORDED)
def test_a_folder_gives_the_estimates_that_its_release_gave(tmp_path, name):
    found = figures(name, [sl.resume(path).collect() for path in unpacked(name, tmp_path)])
    expected = json.loads((tmp_path / "expected.json").read_text())
    assert found.pop("counts") == expected.pop("counts")
    # A mitigated run now gets another fit through its gains, which agrees within the errors.
    tolerance = max(expected["stderrs"]) if name.startswith("twirled") else 1e-7
    for key, numbers in expected.items():
        assert found[key] == pytest.approx(numbers, abs=tolerance), key


@pytest.mark.parametrize("name", SUBMITTED)
def test_the_same_submit_finishes_a_folder_whose_first_job_was_never_sent(tmp_path, name):
    [folder] = unpacked(name, tmp_path)
    if sl.load(folder / "program.npz")["circuits"][6] > qpy.QPY_VERSION:
        pytest.skip("the circuits were saved by a newer Qiskit")
    record = json.loads((folder / "run.json").read_text())
    record["jobs"][0] |= {"state": "new", "attempt": 0}
    (folder / "run.json").write_text(json.dumps(record))
    (folder / "job-000.npz").unlink()

    plan = sl.load(tmp_path / "given.plan")
    data = sl.submit(plan, state_for(plan), folder=folder, **SUBMITTED[name][1]).collect()
    assert data.counts.tolist() == json.loads((tmp_path / "expected.json").read_text())["counts"]


def test_a_folder_with_a_twirled_readout_gives_plain_shots(tmp_path):
    shutil.unpack_archive(FOLDER / "version-2" / "twirled.zip", tmp_path)
    data, expected = sl.resume(tmp_path / "runs" / "00").collect(), (tmp_path / "expected.json").read_text()
    assert data.counts.tolist() == json.loads(expected)["counts"] and data.calibration.error_rates.max() < 0.1
    low, high = sl.estimate(data).interval(0.9999)
    assert low < exact_value(sl.Hamiltonian(SPINS), spin_state()) < high < low + 2
