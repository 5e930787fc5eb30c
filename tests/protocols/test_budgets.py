"""All observables of a point share one budget, as the device counts it."""

import numpy as np
import pytest
from helpers import exact_value
from mock_devices import Remote
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_algorithms.gradients import LinCombEstimatorGradient

import shadowlab as sl

H = sl.molecule("H2")
NUMBER = sl.Hamiltonian({"IIIZ": 1.0, "IZII": 1.0})
FERMIONIC = [H, NUMBER, H * 0.5 + NUMBER, sl.Hamiltonian({"IIZI": 1.0, "ZIII": 1.0})]
MIXED = [H, sl.Hamiltonian("XXXX"), NUMBER, sl.Hamiltonian("IIIX")]
MATRICES = [np.diag(np.arange(16.0)) / 16, np.eye(16)[::-1], H, NUMBER]


def excited(angle=0.6):
    circuit = QuantumCircuit(4)
    circuit.ry(angle, 1)
    circuit.cx(1, [0, 2, 3])
    circuit.x([0, 2])
    return circuit


def exact(observables):
    vector = Statevector(excited()).data
    matrices = [
        each if isinstance(each, np.ndarray) else each.to_qiskit().to_matrix() for each in observables
    ]
    return np.array([(vector.conj() @ matrix @ vector).real for matrix in matrices])


CASES = [(method, FERMIONIC) for method in ("orbital", "basis_rotation", "tilted", "adaptive", "aequo")]
CASES += [("adaptive_povm", FERMIONIC), ("orbital", MIXED), ("xbm", MATRICES)]


@pytest.mark.parametrize("mitigation", [None, "readout"])
@pytest.mark.parametrize(("method", "observables"), CASES)
def test_the_estimator_keeps_to_its_budget_and_its_cap(method, observables, mitigation, tmp_path):
    remote, options = Remote(tmp_path), {"effort": 0.1} if "effort" in sl.method_options(method) else {}
    estimator = sl.Estimator(
        remote, method, default_shots=1000, max_shots=1000, mitigation=mitigation, seed=1, **options
    )
    [fixed] = estimator.run([(excited(), observables)]).result()
    assert fixed.metadata["shots"] == remote.shots == 1000
    assert (abs(fixed.data.evs - exact(observables)) <= 4.5 * fixed.data.stds + 1e-9).all()
    with pytest.warns(RuntimeWarning, match="not reached after 1,000 shots") as caught:
        [capped] = estimator.run([(excited(), observables)], precision=1e-3).result()
    assert capped.metadata["shots"] == remote.shots - 1000 == 1000
    assert len(caught) == 1 and not capped.metadata["precision_reached"]


def test_what_one_part_leaves_goes_to_another():
    """The first matrix is certain, and the second needs 10,000 shots, which is more than its half."""
    estimator = sl.Estimator(method="xbm", max_shots=14_000, seed=1)
    [result] = estimator.run(
        [(QuantumCircuit(1), [np.diag([1, -1]), np.eye(2)[::-1]])], precision=0.01
    ).result()
    assert result.metadata["precision_reached"] and 10_000 < result.metadata["shots"] <= 14_000


def test_too_few_shots_for_the_parts_are_refused(tmp_path):
    remote = Remote(tmp_path)
    with pytest.raises(ValueError, match="3 parts, and so takes at least 3 shots"):
        sl.Estimator(remote, "xbm", default_shots=2).run([(excited(), MATRICES)]).result()
    assert remote.num_jobs == 0


def test_only_what_is_not_fermionic_falls_back():
    estimator = sl.Estimator(method="orbital", effort=0.1, seed=1)
    mixed, fermionic = estimator.run([(excited(), MIXED), (excited(), FERMIONIC)], precision=0.02).result()
    assert (mixed.metadata["methods"], fermionic.metadata["methods"]) == (["optimal", "orbital"], ["orbital"])
    assert mixed.data.stds.max() <= 0.02 and abs(mixed.data.evs - exact(MIXED)).max() < 0.08
    for wrong in sl.molecule("H2", encoding="bk"), sl.molecule("H2", encoding="bk").to_qiskit():
        with pytest.raises(ValueError, match="Jordan-Wigner"):
            estimator.run([(excited(), [wrong, "IIII"])])


