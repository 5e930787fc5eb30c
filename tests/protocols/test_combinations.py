"""Every method with every target, budget and remedy, saved and reloaded, against dense algebra."""

import itertools
import re
from functools import reduce

import numpy as np
import pytest
from mock_devices import Remote
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import shadowlab as sl
from shadowlab.planners.registry import ADAPTIVE_METHODS
from shadowlab.protocols.refusals import REFUSALS, refusal

CONFIDENCE = 1 - 1e-6  # of each of some 5000 intervals
H = sl.molecule("H2")
NUMBER = sl.Hamiltonian({"IIII": 1.0, "IIIZ": -0.5, "IZII": -0.5})  # of electrons in the first orbital
HOPPING = sl.Hamiltonian({"IIXX": 0.5, "IIYY": 0.5, "XXII": 0.5, "YYII": 0.5})
LIST = {"energy": H, "number": NUMBER, "hopping": HOPPING, "constant": sl.Hamiltonian({"IIII": 2.0})}


def prepared():
    """A double and a single excitation, which give every kind of entry a value."""
    circuit = QuantumCircuit(4)
    circuit.ry(0.7, 1)
    circuit.cx(1, 3)
    circuit.ry(0.5, 1)
    circuit.x([0, 2])
    circuit.cx([1, 3], [0, 2])
    return circuit


CIRCUIT = prepared()
VECTOR = Statevector(CIRCUIT).data


def mean(matrix):
    return (VECTOR.conj() @ matrix @ VECTOR).real


def dense_entries():
    """`one` and `two` from Jordan-Wigner matrices, as one row."""
    z, lower = np.diag([1, -1]), np.array([[0, 1], [0, 0]])
    modes = [reduce(np.kron, [*[np.eye(2)] * (3 - k), lower, *[z] * k]) for k in range(4)]
    spins, orbitals = (modes[:2], modes[2:]), range(2)
    one = [sum(mean(a[q].T @ a[p]) for a in spins) for p, q in itertools.product(orbitals, repeat=2)]
    two = [
        sum(mean(a[p].T @ b[r].T @ b[s] @ a[q]) for a in spins for b in spins)
        for p, q, r, s in itertools.product(orbitals, repeat=4)
    ]
    return np.array(one + two)


EXACT = {
    "one": np.array([mean(H.to_qiskit().to_matrix())]),
    "list": np.array([mean(each.to_qiskit().to_matrix()) for each in LIST.values()]),
    "density matrices": dense_entries(),
}


def misreading():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.1, 0.9]]))
    return AerSimulator(noise_model=noise)


NOISY = {"backend": misreading(), "mitigation": "readout"}


def run(method, target, **options):
    if "effort" in sl.method_options(method) and (method, target) != ("orbital", "density matrices"):
        options["effort"] = 0.1
    if method == "adaptive_povm":
        options["round_shots"] = 1000
    if target == "density matrices":
        return sl.rdms(H, CIRCUIT, method=method, seed=1, **options)
    return sl.expectation(H if target == "one" else LIST, CIRCUIT, method=method, seed=1, **options)


def columns(result):
    """The values, their standard errors, and the two ends of their intervals."""
    if isinstance(result, sl.DensityMatrices):
        one = result.one, result.one_stderr, *result.interval("one", CONFIDENCE)
        two = result.two, result.two_stderr, *result.interval("two", CONFIDENCE)
        return np.hstack([np.reshape(one, (4, -1)), np.reshape(two, (4, -1))])
    items = result if isinstance(result, sl.Estimates) else [result]
    return np.transpose([(item.value, item.stderr, *item.interval(CONFIDENCE)) for item in items])


def assert_holds(result, exact, largest_stderr):
    values, stderrs, low, high = columns(result)
    assert (low - 1e-6 <= exact).all() and (exact <= high + 1e-6).all()
    assert stderrs.max() <= largest_stderr and np.abs(values - exact).max() < 5 * largest_stderr


def reloaded(result, folder):
    for index, data in enumerate(result.data):
        data.save(folder / f"{index}.shots")
    loaded = [sl.load(folder / f"{index}.shots") for index in range(len(result.data))]
    return sl.rdms(loaded) if isinstance(result, sl.DensityMatrices) else sl.estimate(loaded)


def sizes(method, target, mitigated):
    """A budget, and a precision that takes about as many shots."""
    if method == "clifford_shadows":  # each shot is a circuit of its own
        return 300, 0.5
    if method == "adaptive_shadows":  # it reads some terms only rarely
        return 5000, 0.15
    if "povm" in method or method in ("shadows", "lbcs", "l1"):  # random settings have more variance
        return 5000, (0.025 if target == "one" else 0.06) * (1 + mitigated)
    return 5000, (0.012 if target == "one" else 0.025) * (1 + mitigated)


