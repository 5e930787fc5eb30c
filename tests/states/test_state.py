"""Every form of a state gives the same answers, and a kind of setting needs only its circuit."""

import ffsim
import numpy as np
import pytest
from helpers import random_vector
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from scipy.stats import chisquare

import shadowlab as sl
from shadowlab.measurement.features import FeatureWeights
from shadowlab.measurement.settings.base import Setting, Settings
from shadowlab.measurement.settings.povm import PovmSettings, outcome_digits
from shadowlab.models.chains.state import zero_state
from shadowlab.states import state as module
from shadowlab.states.chains import evolved_chain, small_gates
from shadowlab.states.preparation import spelled_out

H = sl.hubbard(2, electrons=(1, 1))
CIRCUIT = QuantumCircuit(4)
CIRCUIT.append(ffsim.qiskit.PrepareHartreeFockJW(2, (1, 1)), range(4))
CIRCUIT.append(ffsim.qiskit.OrbitalRotationJW(2, ffsim.random.random_unitary(2, seed=1)), range(4))
VECTOR = Statevector(CIRCUIT)


def chain_of(circuit):
    width = circuit.num_qubits
    return evolved_chain(zero_state(width), small_gates(spelled_out(circuit), range(width)))


FORMS = {"circuit": CIRCUIT, "sector": ffsim.qiskit.final_state_vector(CIRCUIT), "chain": chain_of(CIRCUIT)}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["ldf", "clifford_shadows", "sic_povm", "basis_rotation"])
def test_every_form_has_the_errors_of_its_amplitudes(form, method):
    plan = sl.plan(H, 200, method, seed=1)
    ours, theirs = sl.exact_error(plan, FORMS[form]), sl.exact_error(plan, VECTOR)
    assert (ours.bias, ours.variance) == pytest.approx((theirs.bias, theirs.variance), abs=1e-10)
    assert ("truncation" in sl.measure(plan, FORMS[form]).info) == (form == "chain")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_serves_wherever_a_state_is_taken(form):
    state, truth = FORMS[form], VECTOR.expectation_value(H.to_qiskit()).real
    assert sl.assess(H, state, 50, "ldf", repeats=1).metrics["value_exact"] == pytest.approx(truth)
    variance = sl.single_shot_variance(H, VECTOR, "shadows")
    assert sl.single_shot_variance(H, state, "shadows") == pytest.approx(variance)
    on_aer = sl.expectation(H, state, 4000, "ldf", backend="aer", seed=1)
    assert abs(on_aer.value - truth) < 4 * on_aer.stderr
    pub = sl.Estimator(method="ldf", seed=1).run([(state, H)], precision=0.05).result()[0].data
    assert abs(pub.evs - truth) < 4 * pub.stds


def test_a_circuit_is_simulated_once_and_not_at_all_for_a_device(monkeypatch):
    calls, simulate = [], module.simulated_vector
    monkeypatch.setattr(module, "simulated_vector", lambda given: calls.append(given) or simulate(given))
    sl.expectation(H, CIRCUIT, 100, "ldf", backend="aer")
    assert not calls
    sl.exact_error(sl.plan([H, 2 * H], 100, "ldf"), CIRCUIT, noise=0.01)
    assert len(calls) == 1
    sl.assess(H, CIRCUIT, 100, "sic_povm", repeats=3)
    assert len(calls) == 2


def test_a_wide_chain_has_a_single_shot_variance_and_povm_shots():
    ends = "Z" + "I" * 68 + "Z"
    assert sl.single_shot_variance(ends, sl.ghz_state(70), "shadows") == pytest.approx(3**2 - 1)
    plan = sl.Plan(sl.Hamiltonian(ends), PovmSettings.product(1, 70), [4000])
    first = outcome_digits(sl.measure(plan, sl.ghz_state(70), seed=1).outcomes, 70) == 0
    ones = ~first.any(axis=1)  # |1⟩ never gives the first outcome, and |0⟩ half of the time
    assert abs(ones.mean() - 0.5) < 4 * 0.5 / 4000**0.5
    assert abs(first[~ones].mean() - 0.5) < 4 * 0.5 / first[~ones].size ** 0.5


def test_a_wide_sector_has_an_energy_but_no_vector():
    hamiltonian = sl.hubbard(16, electrons=(1, 1))
    state = ffsim.StateVector(ffsim.hartree_fock_state(16, (1, 1)), 16, (1, 1))
    both_on_site_0 = 1 | 1 << 16
    signs = 1 - 2.0 * (np.bitwise_count(hamiltonian.z[:, 0] & both_on_site_0) % 2)
    truth = hamiltonian.constant + (hamiltonian.coeffs * signs)[hamiltonian.x[:, 0] == 0].sum()
    metrics = sl.assess(hamiltonian, state, 200, "basis_rotation", repeats=1).metrics
    assert metrics["value_exact"] == pytest.approx(truth)
    with pytest.raises(ValueError, match="32 qubits is above the limit of 28"):
        sl.expectation(hamiltonian, state, 100, "ldf")


class Gates(Setting):
    """Any circuit on three qubits and one ancilla."""

    num_qubits = 3

    def __init__(self, seed):
        self.seed = seed

    def circuit(self):
        return random_circuit(4, 4, max_operands=3, seed=self.seed)


class AnyGates(Settings):
    kind, num_qubits, num_bits = "any_gates", 3, 4
    two_qubit_gates = take = concatenate = distinct = readout = to_record = None

    def __len__(self):
        return 2

    def _setting(self, index):
        return Gates(index)


@pytest.mark.parametrize("as_chain", [False, True])
def test_a_new_kind_of_setting_needs_only_its_circuit(as_chain):
    circuit = QuantumCircuit(3)
    circuit.prepare_state(random_vector(np.random.default_rng(1), 3))
    state = chain_of(circuit) if as_chain else circuit
    masks, values, ones = np.array([[0b1001], [0b0110]], dtype=np.uint64), np.array([2.0, 3.0]), np.ones(2)
    weights = FeatureWeights(np.arange(3), masks, values, 0.0, 0.0, ones, ones)
    plan = sl.Plan(sl.Hamiltonian("ZZZ"), AnyGates(), [20_000] * 2, estimator="planned", weights=weights)

    turned = [
        Statevector([1, 0]).tensor(Statevector(circuit)).evolve(each.circuit()) for each in plan.settings
    ]
    means = np.array([turned[0].expectation_value(Pauli("ZIIZ")), turned[1].expectation_value(Pauli("IZZI"))])
    error = sl.exact_error(plan, state)
    truth = Statevector(circuit).expectation_value(SparsePauliOp("ZZZ")).real
    assert error.bias == pytest.approx(values @ means - truth)
    assert error.variance == pytest.approx(values**2 @ (1 - means**2) / 20_000)

    outcomes = sl.measure(plan, state, seed=1).outcomes[:, 0].astype(int).reshape(2, -1)
    seen = np.concatenate([np.bincount(row, minlength=16) for row in outcomes])
    expected = 20_000 * np.concatenate([each.probabilities() for each in turned])
    possible = expected > 1e-9
    assert not seen[~possible].any() and chisquare(seen[possible], expected[possible]).pvalue > 1e-4
