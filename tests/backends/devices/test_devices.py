from itertools import pairwise

import numpy as np
import pytest
from helpers import exact_value, random_cliffords, random_hamiltonian, random_vector
from mock_devices import line_device
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Statevector, random_unitary, state_fidelity
from qiskit.transpiler import TranspilerError
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chi2, chisquare

import shadowlab as sl
from shadowlab.backends.devices import placement
from shadowlab.backends.devices.fake import noise_on
from shadowlab.backends.measure import measurer
from shadowlab.measurement.settings.clifford import CX, CliffordSettings, H
from shadowlab.planners.registry import FERMIONIC_METHODS
from shadowlab.states.state import as_state

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
HAMILTONIAN = random_hamiltonian(np.random.default_rng(1), 8, 3)
X = sl.Plan.from_bases("X", {"X": 50})


def triangle():
    """A state with no symmetry, whose three pairs cannot all be neighbours on a line."""
    circuit = QuantumCircuit(3)
    for seed, pair in enumerate([(0, 1), (1, 2), (0, 2), (0, 1)]):
        circuit.unitary(random_unitary(4, seed=seed), pair)
    return circuit


METHODS = [(name, {}) for name in sl.methods() if name not in FERMIONIC_METHODS] + [
    (name, {"entangling": True}) for name in ("optimal", "sorted_insertion", "shadow_grouping")
]


@pytest.mark.parametrize(("method", "options"), METHODS)
def test_every_method_agrees_with_the_exact_value_on_aer(method, options):
    result = sl.expectation(HAMILTONIAN, triangle(), 20_000, method, backend="aer", seed=1, **options)
    assert result.shots == 20_000 and result.stderr < 0.1
    assert abs(result.value - exact_value(HAMILTONIAN, triangle())) < 4 * result.stderr + result.bias_bound


@pytest.mark.parametrize(("method", "options"), METHODS)
def test_every_method_runs_on_a_routed_fake_device(method, options):
    """One qubit is flipped, and the others hold a Bell pair. Noise shrinks each term, by less than a third."""
    hamiltonian, state = {"ZII": 1.0, "IXX": -0.5, "IYY": 0.5}, QuantumCircuit(3)
    state.h(0)
    state.cx([0, 2, 1], [2, 1, 2])
    state.cx(2, 0)
    state.cz(0, 1)
    state.z(0)
    state.x(2)
    assert exact_value(sl.Hamiltonian(hamiltonian), state) == pytest.approx(-2)
    result = sl.expectation(hamiltonian, state, 400, method, backend="fake_nairobi", seed=1, **options)
    assert result.shots == 400 and -2 - 4 * result.stderr < result.value < -4 / 3 + 4 * result.stderr


def plans():
    rng = np.random.default_rng(2)
    return {
        "pauli": sl.Plan.from_bases(HAMILTONIAN, {"XYZ": 2000, "YZX": 2000, "ZXY": 1500}),
        "clifford": sl.Plan(HAMILTONIAN, random_cliffords(rng, 3, 3), [2000, 2000, 1500]),
        "povm": sl.plan(HAMILTONIAN, 8000, "sic_povm"),
    }


def assert_distributed_as(data, state):
    for k, setting in enumerate(data.plan.settings):
        expected = data.plan.counts[k] * setting.probabilities(state)
        seen = np.bincount(
            data.outcomes[data.starts[k] : data.starts[k + 1], 0].astype(int), minlength=len(expected)
        )
        assert chisquare(seen, expected).pvalue > 1e-4


@pytest.mark.parametrize("kind", ["pauli", "clifford", "povm"])
@pytest.mark.parametrize("form", ["circuit", "transpiled", "vector"])
def test_routing_keeps_every_bit_in_its_place(kind, form):
    device = line_device(7)
    state = {
        "circuit": triangle(),
        "transpiled": transpile(triangle(), device, initial_layout=[5, 2, 3], seed_transpiler=1),
        "vector": Statevector(triangle()),
    }[form]
    assert_distributed_as(sl.measure(plans()[kind], state, backend=device, seed=1), Statevector(triangle()))


@pytest.mark.parametrize("kind", ["pauli", "clifford", "povm"])
@pytest.mark.parametrize("make", [StatevectorSampler, AerSampler, BasicSimulator])
def test_samplers_measure_a_vector(kind, make):
    vector = random_vector(np.random.default_rng(3), 3)
    assert_distributed_as(sl.measure(plans()[kind], vector, backend=make(), seed=1), vector)


def coins():
    """Noise that alone decides each bit, on a simulator that follows one trajectory per shot."""
    noise = NoiseModel(["h", "sx", "rz"])
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.5), ("I", 0.5)]), ["h", "sx"])
    return AerSimulator(noise_model=noise, method="statevector", seed_simulator=5)


