"""Files that earlier releases saved must still open, and mean the same."""

import json
import re
import zipfile
from pathlib import Path

import pytest

import shadowlab as sl
from shadowlab.measurement.saving.writer import KINDS, VERSION

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(FOLDER.glob("v*/*.json")), ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_sample(path):
    expected, data = json.loads(path.read_text()), sl.load(path.with_suffix(".shots"))
    for plan in (sl.load(path.with_suffix(".plan")), data.plan):
        assert (plan.method, plan.estimator) == (expected["method"], expected["estimator"])
        assert [str(setting) for setting in plan.settings] == expected["settings"]
        assert plan.counts.tolist() == expected["counts"]
        result = sl.estimate(sl.Shots(plan, data.outcomes, data.counts, data.calibration))
        result = result[0] if isinstance(result, sl.Estimates) else result
        # The fit through a mitigated run's gains may be improved, but not moved by more than its error.
        assert result.value == pytest.approx(expected["estimate"], abs=result.stderr if plan.stages else 1e-9)
    if "two" in expected:
        assert sl.rdms(data).two.ravel().view(float) == pytest.approx(expected["two"], abs=1e-8)
    assert data.get_counts(0) == expected["first_histogram"]
    assert abs(result.value - expected["exact"]) < 4 * result.stderr


def test_every_kind_has_a_sample():
    found = set()
    for path in FOLDER.glob(f"v{VERSION}/*.shots"):
        with zipfile.ZipFile(path) as archive:
            found.update(re.findall(r'"kind": "(\w+)"', archive.read("manifest.json").decode()))
    assert found == set(KINDS)