@pytest.mark.parametrize("mitigated", [False, True], ids=["plain", "mitigation"])
@pytest.mark.parametrize("stop", ["shots", "precision", "guarantee"])
@pytest.mark.parametrize("target", EXACT)
@pytest.mark.parametrize("method", sl.methods())
def test_it_agrees_with_dense_algebra_or_is_refused(method, target, stop, mitigated, tmp_path):
    shots, precision = sizes(method, target, mitigated)
    cap = shots if method == "clifford_shadows" and stop == "precision" else 10**6
    options = {
        "shots": {"shots": shots},
        "precision": {"precision": precision, "max_shots": cap},
        "guarantee": {"precision": 10 * precision, "max_shots": cap, "guarantee": 0.9},
    }[stop] | (NOISY if mitigated else {})
    if reason := refusal({method, target, stop, "mitigation" if mitigated else "plain"}):
        with pytest.raises(ValueError, match=re.escape(reason)):
            run(method, target, **options)
        return

    result = run(method, target, **options)
    largest_stderr = options.get("precision", 2 * precision)
    assert_holds(result, EXACT[target], largest_stderr)
    taken = sum(data.shots + data.info.get("calibration_shots", 0) for data in result.data)
    assert result.shots == taken and (taken == shots if stop == "shots" else taken <= cap)
    if stop == "guarantee":
        items = result if target == "list" else [result]
        assert max(item.guarantee(0.9, bound="empirical") for item in items) <= 10 * precision

    again = reloaded(result, tmp_path)
    if method == "aequo" and target != "density matrices" and (mitigated or target == "list"):
        assert_holds(again, EXACT[target], 1.2 * largest_stderr)  # its rounds are read as a plain average
    else:
        assert np.allclose(columns(again), columns(result), atol=1e-9)


def test_the_misreadings_are_large_enough_to_be_caught():
    for target, exact in EXACT.items():
        with pytest.raises(AssertionError):
            assert_holds(run("ldf", target, shots=5000, backend=NOISY["backend"]), exact, 0.1)


@pytest.mark.parametrize(
    ("method", "target"),
    [("adaptive", "list"), ("aequo", "one"), ("adaptive_povm", "one"), ("orbital", "density matrices")],
)
def test_runs_of_several_rounds_are_extrapolated(method, target):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "cx")
    options = {"backend": AerSimulator(noise_model=noise), "mitigation": "extrapolation"}
    budget = {"shots": 30_000} if method in ADAPTIVE_METHODS else {"precision": 0.02}
    result = run(method, target, **budget, **options)
    assert len(result.data) > 1
    assert_holds(result, EXACT[target], 0.05)


WIDE, LONG = QuantumCircuit(9), "0" * 9
STOP = {"precision": 0.1, "guarantee": 0.9}
REFUSED = {
    ("guarantee", "shots"): (sl.expectation, "Z", [1, 0], {"shots": 100, "guarantee": 0.9}),
    ("guarantee", "mitigation"): (sl.expectation, "Z", [1, 0], STOP | {"calibration_shots": 10}),
    ("guarantee", "long projectors"): (sl.expectation, ["Z" * 9, LONG], WIDE, STOP),
    ("guarantee", "complex values"): (sl.expectation, np.tri(2), [1, 0], STOP | {"method": "xbm"}),
    ("guarantee", "density matrices"): (sl.rdms, H, CIRCUIT, STOP),
    ("estimator", "adaptive method"): (
        sl.expectation,
        H,
        CIRCUIT,
        {"shots": 99, "method": "aequo", "min_hits": 2},
    ),
    ("estimator", "density matrices"): (sl.rdms, H, CIRCUIT, {"shots": 100, "estimator": "mean"}),
    ("basis_rotation", "density matrices"): (sl.rdms, H, CIRCUIT, {"shots": 100, "method": "basis_rotation"}),
    ("remedy for Pauli sums", "long projectors"): (
        sl.expectation,
        {LONG: 1.0, "Z" * 9: 1.0},
        WIDE,
        {"shots": 1000, "mitigation": "clifford_twin"},
    ),
}


@pytest.mark.parametrize("pair", REFUSALS, ids=" with ".join)
def test_each_refusal_comes_before_any_shot(pair, tmp_path):
    (front, observable, state, options), remote = REFUSED[pair], Remote(tmp_path)
    with pytest.raises(ValueError, match=re.escape(REFUSALS[pair])):
        front(observable, state, backend=remote, **options)
    assert remote.num_jobs == 0
