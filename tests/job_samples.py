"""Write the sample job folders that are missing, as one archive for each kind of run.

A sample stands for the folders that users hold, so an existing one is never rewritten. To cover a new kind, add a
line to SUBMITTED or RECORDED and run `python tests/job_samples.py RELEASE` with that release on the path.
"""

import json
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from mock_ibm import Server
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate

import shadowlab as sl

FOLDER = Path(__file__).parent / "backends" / "data"
SPINS = {"III": -0.5, "IZZ": 1.0, "IXX": 0.75, "YIZ": 0.5, "YII": -1.5}
LIST = {"energy": SPINS, "pair": "IZZ"}
SHOTS = 2000


def spin_state(angle=0.9):
    circuit = QuantumCircuit(3)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.rx(0.7, 2)
    return circuit


def molecule_state():
    """Two electrons in H2, from the gates that a Gaussian twin takes."""
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    circuit.append(XXPlusYYGate(0.5), [0, 1])
    circuit.append(XXPlusYYGate(0.5), [2, 3])
    circuit.cp(0.8, 1, 3)
    return circuit


def state_for(plan):
    return spin_state() if plan.num_qubits == 3 else molecule_state()


def spin_plan(method, **options):
    return partial(sl.plan, SPINS, SHOTS, method, seed=1, **options)


def molecule_plan(planner, method, encoding="jw"):
    return lambda: planner(sl.molecule("H2", encoding=encoding), SHOTS, method, seed=1)


NOISY = {"backend": "fake_manila"}
CALIBRATED = NOISY | {"calibration_shots": 300}
MITIGATED = NOISY | {"mitigation": "auto"}

# name: what makes the plan, and the arguments of submit
SUBMITTED = {
    "noiseless": (spin_plan("optimal"), {"backend": "aer"}),
    "shadows": (spin_plan("lbcs"), CALIBRATED),
    "clifford": (spin_plan("sorted_insertion", entangling=True), CALIBRATED),
    "tilted": (spin_plan("tilted"), CALIBRATED),
    "povm": (spin_plan("sic_povm"), {"backend": "fake_guadalupe", "calibration_shots": 300}),
    "matrix": (lambda: sl.plan(sl.Hamiltonian(SPINS).to_qiskit().to_matrix(), SHOTS, "xbm"), CALIBRATED),
    "list": (partial(sl.plan, LIST, SHOTS, seed=1), CALIBRATED),
    "orbital": (molecule_plan(sl.plan, "orbital"), NOISY),
    "density_rotations": (molecule_plan(sl.plan_rdms, "orbital"), CALIBRATED),
    "density_paulis": (molecule_plan(sl.plan_rdms, "optimal"), NOISY),
    "twirled": (spin_plan("ldf"), MITIGATED),
    "twirled_list": (partial(sl.plan, LIST, SHOTS, seed=1), MITIGATED),
    "twirled_orbital": (molecule_plan(sl.plan, "orbital"), MITIGATED),
    "twirled_density": (molecule_plan(sl.plan_rdms, "pairings"), MITIGATED),
    "clifford_twin": (spin_plan("ldf"), NOISY | {"mitigation": ["readout", "clifford_twin"]}),
    "gaussian_twin": (molecule_plan(sl.plan, "orbital"), NOISY | {"mitigation": ["gaussian_twin"]}),
}


def in_rounds(device, observable=SPINS, **options):
    sl.expectation(observable, spin_state(), backend=device, seed=1, **options)


def parameter_sweep(device):
    estimator = sl.Estimator(device, "ldf", default_shots=400, calibration_shots=100, seed=1)
    estimator.run([(spin_state(Parameter("angle")), SPINS, [[0.3], [0.9]])]).result()


# name: a call that keeps a folder for each of its rounds on a device
RECORDED = {
    "precision": partial(in_rounds, method="ldf", precision=0.04),
    "precision_list": partial(in_rounds, observable=LIST, precision=0.04),
    "aequo": partial(in_rounds, method="aequo", shots=300),
    "adaptive": partial(in_rounds, method="adaptive", shots=SHOTS),
    "parameter_sweep": parameter_sweep,
}


def figures(name, batches):
    """What the shots of an archive's folders give, as flat lists of numbers."""
    result = sl.estimate(batches)
    each = list(result) if isinstance(result, sl.Estimates) else [result]
    found = {
        "counts": [count for data in batches for count in data.counts.tolist()],
        "values": [np.real(item.value) for item in each],
        "stderrs": [abs(item.stderr) for item in each],
    }
    if "density" in name:
        found["one"] = sl.rdms(batches).one.real.ravel().tolist()
    return found


def write_runs(name, folder):
    """Make the job folders `runs/*`, and for a submitted run the plan that it was given."""
    if name in RECORDED:
        os.environ["SHADOWLAB_JOBS"] = str(folder / "runs")
        RECORDED[name](Server().connect())
        rounds = sorted(folder.glob("runs/*"), key=lambda path: (path / "plan.npz").stat().st_mtime_ns)
        for number, path in enumerate(rounds):
            path.rename(path.with_name(f"{number:02}"))
        return
    make_plan, arguments = SUBMITTED[name]
    plan = make_plan()
    plan.save(folder / "given.plan")
    sl.submit(plan, state_for(plan), folder=folder / "runs" / "00", seed=1, max_jobs=2, **arguments)


def add_sample(name, stem):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_runs(name, folder)
        batches = [sl.resume(path).collect() for path in sorted(folder.glob("runs/*"))]
        (folder / "expected.json").write_text(json.dumps(figures(name, batches)))
        shutil.make_archive(str(stem), "zip", folder)


if __name__ == "__main__":
    for name in SUBMITTED | RECORDED:
        stem = FOLDER / sys.argv[1] / name
        if not stem.with_suffix(".zip").exists():
            add_sample(name, stem)
            print("added", name)