SEEDED = {
    "aer": lambda: AerSimulator(seed_simulator=5),
    "aer sampler": lambda: AerSampler(seed=5),
    "statevector": lambda: StatevectorSampler(seed=5),
    "backend sampler": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
    "runtime": lambda: RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": 5}}),
    "trajectories": coins,
}


@pytest.mark.parametrize("name", SEEDED)
@pytest.mark.parametrize("kind", ["pauli", "clifford"])
def test_seeded_simulators_repeat_but_share_no_stream_between_circuits(name, kind):
    settings = X.settings if kind == "pauli" else CliffordSettings.from_gates([[(H, 0, 0)]], 1)
    plan = sl.Plan(X.observable, settings.take(np.zeros(5, int)), [2400, 2400, 300, 300, 299])
    data, again = (sl.measure(plan, [1, 0], backend=SEEDED[name]()) for _ in range(2))
    assert np.array_equal(data.outcomes, again.outcomes)
    texts = [data.bits(k).tobytes() for k in range(5)]
    assert all(b"".join(texts).count(text[:64]) == 1 for text in texts)
    assert not np.array_equal(
        sl.measure(plan, [1, 0], backend=SEEDED[name](), seed=6).outcomes, data.outcomes
    )


def test_one_shot_circuits_give_independent_bits():
    plan = sl.Plan(X.observable, X.settings.take(np.zeros(200, int)), [1] * 200)
    for backend in (StatevectorSampler(seed=1), "aer"):
        assert (
            abs(sl.measure(plan, [1, 0], backend=backend, seed=1).outcomes.mean() - 0.5) < 4 * 0.5 / 200**0.5
        )


@pytest.mark.parametrize("make", [AerSimulator, lambda: StatevectorSampler(seed=1)])
def test_the_spread_over_seeds_is_the_exact_error(make):
    """Shots that shared a stream would make the eight equal circuits agree, and multiply the variance by eight."""
    state, runs, backend = random_vector(np.random.default_rng(4), 1), 120, make()
    bases = sl.Plan.from_bases("X", {"X": 1, "Y": 1}).settings.take(np.array([0] * 8 + [1]))
    plan = sl.Plan(sl.Hamiltonian({"X": 1.0, "Y": 0.3}), bases, [10] * 8 + [15])
    values = np.array(
        [sl.estimate(sl.measure(plan, state, backend=backend, seed=s)).value for s in range(runs)]
    )
    scatter = ((values - exact_value(plan.observable, state)) ** 2).sum() / sl.exact_error(
        plan, state
    ).variance
    assert chi2.ppf(1e-4, runs) < scatter < chi2.isf(1e-4, runs)


def test_a_fake_devices_noise_is_that_of_the_whole_device():
    device, circuit = FakeManilaV2(), QuantumCircuit(5)
    circuit.sx(1)
    circuit.cx(1, 2)
    circuit.delay(16_000, 2)
    circuit.save_density_matrix([1, 2])
    part, whole = noise_on(device, frozenset({1, 2})), device._get_noise_model_from_backend_v2()
    states = [
        AerSimulator(noise_model=noise, method="density_matrix")
        .run(circuit)
        .result()
        .data()["density_matrix"]
        for noise in (part, whole)
    ]
    assert states[0] == states[1] and states[0].purity().real < 0.995
    assert all(part._local_readout_errors[(q,)] == whole._local_readout_errors[(q,)] for q in (1, 2))


def test_rows_that_share_a_call_on_a_fake_device_share_no_stream():
    plan = sl.Plan(X.observable, X.settings.take(np.zeros(3, int)), [2400] * 3)
    data = sl.measure(plan, [1, 0], backend="fake_manila", seed=1)
    assert all(
        data.outcomes.tobytes().count(data.outcomes[start : start + 64].tobytes()) == 1
        for start in (0, 2400, 4800)
    )


def test_a_product_state_is_not_scattered_over_a_large_device():
    data = sl.measure(plans()["clifford"], [1] + [0] * 7, backend=line_device(40), seed=1)
    assert np.ptp(data.info["qubits"]) == 2


def test_the_layout_suits_the_whole_plan():
    """Each setting has one gate, and only one order of the qubits along the line needs no swap."""
    order = [3, 0, 4, 1, 2]
    settings = CliffordSettings.from_gates([[(H, a, a), (CX, a, b)] for a, b in pairwise(order)], 5)
    plan = sl.Plan(sl.Hamiltonian("ZZZZZ"), settings, [10] * 4)
    assert sl.dry_run(plan, QuantumCircuit(5), line_device(5)).two_qubit_gates == 1


