"""The values that release 163e005 read from saved shots of every kind of plan.

`163e005/` holds shots that the release took, beside those of `v1/`, and `values.json` has what it answered to
the questions below. Neither is ever rewritten. Run with that release, this file writes what is missing.
"""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit

import shadowlab as sl

FOLDER = Path(__file__).parent
VALUES = FOLDER / "163e005" / "values.json"

SPINS = sl.Hamiltonian(
    {"III": -0.5, "IZZ": 1.0, "IXX": 0.75, "IYY": -0.25, "YIZ": 0.5, "YII": -1.5, "IIZ": 0.3}
)
PAIR = sl.Hamiltonian({"ZZ": 1.0, "XX": 0.5, "IZ": -0.25})
H2 = sl.molecule("H2")
OTHERS = {2: ["ZI", {"XX": 1.0, "II": 2.0}], 3: ["IZZ", {"YII": 1.0, "XXX": 0.5}], 4: ["IIIZ", "ZZII"]}


def spins(width=3):
    circuit = QuantumCircuit(width)
    circuit.ry(0.9, 0)
    circuit.cx(0, 1)
    circuit.rx(0.7, width - 1)
    return circuit


def molecule():
    circuit = QuantumCircuit(4)
    circuit.ry(-0.22, 1)
    circuit.cx([1, 1, 3], [0, 3, 2])
    circuit.x([0, 2])
    return circuit


def interacting():
    circuit = sl.hartree_fock_state(H2)
    circuit.cp(0.3, 0, 2)
    return circuit


def taken(observable, state, shots, method, planning=None, **measuring):
    planner = sl.plan_rdms if method == "auto" else sl.plan
    plan = planner(observable, shots, method, seed=1, **(planning or {}))
    return sl.measure(plan, state, seed=1, **measuring)


def run(observable, state, method, **options):
    return list(sl.expectation(observable, state, method=method, seed=1, **options).data)


def without_a_setting(data):
    counts = np.append(data.counts[:-1], 0)
    return replace(data, outcomes=data.outcomes[: counts.sum()], counts=counts)


def with_thin_settings():
    data = taken(SPINS, spins(), 500, "optimal")
    return replace(data, plan=replace(data.plan, info=data.plan.info | {"thin": True}))


MATRIX = SPINS.to_qiskit().to_matrix(sparse=True)
NOISY = {"backend": "fake_manila"}
CALIBRATED = NOISY | {"calibration_shots": 1000}
MITIGATED = NOISY | {"mitigation": "auto"}
UNTWIRLED = NOISY | {"mitigation": ["readout", "extrapolation"]}
RECIPES = {
    "lone_shots": partial(taken, SPINS, spins(), 25, "shadows"),
    "lone_orbital": partial(taken, H2, molecule(), 5, "basis_rotation"),
    "thin": with_thin_settings,
    "lost_optimal": lambda: without_a_setting(taken(SPINS, spins(), 500, "optimal")),
    "lost_orbital": lambda: without_a_setting(taken(H2, molecule(), 500, "orbital")),
    "lost_density": lambda: without_a_setting(taken(H2, molecule(), 500, "auto")),
    "noisy_orbital": partial(taken, H2, molecule(), 2000, "orbital", **NOISY),
    "molecule_shadows": partial(taken, H2, molecule(), 2000, "shadows"),
    "complex_matrix": partial(taken, np.triu(np.ones((8, 8))), spins(), 1000, "xbm"),
    "calibrated_optimal": partial(taken, SPINS, spins(), 2000, "optimal", **CALIBRATED),
    "calibrated_shadows": partial(taken, SPINS, spins(), 2000, "shadows", **CALIBRATED),
    "calibrated_orbital": partial(taken, H2, molecule(), 2000, "orbital", **CALIBRATED),
    "calibrated_tilted": partial(taken, sl.ising(3), spins(), 2000, "tilted", **CALIBRATED),
    "calibrated_povm": partial(taken, PAIR, spins(2), 2000, "sic_povm", **CALIBRATED),
    "calibrated_matrix": partial(taken, MATRIX, spins(), 2000, "xbm", **CALIBRATED),
    "mitigated_optimal": partial(taken, H2, molecule(), 8000, "optimal", **MITIGATED),
    "mitigated_orbital": partial(taken, H2, molecule(), 8000, "basis_rotation", **MITIGATED),
    "mitigated_list": partial(taken, [H2, "IIIZ"], molecule(), 8000, "optimal", **MITIGATED),
    "mitigated_density": partial(taken, H2, molecule(), 8000, "auto", **MITIGATED),
    "mitigated_shadows": partial(taken, PAIR, spins(2), 8000, "shadows", **MITIGATED),
    "mitigated_povm": partial(taken, PAIR, spins(2), 8000, "sic_povm", **UNTWIRLED),
    "mitigated_matrix": partial(taken, MATRIX, spins(), 8000, "xbm", **UNTWIRLED),
    "gaussian_twin": partial(taken, H2, interacting(), 8000, "sorted_insertion", **MITIGATED),
    "clifford_twin": partial(
        taken, SPINS, spins(), 8000, "ldf", **NOISY, mitigation=["readout", "clifford_twin"]
    ),
    "rounds_mean": partial(run, SPINS, spins(), "shadow_grouping", precision=0.03),
    "rounds_optimal": partial(run, SPINS, spins(), "optimal", precision=0.03),
    "rounds_orbital": partial(run, H2, molecule(), "orbital", precision=0.005),
    "rounds_list": partial(run, [SPINS, "IZZ"], spins(), "optimal", precision=0.03),
    "rounds_mitigated": partial(run, PAIR, spins(2), "ldf", precision=0.03, **UNTWIRLED),
    "adaptive": partial(run, SPINS, spins(), "adaptive", shots=2000),
    "aequo": partial(run, SPINS, spins(), "aequo", shots=2000),
    "adaptive_povm": partial(run, PAIR, spins(2), "adaptive_povm", shots=600),
}


