"""A circuit and an observable mean the same on every back end, to `expectation` and to the `Estimator`."""

import numpy as np
import pytest
from mock_devices import line_device
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error
from scipy.linalg import expm
from scipy.stats import chi2

import shadowlab as sl
from shadowlab.measurement.calibration import Calibration
from shadowlab.operators.bits import pack
from shadowlab.operators.projectors import as_observable
from shadowlab.protocols.projectors import LongTerms
from shadowlab.states.state import as_state

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
DRIVE = SparsePauliOp(["XI", "ZZ", "IY"], [0.8, 1.0, 0.5])
STEP = np.linalg.multi_dot([expm(-1.3j * term.to_matrix()) for term in DRIVE][::-1])


def by_expectation(observable, state, shots, method="sorted_insertion", backend=None, **options):
    result = sl.expectation(observable, state, shots, method, backend=backend, seed=1, **options)
    assert result.shots in (shots, 0)
    return result.value, result.stderr


def by_estimator(observable, state, shots, method="sorted_insertion", backend=None, **options):
    estimator = sl.Estimator(backend, method, default_shots=shots, seed=1, **options)
    [result] = estimator.run([(state, observable)]).result()
    assert result.metadata["shots"] in (shots, 0) and result.data.evs.shape == ()
    return result.data.evs, result.data.stds


@pytest.fixture(params=[by_expectation, by_estimator])
def agrees(request):
    def check(exact, *given, **options):
        value, stderr = request.param(*given, **options)
        assert abs(value - exact) <= 4 * stderr + 1e-12 * abs(exact) and stderr <= 0.1 * abs(exact)

    return check


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


@pytest.mark.parametrize("backend", [None, "aer", StatevectorSampler(), line_device(2)])
def test_an_evolution_is_its_product_formula(agrees, backend):
    exact = Statevector(STEP[:, 0].copy()).expectation_value(Pauli("ZI")).real
    assert exact == pytest.approx(-0.4875, abs=1e-4)
    agrees(exact, "ZI", holding(PauliEvolutionGate(DRIVE, 1.3)), 4000, backend=backend)


def test_an_evolution_is_its_product_formula_wherever_it_stands():
    gate = PauliEvolutionGate(DRIVE, 1.3)
    nested = holding(holding(holding(gate).to_gate()).to_instruction())
    bound = holding(PauliEvolutionGate(DRIVE, Parameter("t"))).assign_parameters([1.3])
    inverse = holding(holding(gate).to_gate().inverse(annotated=True))
    for circuit, matrix in (nested, STEP), (bound, STEP), (inverse, STEP.conj().T):
        assert np.allclose(as_state(circuit, 2).vector, matrix[:, 0])
    result = sl.transition_amplitude("II", QuantumCircuit(2), holding(gate), 4000, seed=1)
    assert abs(result.value - STEP[0, 0]) < 4 * result.stderr


@pytest.mark.parametrize("backend", [None, "aer", line_device(2)])
def test_a_gate_is_its_definition_whatever_its_name_or_matrix(agrees, backend):
    class Rough(Gate):
        def __array__(self, dtype=None, copy=None):
            return np.eye(4, dtype=dtype)

    flip, rough = QuantumCircuit(2, name="swap"), Rough("rough", 2, [])
    flip.x(0)
    rough.definition = flip
    for gate in flip.to_gate(), rough:
        agrees(-1, "IZ", holding(gate), 50, backend=backend)


@pytest.mark.parametrize(
    ("observable", "exact"),
    [
        (SparsePauliOp(["IZ", "ZI"], [2e-8, 9e-9]), 2.9e-8),
        (SparseObservable.from_list([("I0", 2e-10), ("ZI", 9e-11)]), 2.9e-10),
        ({"IZ": 1e-12}, 1e-12),
        (sl.Hamiltonian({"IZ": 2.0, "II": 1.0}), 3),
        ([("IZ", 2.0), ("ZZ", 0.5)], 2.5),
        ({Pauli("-IZ"): 2.0}, -2),
        ("0+", 0.5),
        ({"00": 2.0, "1Z": 1.0}, 2),
        (SparsePauliOp("ZZ", 0), 0),
        (SparseObservable.zero(2), 0),
    ],
)
def test_both_take_every_form_of_observable(agrees, observable, exact):
    agrees(exact, observable, QuantumCircuit(2), 1000)


def test_both_take_other_libraries_operators(agrees):
    agrees(2, 2 * pytest.importorskip("openfermion").QubitOperator("Z0"), QuantumCircuit(2), 10)


@pytest.mark.parametrize("backend", [None, "aer"])
def test_both_take_vectors_matrices_adaptive_methods_and_estimators(agrees, backend):
    state, terms = Statevector([0.6, 0.8]), {"X": 1.0, "Z": 0.5}
    agrees(0.82, terms, state, 2000, "adaptive", backend)
    agrees(0.82, terms, state.data, 2000, backend=backend, estimator="median_of_means", batches=3)
    agrees(0.36 + 0.48j, np.array([[1, 1j], [0, 0]]), state, 2000, "xbm", backend)


def test_both_follow_a_layout(agrees):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    agrees(-1, "IZ", transpile(circuit, line_device(5), initial_layout=[3, 1]), 10)


def wide():
    circuit = QuantumCircuit(40)
    circuit.ry(0.8, 3)
    circuit.cx(3, 38)
    return SparsePauliOp.from_sparse_list([("XX", [3, 38], 1), ("Z", [38], 1)], 40), circuit


