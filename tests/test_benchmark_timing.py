"""The benchmarks' own tools: a miss must fail the run, and memory must be that of the work."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "nbs" / "benchmarks" / "timing.py"
timing = runpy.run_path(str(SCRIPT))


@pytest.mark.parametrize(
    ("check", "measured", "status"),
    [("limit", 1, 0), ("limit", 3, 1), ("limit", float("nan"), 1), ("at_least", 3, 0), ("at_least", 1, 1)],
)
def test_a_recorded_miss_fails_the_run(check, measured, status, tmp_path, capsys):
    timing[check]("The figure", measured, 2, "s")
    timing["limit"]("A later one", 1, 2, "s")
    cell = {"outputs": [{"text": capsys.readouterr().out.splitlines(True)}, {"data": {}}]}
    (notebook := tmp_path / "a.ipynb").write_text(json.dumps({"cells": [{}, cell]}))
    done = subprocess.run([sys.executable, SCRIPT, notebook], capture_output=True, text=True)
    assert done.returncode == status
    assert ("The figure" in done.stdout) == bool(status) and "later" not in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux can restart a process's peak memory")
def test_own_memory_leaves_out_the_setup():
    setup, work = "kept = b'1' * 10**8; len(b'1' * 10**8)", "len(b'1' * (3 * 10**7))"
    assert timing["own_cost"](work, setup)[1] == pytest.approx(0.03, abs=0.003)
    assert timing["isolated"](work, setup)[1] > 0.2