def summary(result):
    """The figures of a result, as lists of real numbers."""
    if isinstance(result, sl.DensityMatrices):
        arrays = {name: getattr(result, name).ravel()[:40] for name in ("one", "two", "two_stderr")}
        figures = arrays | {"bias_bound": [result.bias_bound], "kept": [result.kept]}
    elif isinstance(result, sl.Estimates):
        items = [summary(item) for item in result]
        figures = {name: np.concatenate([item[name] for item in items]) for name in items[0]}
        figures["covariance"] = result.covariance.ravel()
    else:
        names = "value", "stderr", "bias_bound", "systematic", "kept", "shots"
        figures = {name: [getattr(result, name)] for name in names} | {"interval": result.interval()}
    return {
        name: (np.array(row).view(float) if np.iscomplexobj(row) else np.array(row, float)).tolist()
        for name, row in figures.items()
    }


def guarantees(data):
    result = sl.estimate(data)
    result = result[0] if isinstance(result, sl.Estimates) else result
    return {bound: [result.guarantee(bound=bound)] for bound in ("hoeffding", "empirical")}


def first_plan(data):
    return (data[0] if isinstance(data, list) else data).plan


def asked(**options):
    return lambda data: summary(sl.estimate(data, **options))


def others(data):
    return OTHERS[first_plan(data).num_qubits]


QUESTIONS = {
    "default": asked(),
    "guarantees": guarantees,
    "mean": asked(estimator="mean"),
    "bayesian": asked(estimator="bayesian"),
    "median": asked(estimator="median_of_means"),
    "duals": asked(estimator="duals"),
    "truncated": asked(smoothing=0.5, min_hits=300),
    "unmitigated": asked(mitigate=False),
    "readout": asked(mitigation="readout"),
    "postselection": asked(mitigation="postselection"),
    "other": lambda data: summary(sl.estimate(data, others(data)[1])),
    "others": lambda data: summary(sl.estimate(data, others(data))),
    "list_of_one": lambda data: summary(sl.estimate(data, [first_plan(data).observable])),
    "rdms": lambda data: summary(sl.rdms(data)),
    "rdms_energy": lambda data: summary(sl.rdms(data).energy),
    "purity": lambda data: summary(sl.purity(data, [0, 1])),
    "fidelity": lambda data: summary(sl.fidelity(data, [1, 0, 0, 0], [0, 1])),
}


def answer(sample, question):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return QUESTIONS[question](sl.load(FOLDER / f"{sample}.shots"))


def all_answers():
    """Each question that the release answers, for each sample."""
    found = {}
    for path in sorted(FOLDER.glob("*/*.shots")):
        for question in QUESTIONS:
            sample = f"{path.parent.name}/{path.stem}"
            try:
                found[f"{sample} {question}"] = answer(sample, question)
            except (ValueError, TypeError, KeyError):
                continue
    return found


if __name__ == "__main__":
    for name, recipe in RECIPES.items():
        if not (path := VALUES.with_name(f"{name}.shots")).exists():
            sl.save(recipe(), path)
    with open(VALUES, "x", encoding="utf-8") as file:
        lines = (f"{json.dumps(key)}: {json.dumps(row)}" for key, row in all_answers().items())
        print("{\n" + ",\n".join(lines) + "\n}", file=file)
