"""Write the saved samples that are missing, for the current format version.

A sample stands for the files that users hold, so an existing one is never rewritten. To cover a new kind,
add a line to RECIPES and run this file.
"""

import json
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import shadowlab as sl
from shadowlab.measurement.saving.writer import VERSION

H = sl.Hamiltonian({"III": -0.5, "IZZ": 1.0, "IXX": 0.75, "IYY": -0.25, "YIZ": 0.5, "YII": -1.5, "IIZ": 0.3})
SHOTS = 2000

# name: the observable, the arguments of plan, and those of measure
RECIPES = {
    "pauli": (H, {"method": "shadow_grouping"}, {}),
    "clifford": (H, {"method": "sorted_insertion", "entangling": True}, {}),
    "povm": (H, {"method": "sic_povm"}, {}),
    "planned_weights": (H, {"method": "optimal"}, {}),
    "product_distribution": (H, {"method": "lbcs"}, {}),
    "list_distribution": (H, {"method": "ogm"}, {}),
    "group_distribution": (H, {"method": "l1"}, {}),
    "decision_diagram": (H, {"method": "decision_diagram"}, {}),
    "matrix": (H.to_qiskit().to_matrix(sparse=True), {"method": "xbm"}, {}),
    "calibration": (H, {"method": "ldf"}, {"backend": FakeManilaV2(), "calibration_shots": 1000}),
    "orbital": (sl.molecule("H2"), {"method": "orbital"}, {}),
    "tilted": (sl.ising(3), {"method": "tilted", "entangling": True}, {}),
    "stages": (H, {"method": "ldf"}, {"backend": FakeManilaV2(), "mitigation": "auto"}),
    "noisy_circuit": (
        sl.molecule("H2"),
        {"method": "orbital"},
        {"backend": FakeManilaV2(), "mitigation": "auto, gains=1/1.5/2"},
    ),
    "clifford_ensemble": (H, {"method": "clifford_shadows", "depth": 1}, {}),
    "observables": ({"energy": H, "pair": "IZZ"}, {"method": "optimal"}, {}),
    "orbital_list": ({"energy": sl.molecule("H2"), "pair": "IZIZ", "one": "IIII"}, {"method": "orbital"}, {}),
    "tilted_list": ({"energy": sl.ising(3), "weaker": sl.ising(3, field=0.8)}, {"method": "tilted"}, {}),
}
# name: the arguments of plan_rdms
DENSITY_RECIPES = {
    "density_rotations": (sl.molecule("H4"), {"method": "orbital"}),
    "density_complex": (sl.molecule("H2"), {"method": "pairings", "imaginary": True}),
    "density_paulis": (sl.molecule("H2", encoding="bk"), {"method": "optimal"}),
}


def first_estimate(data):
    result = sl.estimate(data)
    return result[0] if isinstance(result, sl.Estimates) else result


def add_sample(stem, observable, plan_options, measure_options):
    circuit = QuantumCircuit(3)
    circuit.ry(0.9, 0)
    circuit.cx(0, 1)
    circuit.rx(0.7, 2)
    energy = observable["energy"] if isinstance(observable, dict) else observable
    truth = energy if plan_options["method"] in ("tilted", "orbital") else H
    if plan_options["method"] == "orbital":
        circuit = sl.random_ansatz(energy, seed=1)
    data = sl.measure(sl.plan(observable, SHOTS, seed=1, **plan_options), circuit, seed=1, **measure_options)
    write(stem, data, Statevector(circuit).expectation_value(truth.to_qiskit()).real)


def add_density_sample(stem, molecule, options):
    data = sl.measure(sl.plan_rdms(molecule, SHOTS, seed=1, **options), sl.ground_state(molecule), seed=1)
    write(stem, data, sl.ground_energy(molecule), two=sl.rdms(data).two.ravel().view(float).tolist())


def write(stem, data, exact, **more):
    plan = data.plan
    expected = more | {
        "method": plan.method,
        "estimator": plan.estimator,
        "settings": [str(setting) for setting in plan.settings],
        "counts": plan.counts.tolist(),
        "first_histogram": data.get_counts(0),
        "estimate": first_estimate(data).value,
        "exact": exact,
    }
    plan.save(stem.with_suffix(".plan"))
    data.save(stem.with_suffix(".shots"))
    stem.with_suffix(".json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    for name, recipe in (RECIPES | DENSITY_RECIPES).items():
        stem = Path(__file__).parent / f"v{VERSION}" / name
        if not stem.with_suffix(".json").exists():
            (add_sample if name in RECIPES else add_density_sample)(stem, *recipe)
            print("added", name)