@pytest.mark.parametrize("backend", [None, "aer"])
@pytest.mark.parametrize("method", ["optimal", "sic_povm"])
def test_idle_qubits_cost_nothing(agrees, backend, method):
    agrees(np.sin(0.8) + np.cos(0.8), *wide(), 4000, method, backend)


def test_a_plan_for_all_forty_qubits_runs_on_aer():
    observable, circuit = wide()
    result = sl.estimate(sl.measure(sl.plan(observable, 400, "ldf"), circuit, backend="aer", seed=1))
    assert abs(result.value - 1.4141) < 4 * result.stderr < 0.4


@pytest.mark.parametrize("method", ["automatic", "stabilizer"])
def test_a_highly_entangled_clifford_state_runs_on_aer(agrees, method):
    clifford = random_clifford(50, seed=1)
    stabilizer = Pauli(clifford.to_labels(mode="S")[0])
    agrees(1, stabilizer, clifford.to_circuit(), 10, backend=AerSimulator(method=method))


def test_aers_own_instructions_run_on_aer(agrees):
    for channel in amplitude_damping_error(0.2), amplitude_damping_error(0.2).to_quantumchannel():
        circuit = QuantumCircuit(1)
        circuit.x(0)
        circuit.append(channel, [0])
        agrees(-0.6, "Z", circuit, 2000, backend="aer")


def tilted(width):
    circuit = QuantumCircuit(width)
    circuit.ry(0.3, range(width))
    return circuit


@pytest.mark.parametrize(("width", "backend"), [(16, None), (16, "aer"), (30, "aer")])
def test_a_long_projector_is_not_expanded(agrees, width, backend):
    agrees(np.cos(0.15) ** (2 * width), SparseObservable("0" * width), tilted(width), 1000, backend=backend)


def test_a_long_projector_takes_one_circuit_or_is_refused_where_it_must_be_expanded():
    result = sl.expectation(SparseObservable("0" * 16), tilted(16), precision=0.01, seed=1)
    assert result.num_circuits == 1 and abs(result.value - 0.6967) < min(
        4 * result.stderr, result.guarantee()
    )
    assert result.stderr <= 0.01 and result.info["precision_reached"]
    with pytest.raises(ValueError, match="30 projectors.*expectation and Estimator"):
        sl.plan(SparseObservable("0" * 30), 100)
    with pytest.raises(ValueError, match="finite and real"):
        sl.expectation({"0" * 16: 1j}, tilted(16), 100)


def mixed():
    """Every letter, on a state that gives each term a large value."""
    circuit = QuantumCircuit(11)
    for qubit, letter in enumerate("01+-rl0+r01"):
        circuit.prepare_state(letter, qubit)
    circuit.rx(0.2, range(11))
    circuit.rzz(0.3, 2, 4)
    terms = [
        ("10r+0lr-+10", 1.0),
        ("10Y+0lr-+1Z", -2.5),
        ("1IrX0lr-+10", 0.7),
        ("IIIIIIIIX10", 0.5),
        ("I" * 11, 1),
    ]
    observable = SparseObservable.from_list(terms)
    exact = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_observable(observable)).real
    return observable, circuit, exact


@pytest.mark.parametrize("method", ["shadows", "adaptive"])
def test_long_projectors_go_with_any_method(agrees, method):
    observable, circuit, exact = mixed()
    agrees(exact, observable, circuit, 20_000, method)


def test_the_error_bar_of_long_projectors_matches_the_scatter():
    (observable, circuit, exact), runs = mixed(), 60
    estimator = sl.Estimator(method="ldf", seed=1)
    results = estimator.run([(Statevector(circuit), [observable, "Z" * 11])] * runs, precision=0.05).result()
    scatter = sum(((item.data.evs[0] - exact) / item.data.stds[0]) ** 2 for item in results)
    assert chi2.ppf(1e-4, runs) < scatter < chi2.isf(1e-4, runs)
    assert all((item.data.stds <= 0.05).all() for item in results)


def test_long_projectors_are_corrected_for_readout_errors(agrees):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.1, 0.9]]))
    exact, backend = np.cos(0.15) ** 18, AerSimulator(noise_model=noise)
    agrees(exact, "0" * 9, tilted(9), 5000, backend=backend, calibration_shots=5000)


@pytest.mark.parametrize("calibration_shots", [300, 100_000])
def test_the_calibrations_error_is_in_the_error_bar_of_a_projector(calibration_shots):
    rng, runs, observable = np.random.default_rng(1), 300, as_observable("Z000011111")
    plan, truth = sl.Plan.from_bases("Z" * 10, {"Z" * 10: 2000}), np.arange(10) < 5
    rates, scatter = rng.uniform(0.02, 0.08, (2, 10)), 0
    for _ in range(runs):
        bits = truth ^ (rng.random((2000, 10)) < np.where(truth, rates[1], rates[0]))
        flips = rng.binomial(calibration_shots, rates)
        calibration = Calibration(np.arange(10), [calibration_shots] * 2, flips, [np.arange(10)])
        data = sl.Shots(plan, pack(bits), plan.counts, calibration)
        [result] = LongTerms(observable.letters, observable.coeffs[:, None]).estimates([data])
        scatter += ((result.value - 1) / result.stderr) ** 2
    assert chi2.ppf(1e-4, runs) < scatter < chi2.isf(1e-4, runs)
