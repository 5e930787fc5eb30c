"""Symmetry verification only where the state has the symmetry."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import shadowlab as sl
from shadowlab.estimators.choice import Recipe
from shadowlab.estimators.sums import Sums
from shadowlab.measurement.observables import as_observables
from shadowlab.measurement.stages import Stages
from shadowlab.mitigation import conservation
from shadowlab.mitigation.conservation import z_moments
from shadowlab.mitigation.driver import Run
from shadowlab.mitigation.symmetry import Check, checks_of, leak_of
from shadowlab.operators.bits import pack
from shadowlab.states.preparation import as_preparation

H2, DEVICE = sl.molecule("H2"), "fake_manila"
SELECTED = ["readout", "postselection"]


def exact(circuit, observable):
    return Statevector(circuit).expectation_value(sl.Hamiltonian(observable).to_qiskit()).real


def xxz(width, steps=1, yy=0.7):
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * steps:
        circuit.rxx(0.7, first, first + 1)
        circuit.ryy(yy, first, first + 1)
        circuit.rzz(0.3, first, first + 1)
    return circuit


def leaking():
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    circuit.ry(0.7, 0)
    return circuit


def conserving():
    circuit = QuantumCircuit(4)
    circuit.ry(-0.22, 1)
    circuit.cx([1, 1, 3], [0, 3, 2])
    circuit.x([0, 2])
    return circuit


def total_z(circuit, width):
    return z_moments(as_preparation(circuit, width), np.eye(width, dtype=bool), np.ones(width))


@pytest.mark.parametrize("most_simulated", [0, 14])
def test_both_ways_agree_with_a_statevector(monkeypatch, most_simulated):
    monkeypatch.setattr(conservation, "_MOST_SIMULATED", most_simulated)
    circuit, operator = random_circuit(4, 5, 3, seed=1), SparsePauliOp(["IIIZ", "ZZIZ"], [0.5, -1.5])
    strings = np.array([[1, 0, 0, 0], [1, 0, 1, 1]], dtype=bool)
    mean, square = (
        Statevector(circuit).expectation_value(each).real for each in (operator, operator @ operator)
    )
    found = z_moments(as_preparation(circuit, 4), strings, np.array([0.5, -1.5]))
    assert found == pytest.approx((mean, square - mean**2))


def test_a_wide_chain_is_settled_even_after_routing():
    circuit = xxz(31, 2)
    circuit.rxx(0.4, 0, 5)
    circuit.ryy(0.4, 0, 5)
    circuit.rx(np.pi, range(31))
    routed = transpile(
        circuit, basis_gates=["rz", "sx", "cz"], coupling_map=CouplingMap.from_line(35), seed_transpiler=1
    )
    assert total_z(circuit, 31) == pytest.approx((1, 0)) and total_z(routed, 31) == pytest.approx((1, 0))
    assert total_z(xxz(31, 1, yy=0.69), 31).variance > 1e-4


def test_a_long_excitation_keeps_the_number_though_its_rotations_do_not():
    circuit, labels = QuantumCircuit(20), ["X" + "Z" * 18 + "Y", "Y" + "Z" * 18 + "X"]
    circuit.x([0, 1, 2])
    circuit.append(PauliEvolutionGate(SparsePauliOp(labels[0]), 0.3), range(20))
    assert total_z(circuit, 20).variance == pytest.approx(
        0
    )  # X Y swaps the one electron of these two orbitals
    circuit.append(PauliEvolutionGate(SparsePauliOp("I" * 18 + "XY"), 0.3), range(20))
    assert total_z(circuit, 20).variance > 0.1
    circuit.append(PauliEvolutionGate(SparsePauliOp("I" * 18 + "YX"), -0.3), range(20))
    assert total_z(circuit, 20) == pytest.approx((14, 0))


@pytest.mark.parametrize("method", ["sorted_insertion", "basis_rotation"])
def test_a_state_that_leaks_is_not_selected(method):
    observables = [H2, "IIIX", "IIIZ"] if method == "sorted_insertion" else [H2]
    with pytest.warns(RuntimeWarning, match="no shot is discarded"):
        results = sl.expectation(
            observables, leaking(), 20_000, method, backend=DEVICE, mitigation="auto", seed=1
        )
    for result, observable in zip(results, observables, strict=True):
        low, high = result.interval(0.9999)
        assert "postselection" not in result.info["remedies"] and low < exact(leaking(), observable) < high
    with pytest.raises(ValueError, match="up to 12% of the circuit's state lacks"):
        sl.expectation(observables, leaking(), 2000, method, backend=DEVICE, mitigation=SELECTED)


def measured_midway(circuit):
    """The same state, in a circuit that cannot be followed."""
    dynamic = QuantumCircuit(circuit.num_qubits, 1)
    dynamic.measure(0, 0)
    return dynamic.compose(circuit)


def test_a_circuit_that_does_not_tell_is_selected_only_by_name():
    plan, circuit = sl.plan(H2, 4000, "sorted_insertion"), measured_midway(conserving())
    with warnings.catch_warnings(action="ignore"):
        automatic, named = (
            sl.measure(plan, circuit, backend="aer", mitigation=each, seed=1) for each in ("auto", SELECTED)
        )
    assert (
        "postselection" not in automatic.plan.stages.remedies
        and "postselection" in named.plan.stages.remedies
    )
    assert leak_of(named.plan.stages.findings, [1], [1000], [900]).possible == pytest.approx(0.1)


def test_what_was_settled_outranks_the_pass_rates():
    data = sl.measure(
        sl.plan(H2, 2000, "sorted_insertion"), conserving(), backend="aer", mitigation=SELECTED, seed=1
    )
    rates = [1, 3, 5], [10_000] * 3, 8000 * 0.9 ** np.array([1, 3, 5])
    assert leak_of(data.plan.stages.findings, *rates) == ("", 0) and leak_of({}, *rates).refusal


@pytest.mark.parametrize("leak", [0, 0.01, 0.03])
def test_the_possible_leak_covers_one_that_the_pass_rates_hide(leak):
    gains = np.array([1, 3, 5])
    shares = (1 + (1 - 2 * leak) * 0.7**gains) / 2
    found = leak_of({}, gains, [10**5] * 3, 10**5 * shares)
    assert not found.refusal and leak < found.possible < leak + 0.05


def test_a_spin_chain_is_selected_on_its_total_z_also_after_loading(tmp_path):
    circuit, observables = xxz(4), ["IIIZ", "IZZI", "IIXX", "IIIX"]
    plan = sl.plan(observables, 40_000, "sorted_insertion")
    sl.measure(plan, circuit, backend=DEVICE, mitigation=SELECTED, seed=1).save(tmp_path / "chain.shots")
    data, truth = sl.load(tmp_path / "chain.shots"), [exact(circuit, each) for each in observables]
    selected, plain = sl.estimate(data), sl.estimate(data, mitigation="readout")
    assert 0.5 < selected[0].kept < 1 == plain[0].kept
    assert (abs(selected.values - truth)[:2] < abs(plain.values - truth)[:2] + 2 * plain.stderrs[:2]).all()
    assert np.allclose(selected.values[2:], plain.values[2:]) and not np.allclose(
        selected.values, plain.values
    )


def test_a_clifford_setting_checks_the_parity_of_a_chain():
    plan = sl.plan(
        {"XXII": 1.0, "YYII": 1.0, "IIXX": 1.0, "IIYY": 1.0}, 500, "sorted_insertion", entangling=True
    )
    data = sl.measure(plan, xxz(4), backend="aer", mitigation="postselection", seed=1)
    part = data.plan.stages.part(data, 0)
    [check] = checks_of(part).values()
    assert check.periods.tolist() == [2] and check.passes(part.outcomes).all()


@pytest.mark.parametrize(
    ("circuit", "selects"),
    [(xxz(4), True), (xxz(4, yy=0.5), False), (xxz(4, 0), False), (xxz(4, 12), False)],
    ids=["conserving", "leaking", "basis state", "too noisy"],
)
def test_which_chains_auto_selects(circuit, selects):
    plan = sl.plan("IIZZ", 1000, "sorted_insertion")
    data = sl.measure(plan, circuit, backend=DEVICE, mitigation="auto", seed=1, limits={"circuits": 8})
    assert ("postselection" in data.plan.stages.remedies) == selects


@pytest.mark.parametrize(
    "check",
    [
        Check(np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 0, 0]], bool), np.array([1, 0]), np.array([2, 2])),
        Check(np.ones((1, 6), bool), np.array([2]), np.array([5])),
    ],
)
def test_the_mixed_state_of_a_check(check):
    outcomes = np.arange(64, dtype=np.uint64)[:, None]
    parities = 1.0 - 2 * (np.bitwise_count(outcomes & outcomes[check.passes(outcomes), 0]) % 2)
    assert np.allclose(check.mixed_means(outcomes), parities.mean(axis=1))


def test_the_scatter_between_small_twirls_is_that_of_the_selected_shots():
    rng, twirls, shots = np.random.default_rng(1), 200, 8
    plan, target = sl.Plan.from_bases(H2, {"ZZZZ": twirls * shots}), as_observables(["IIIZ", "IIZZ"])
    rows = np.column_stack([np.zeros((twirls, 2), np.int64), np.arange(twirls)])
    stages = Stages(plan, ["postselection", "twirling"], ["state"], [1], [np.nan], rows, 0.0)
    whole = replace(
        plan, settings=plan.settings.take(rows[:, 1]), counts=np.full(twirls, shots), stages=stages
    )
    bits = np.where(rng.random((plan.shots, 1)) < 0.02, [0, 1, 0, 1], [1, 0, 1, 0])
    data = sl.Shots(whole, pack(bits ^ (rng.random(bits.shape) < 0.08)), whole.counts)
    run, sums = Run([data], ("auto",)), Sums(plan, target, Recipe())
    expected = sums.read(run.parts(0), True).stderrs ** 2
    assert sums.twirl_variances(run, 0, True) == pytest.approx(expected, rel=0.4, abs=1e-12)  # 4 √(2 / 200)


def test_shots_without_a_record_count_the_possible_leak_as_systematic():
    plan = sl.plan(H2, 20_000, "sorted_insertion")
    data = sl.measure(plan, leaking(), backend=DEVICE, mitigation="readout", seed=1)
    result, truth = sl.estimate(data, "IIIZ", mitigation=SELECTED), exact(leaking(), "IIIZ")
    assert 10 * result.stderr < abs(result.value - truth) < 2 * result.systematic
