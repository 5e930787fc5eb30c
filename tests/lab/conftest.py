"""Stores, sweep files, a quick template and child processes for the lab's tests."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import shadowlab
from shadowlab.lab.sweeps.tracking import Store

# It notes each start in the folder `notes`, waits while `hold-SHOTS` is there, and runs `fault-SHOTS` if that is.
QUICK = """
import json, os, time
from pathlib import Path

with Path(notes, "starts").open("a") as starts:
    print(shots, os.getpid(), os.getppid(), file=starts)
while Path(notes, f"hold-{shots}").exists():
    time.sleep(0.05)
if Path(notes, f"fault-{shots}").exists():
    exec(Path(notes, f"fault-{shots}").read_text())
metrics = {"draw": seed % 1000, "state_bytes": Path(inputs, "state").stat().st_size}
Path(outputs, "metrics.json").write_text(json.dumps(metrics))
"""


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, tmp_path):
    """No test sees the user's own tracking server, or writes into the checkout."""
    for name in ("MLFLOW_TRACKING_URI", "QISKIT_IBM_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("PYTHONPATH", str(Path(shadowlab.__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("empty")).folder / "mlflow.db"


@pytest.fixture
def store(tmp_path, empty_database):
    (tmp_path / "store").mkdir()
    shutil.copy(empty_database, tmp_path / "store")
    return tmp_path / "store"


@pytest.fixture
def sweep_file(tmp_path):
    """Write a sweep file from keys and their TOML text."""

    def write(file="sweep.toml", **keys):
        keys = {"name": '"test"', "molecules": '["H2"]', "methods": '["ogm"]', "shots": "[100]"} | keys
        text = "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)
        (tmp_path / file).write_text(text, encoding="utf-8")
        return tmp_path / file

    return write


class Quick:
    """Sweeps over shots with a template that does no physics, and that a test can hold up or break."""

    def __init__(self, folder, sweep_file):
        self.notes, self._write = folder / "notes", sweep_file
        self.notes.mkdir()
        (self.notes / "starts").touch()
        cells = [new_code_cell("notes = None", metadata={"tags": ["parameters"]}), new_code_cell(QUICK)]
        nbformat.write(new_notebook(cells=cells), folder / "quick.ipynb")

    def file(self, shots, **keys):
        own = {"template": '"quick.ipynb"', "parameters": f"{{notes = '{self.notes}'}}", "states": '"ghz"'}
        return self._write(shots=list(shots), **(own | keys))

    def starts(self):
        """The shots, the kernel's process and its parent, for each notebook that has started."""
        return [tuple(map(int, line.split())) for line in (self.notes / "starts").read_text().splitlines()]

    def started(self):
        return sorted(start[0] for start in self.starts())


@pytest.fixture
def quick(tmp_path, sweep_file):
    return Quick(tmp_path, sweep_file)


@pytest.fixture
def until():
    """Wait for a condition. The limit only keeps a broken test from hanging."""

    def wait(condition, limit=300):
        end = time.monotonic() + limit
        while not (value := condition()):
            assert time.monotonic() < end, "the condition never held"
            time.sleep(0.2)
        return value

    return wait


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def spawn(tmp_path, tmp_path_factory):
    """Start `python -m MODULE`, or the command line, with its output in `.log`. The test's end stops it."""
    children, scratch = [], tmp_path_factory.mktemp("child")

    def start(module, *arguments, cwd=tmp_path, **environment):
        main = "import sys; from shadowlab.lab.cli import main; sys.exit(main())"
        command = [sys.executable, *(["-c", main] if module == "shadowlab" else ["-m", module])]
        with (log := tmp_path / f"child-{len(children)}.log").open("w") as output:
            child = subprocess.Popen(
                [*command, *map(str, arguments)],
                stdout=output,
                stderr=output,
                cwd=cwd,
                env=os.environ | {"TMPDIR": str(scratch)} | environment,
                start_new_session=True,
            )
        child.log = log
        children.append(child)
        return child

    yield start
    for child in children:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()
