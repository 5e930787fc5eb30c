"""Stand-ins for remote machines, which need only Qiskit."""

import os
import pickle
import signal
import socket
from pathlib import Path

import numpy as np
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2


def forbid_connections(monkeypatch):
    """Fail the test, past any `except Exception`, as soon as something looks up or calls a host."""
    import pytest

    def refuse(*_, **__):
        pytest.fail("a test tried to open a connection")

    for owner, name in (socket.socket, "connect"), (socket.socket, "connect_ex"), (socket, "getaddrinfo"):
        monkeypatch.setattr(owner, name, refuse)


def line_device(num_qubits):
    """A device with no noise whose qubits lie in a line."""
    pairs = [[q + a, q + 1 - a] for q in range(num_qubits - 1) for a in (0, 1)]
    return GenericBackendV2(num_qubits, coupling_map=pairs, noise_info=False, control_flow=True, seed=1)


class StoredJob:
    def __init__(self, path):
        self.path = path

    def job_id(self):
        return self.path.name

    def status(self):
        return JobStatus.ERROR if "failing" in self.path.name else JobStatus.DONE

    def result(self):
        if self.status() == JobStatus.ERROR:
            raise RuntimeError("the laser went out")
        return pickle.loads(self.path.read_bytes())


class Remote(BaseSamplerV2):
    """A sampler whose jobs outlive the process, as files. It takes one shot count per job, as devices do.

    The jobs numbered in `failing` fail. `extra` shots are added to each circuit.
    """

    def __init__(self, folder, *, failing=(), extra=0):
        self.folder, self.failing, self.extra = Path(folder), failing, extra
        self.folder.mkdir(exist_ok=True)

    @property
    def num_jobs(self):
        return len(list(self.folder.iterdir()))

    @property
    def shots(self):
        """The shots of all jobs that did not fail."""
        arrays = [
            list(item.data.values())[-1]
            for path in self.folder.glob("good-*")
            for item in StoredJob(path).result()
        ]
        return sum(array.size * array.num_shots for array in arrays)

    def run(self, pubs, *, shots=None):
        pubs, number = [SamplerPub.coerce(pub, shots) for pub in pubs], self.num_jobs
        [shots] = {pub.shots for pub in pubs}
        sampler = StatevectorSampler(seed=np.random.default_rng(number))
        result = sampler.run(
            [(pub.circuit, pub.parameter_values, shots + self.extra) for pub in pubs]
        ).result()
        path = self.folder / f"{'failing' if number in self.failing else 'good'}-{number}"
        path.write_bytes(pickle.dumps(result))
        return StoredJob(path)

    def retrieve_job(self, job_id):
        return StoredJob(self.folder / job_id)


def die_after(number):
    """Kill this process outright as soon as the id of job `number` has been saved."""
    from shadowlab.backends.jobs.journal import Journal

    write = Journal.write

    def write_and_die(self):
        write(self)
        if self.entries[number].state == "submitted":
            os.kill(os.getpid(), signal.SIGKILL)

    Journal.write = write_and_die