def test_a_gradient_by_a_hadamard_test_falls_back():
    pub = [excited(Parameter("angle"))], [H.to_qiskit()], [[0.6]]
    ours, truth = (
        LinCombEstimatorGradient(estimator).run(*pub).result().gradients[0]
        for estimator in (
            sl.Estimator(method="orbital", default_precision=0.005, seed=1),
            StatevectorEstimator(),
        )
    )
    assert abs(ours - truth).max() < 4 * 0.005 < abs(truth).max() / 10


def test_an_adaptive_sweep_shares_its_jobs(tmp_path):
    remote, circuit = Remote(tmp_path), QuantumCircuit(1)
    circuit.ry(Parameter("angle"), 0)
    angles = np.array([0.3, 1.0, 2.0])
    estimator = sl.Estimator(remote, "adaptive", default_shots=4000, seed=1)
    [result] = estimator.run([(circuit, "Z", angles[:, None])]).result()
    assert remote.num_jobs == 4 and remote.shots == 12_000  # rounds of 200, 600, 2400 and the rest
    assert (abs(result.data.evs - np.cos(angles)) < 4 * result.data.stds).all()


def tilted():
    circuit = QuantumCircuit(9)
    circuit.ry(0.4, range(9))
    circuit.cx(0, 1)
    return circuit


PROJECTORS = {
    "zeros": "0" * 9,
    "short": "I" * 7 + "+0",
    "both": {"0" * 9: 2.0, "I" * 8 + "X": 1.0},
    "Z": "Z" * 9,
}


def projector_values():
    terms = [each.items() if isinstance(each, dict) else [(each, 1.0)] for each in PROJECTORS.values()]
    sums = [SparsePauliOp.from_sparse_observable(SparseObservable.from_list(list(each))) for each in terms]
    return np.array([exact_value(sl.Hamiltonian(each), tilted()) for each in sums])


@pytest.mark.parametrize("budget", [{"shots": 8000}, {"precision": 0.02}])
def test_a_list_takes_projectors(budget):
    many = sl.expectation(PROJECTORS, tilted(), seed=1, **budget)
    assert many.names == list(PROJECTORS) and many.shots == sum(data.shots for data in many.data)
    assert (abs(many.values - projector_values()) < 4 * many.stderrs).all() and many.stderrs.max() <= 0.03
    assert many.covariance[0, 2] == pytest.approx(2 * many.stderrs[0] ** 2)
    rest = many.combined([-2, 0, 1, 0])[0]  # the long term cancels, and so does its noise
    assert rest.stderr**2 == pytest.approx(many.stderrs[2] ** 2 - 4 * many.stderrs[0] ** 2)


def test_long_projectors_are_mitigated():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.05, 0.95]]))
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    options = {"shots": 100_000, "method": "ldf", "backend": AerSimulator(noise_model=noise), "seed": 1}
    errors = {}
    for remedies in "readout", "readout extrapolation":
        many = sl.expectation(PROJECTORS, tilted(), mitigation=remedies, **options)
        assert many.shots == 100_000 and many["zeros"].info["remedies"] == remedies.split()
        errors[remedies] = abs(many.values - projector_values()) / many.stderrs
    assert errors["readout extrapolation"].max() < 4 < errors["readout"][0]


def test_every_entry_of_the_density_matrices_reaches_the_precision():
    for options in {}, {"imaginary": True}, {"imaginary": True, "method": "adaptive"}:
        found = sl.rdms(H, excited(), precision=0.01, seed=1, **options)
        assert 0.008 < max(found.one_stderr.max(), found.two_stderr.max()) <= 0.01
    with pytest.warns(RuntimeWarning, match="not reached after 3,000 shots"):
        assert sl.rdms(H, excited(), precision=1e-3, max_shots=3000, seed=1).shots == 3000