@pytest.mark.parametrize("backend", [None, "aer"])
def test_a_state_is_padded_along_with_its_matrix(backend):
    plan = sl.plan(np.diag([1.0, 2.0, 3.0]), 10, "xbm")
    assert sl.estimate(sl.measure(plan, [0, 0, 1], backend=backend)).value == pytest.approx(3)


@pytest.mark.parametrize("mitigation", [None, "readout extrapolation"])
def test_the_state_is_transpiled_once_for_many_plans(monkeypatch, mitigation):
    placed = []
    monkeypatch.setattr(
        "shadowlab.backends.remedies.choice.place",
        lambda *given, **options: placed.append(1) or placement.place(*given, **options),
    )
    run = measurer(triangle(), backend=line_device(3), seed=1, mitigation=mitigation)
    first, second = run(plans()["pauli"]), run(plans()["pauli"])
    assert len(placed) == 1 and not np.array_equal(first.outcomes, second.outcomes)


@pytest.mark.parametrize("backend", [None, "aer", StatevectorSampler(), line_device(5)])
def test_a_layout_and_final_measurements_are_honoured(backend):
    plus = QuantumCircuit(QuantumRegister(1), ClassicalRegister(2, "shadowlab"))
    plus.h(0)
    plus.measure_all()
    circuit = transpile(plus, line_device(5), initial_layout=[3])
    before = circuit.copy()
    data = sl.measure(X, circuit, backend=backend)
    assert sl.estimate(data).value == 1 and data.info.get("qubits", [3]) == [3] and circuit == before
    physical = sl.Plan.from_bases("IXIII", {"ZXZZZ": 20})
    assert sl.estimate(sl.measure(physical, circuit, backend=backend)).value == 1


def test_a_layout_that_could_be_read_both_ways_is_followed_with_a_warning():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    with pytest.warns(UserWarning, match="without apply_layout"):
        assert abs(
            as_state(transpile(circuit, line_device(2), initial_layout=[1, 0]), 2).vector[1]
        ) == pytest.approx(1)


@pytest.mark.parametrize("backend", ["aer", line_device(3)])
def test_a_measurement_inside_the_circuit_keeps_its_own_register(backend):
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "shadowlab"))
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    data = sl.measure(sl.Plan.from_bases("ZZ", {"ZZ": 100}), circuit, backend=backend, seed=1)
    assert set(data.get_counts(0)) == {"00", "11"}
    with pytest.raises(ValueError, match="not prepare a pure state.*backend='aer'"):
        as_state(circuit, 2).simulate()


@pytest.mark.parametrize("seed", range(4))
def test_the_simulator_undoes_routing(seed):
    circuit = random_circuit(4, 4, max_operands=3, seed=seed)
    routed = transpile(circuit, line_device(40), initial_layout=[9, 4, 6, 7], seed_transpiler=seed)
    assert state_fidelity(as_state(routed, 4).vector, Statevector(circuit)) == pytest.approx(1)


def test_resets_are_allowed_while_the_state_stays_pure():
    vector, circuit = random_vector(np.random.default_rng(5), 2), QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.initialize(vector, [2, 0])
    circuit.prepare_state([0.6, 0.8], 1)
    assert state_fidelity(as_state(circuit, 3).vector, Statevector(circuit)) == pytest.approx(1)
    circuit.reset(0)
    with pytest.raises(ValueError, match="resets a qubit that is entangled"):
        as_state(circuit, 3).simulate()


def test_bad_input_is_refused_before_any_job():
    unbound, far = QuantumCircuit(1), QuantumCircuit(2)
    unbound.rx(Parameter("theta"), 0)
    far.cx(0, 1)
    far = transpile(far, coupling_map=[[0, 2], [1, 2]], basis_gates=["cx"], initial_layout=[0, 2])
    two = sl.Plan.from_bases("ZZ", {"ZZ": 1})
    for plan, state, message in [
        (X, unbound, "unbound parameters .theta"),
        (two, QuantumCircuit(1), "acts on 2 qubits, but the state has 1"),
        (two, far, r"another back end.*no cx on the qubits \[0, 2\]"),
        (plans()["povm"], triangle(), "needs 6 qubits, but the back end has 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.measure(plan, state, backend=line_device(4))
    with pytest.raises(TypeError, match="BackendV2 or a BaseSamplerV2, not int"):
        sl.measure(X, [1, 0], backend=3)


def test_a_back_ends_translation_plugin_is_used():
    device, plan = line_device(3), plans()["clifford"]
    device.get_translation_stage_plugin = lambda: "translator"
    assert_distributed_as(sl.measure(plan, triangle(), backend=device, seed=1), Statevector(triangle()))
    device.get_translation_stage_plugin = lambda: "not_installed"
    with pytest.raises(TranspilerError, match="not_installed"):
        sl.dry_run(plan, triangle(), device)
