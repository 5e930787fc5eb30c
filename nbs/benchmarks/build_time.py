"""Print the CPU seconds to build a mitigated run of 100 qubits and 12 steps, and those to analyse it.

The sampling is left out: the device answers with random bits. The script also works with release 163e005.
"""

import json
import time
import warnings
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeKingston

import shadowlab as sl
from shadowlab.backends.devices.fake import FakeDevice
from shadowlab.measurement.calibration import Calibration
from shadowlab.operators.bits import pack


class Unsampled(FakeDevice):
    """A fake device that only draws random bits, and counts the `seconds` that this takes."""

    seconds = 0.0

    def submit(self, pubs: list, shots: int, tag: str, rng: np.random.Generator) -> list[np.ndarray]:
        start = time.process_time()
        rows = sum(1 if angles is None else len(angles) for _, angles in pubs)
        bits = [rng.random((shots, pubs[0][0].num_clbits)) < 0.03 for _ in range(rows)]
        self.seconds += time.process_time() - start
        return bits


def plausible(data: sl.Shots) -> sl.Shots:
    """Random bits know nothing of what was prepared or flipped. These have a readout that can be corrected."""
    rng, known = np.random.default_rng(1), data.calibration
    if not hasattr(Calibration, "from_twirled"):
        flips = rng.binomial(known.shots[:, None], 0.01, known.flips.shape)
        return replace(data, calibration=replace(known, flips=flips))
    misread = rng.random((data.info["calibration_shots"], len(known.qubits))) < 0.01
    calibration = Calibration.from_twirled(known.qubits[known.positions], misread)
    outcomes = pack(rng.random((data.shots, data.plan.num_qubits)) < 0.03)
    return replace(data, outcomes=outcomes, calibration=calibration)


def seconds(width: int, steps: int, shots: int, backend: FakeKingston) -> tuple[float, float]:
    """For every Z and neighbouring ZZ of a kicked Ising chain."""
    circuit, device = QuantumCircuit(width), Unsampled(backend)
    for _ in range(steps):
        circuit.rx(0.6, range(width))
        for first in (0, 1):
            circuit.rzz(-0.8, range(first, width - 1, 2), range(first + 1, width, 2))
    labels = [
        ("I" * qubit + word).ljust(width, "I")
        for word in ("Z", "ZZ")
        for qubit in range(width - len(word) + 1)
    ]
    plan = sl.plan(labels, shots, "sorted_insertion")
    start = time.process_time()
    data = sl.measure(plan, circuit, backend=device, mitigation="auto", seed=1)
    building = time.process_time() - start - device.seconds
    data = plausible(data)
    start = time.process_time()
    sl.estimate(data)
    return building, time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kingston = FakeKingston()
    seconds(6, 2, 4000, kingston)  # loads the kernels
    print(json.dumps(seconds(100, 12, 400_000, kingston)))
