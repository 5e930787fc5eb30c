"""The solver's weights against dense algebra: the operator that they estimate is built from the settings' circuits."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary

import shadowlab as sl
from shadowlab.inference import solve
from shadowlab.inference.regressions import pauli
from shadowlab.inference.regressions.base import Regression
from shadowlab.inference.solve import best_solver
from shadowlab.inference.weights import dense
from shadowlab.measurement.density.element_operators import element_operators, storage_of
from shadowlab.measurement.observables import Observables, as_observables
from shadowlab.measurement.settings.tilted import TiltedSettings, turns_of
from shadowlab.models.chemistry.integrals import Integrals
from shadowlab.models.encodings import encode
from shadowlab.models.fermions.elements import Elements

H3 = sl.molecule("H3")
ROUNDING = (
    1e-7  # 1e-16 times the condition number of the information, which reaches 1e9 for an energy's rotations
)


def estimated_operators(plan, weights):
    """The operator whose mean each estimate has, indexed `[observable, row, column]`."""
    states = np.arange(2**plan.num_qubits, dtype=np.uint64)
    total = weights.constants[:, None, None] * np.eye(len(states), dtype=complex)
    for block in weights.blocks:
        table = block.table
        signs = table.signs * (1.0 - 2 * (np.bitwise_count(states[:, None] & table.masks[:, 0]) % 2))
        for k, count in enumerate(block.counts):
            own = slice(*table.starts[k : k + 2])
            values = count * signs[:, own] @ dense(block.weights)[own]
            unitary = Operator(plan.settings[block.first + k].circuit()).data
            total += unitary.conj().T @ (values.T[:, :, None] * unitary)
    return total


def worst_biases(plan, target, counts=None, electrons=None):
    """Each observable's largest bias over all states, which must lie within its bound, and that bound."""
    weights = pickle.loads(pickle.dumps(best_solver(plan, target)))(
        plan.counts if counts is None else counts, electrons
    )
    errors = estimated_operators(plan, pickle.loads(pickle.dumps(weights)))
    errors -= np.array([each.to_qiskit().to_matrix() for each in target])
    if electrons is not None:
        halves = np.divmod(np.arange(2**plan.num_qubits), 2 ** (plan.num_qubits // 2))[::-1]
        inside = (electrons == np.bitwise_count(halves).T).all(axis=1)
        errors = errors[:, inside][:, :, inside]
    worst = np.abs(np.linalg.eigvalsh(errors)).max(axis=1)
    assert (worst <= weights.bias_bounds + ROUNDING).all()
    return worst, weights.bias_bounds


def random_sums(width, count, terms, seed=1):
    rng = np.random.default_rng(seed)
    labels = rng.choice(list("IIXYZ"), (count, terms, width))
    return [{"".join(label): rng.normal() for label in own} for own in labels]


def random_electronic(orbitals, two_body, seed=1):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(orbitals**2, orbitals, orbitals))
    factors += factors.mT
    two = two_body * np.einsum("kpq,krs->pqrs", factors[1:], factors[1:]) / len(factors)
    return encode(Integrals(0.3, factors[0], two, (1, 1)), "jw")


@pytest.fixture(params=["whole", "in blocks"])
def _sizes(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(solve, "_MOST_WEIGHTS", 40)
        monkeypatch.setattr(pauli, "_SMALL", 0)


@pytest.mark.usefixtures("_sizes")
@pytest.mark.parametrize("entangling", [False, True])
@pytest.mark.parametrize("count", [1, 3, 40])
def test_pauli_weights_leave_out_just_the_unread_terms(entangling, count):
    planned = [H3, *random_sums(6, 2, 8)]
    plan = sl.plan(planned, 2000, "optimal", entangling=entangling, reference="ci", seed=1)
    assert plan.covariance is not None
    assert not worst_biases(plan, as_observables(planned))[1].any()
    target, counts = as_observables([H3, *random_sums(6, count - 1, 1, 2)]), plan.counts.copy()
    counts[::3] = 0
    unread = [
        np.abs(each.coeffs)[plan.settings.readout(each.x, each.z).hits(counts) == 0].sum() for each in target
    ]
    assert np.allclose(worst_biases(plan, target, counts)[1], unread)


@pytest.mark.usefixtures("_sizes")
def test_pauli_weights_are_those_of_generalised_least_squares():
    plan = sl.plan([H3, {"ZZIIII": 1.0}], 2000, "optimal", reference="ci", seed=1)
    model, weights = plan.covariance, best_solver(plan, Observables.of(H3))(plan.counts)
    own = model.around(H3.x, H3.z)[0]
    covariance = np.zeros((len(own.x),) * 2)
    for terms, square in own.squares(own.values):
        covariance[terms, terms] = square
    table = plan.settings.readout(own.x, own.z)
    picks = [np.eye(len(own.x))[terms] for terms in np.split(table.terms, table.starts[1:-1])]
    pulls = [np.linalg.solve(pick @ covariance @ pick.T, pick) for pick in picks]
    information = sum(m * pick.T @ pull for m, pick, pull in zip(plan.counts, picks, pulls, strict=True))
    expected = np.vstack(pulls) @ np.linalg.pinv(information) @ weights.terms.column
    assert np.allclose(np.concatenate([block.column for block in weights.blocks]), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["optimal", "orbital", "tilted"])
def test_a_constant_and_a_run_without_shots(method):
    hamiltonian = sl.ising(4) if method == "tilted" else sl.molecule("H2")
    plan = sl.plan(hamiltonian, 1000, method, seed=1)
    assert worst_biases(plan, as_observables([{"IIII": 2.0}]))[1].tolist() == [0]
    assert worst_biases(plan, as_observables(["IIZZ"]), 0 * plan.counts)[1] == pytest.approx(1)


@pytest.mark.usefixtures("_sizes")
@pytest.mark.parametrize("electrons", [None, [2, 1]])
@pytest.mark.parametrize("imaginary", [False, True])
def test_a_design_spans_its_elements_and_bounds_the_rest(imaginary, electrons):
    plan = sl.plan_rdms(H3, 1000, imaginary=imaginary, seed=1)
    elements = element_operators(Elements(3, imaginary), storage_of(H3))
    assert not worst_biases(plan, elements, electrons=electrons)[1].any()
    strings = ["IIIIXX", "IIIIXY", "IIXIIX", "IZIZIZ", "XXIXXI", "IIIIIY", *random_sums(6, 5, 6)]
    bounds = worst_biases(plan, as_observables(strings), electrons=electrons)[1]
    assert (bounds[[0, 2, 4, 5]] == 0).all() == (electrons is not None)
    assert bounds[3] == 1
    counts = plan.counts * (np.arange(len(plan.counts)) != 1)
    assert worst_biases(plan, Observables.of(H3), counts, electrons)[1] > 0


@pytest.mark.parametrize("electrons", [None, [2, 1]])
def test_the_shots_of_an_energy_serve_what_they_span(electrons):
    plan = sl.plan(H3, 10_000, "orbital", effort=0.2, seed=1)
    dipole, geometry = random_electronic(3, 0), random_electronic(3, 1)
    counts = plan.counts * (np.arange(len(plan.counts)) != 1)
    for target in (Observables.of(dipole), as_observables([dipole, geometry, H3])):
        assert worst_biases(plan, target, electrons=electrons)[1].max() < ROUNDING
        assert worst_biases(plan, target, counts, electrons)[1].max() < ROUNDING
    worst, bounds = worst_biases(plan, element_operators(Elements(3), storage_of(H3)), electrons=electrons)
    assert bounds[:13].max() < ROUNDING and 0.1 < worst.max() <= bounds.max() < 2


@pytest.mark.parametrize("electrons", [None, [2, 1]])
def test_too_few_rotations_leave_a_bound(electrons):
    plan = sl.plan(H3, 10_000, "basis_rotation")
    counts = plan.counts * (np.arange(len(plan.counts)) < 2)
    for two_body in (0, 1):
        assert worst_biases(plan, Observables.of(random_electronic(3, two_body)), counts, electrons)[0] > 1e-3


def random_tilted(width, singles, pairings, seed=1):
    rng = np.random.default_rng(seed)
    axes = rng.normal(size=(singles + len(pairings), width, 3))
    pairs = np.array([(singles + k, *pair) for k, own in enumerate(pairings) for pair in own], dtype=int)
    unitaries = np.array([random_unitary(4, seed=k).data for k in range(len(pairs))]).reshape(-1, 4, 4)
    settings = TiltedSettings(axes / np.linalg.norm(axes, axis=2)[..., None], pairs.reshape(-1, 3), unitaries)
    return sl.Plan(sl.ising(width), settings, rng.integers(2, 1000, len(axes)))


@pytest.mark.usefixtures("_sizes")
@pytest.mark.parametrize("pairings", [[], [[(0, 1), (3, 2)], [(1, 2)]]])
def test_tilted_shots_span_all_short_terms(pairings):
    plan = random_tilted(4, 9, pairings)
    target = as_observables([sl.heisenberg(4), "XIIZ", {"IYII": 2.0, "IIII": 1.0}, "XYZI", "ZZZZ"])
    worst, bounds = worst_biases(plan, target)
    assert bounds[:3].max() < ROUNDING and worst[3:].min() > 0.1


def test_whatever_pairs_read_is_spanned():
    plan = random_tilted(4, 1, [[(0, 1), (3, 2)], [(1, 2)]])
    rng, total = np.random.default_rng(1), 0
    for setting in plan.settings:
        unitary = Operator(setting.circuit()).data
        total = total + unitary.conj().T * rng.normal(size=16) @ unitary
    assert (
        worst_biases(plan, as_observables([SparsePauliOp.from_operator(total, atol=0, rtol=0)]))[1] < ROUNDING
    )


def test_a_hundred_tilted_qubits():
    plan = random_tilted(100, 10, [[(q, q + 1) for q in range(first, 99, 2)] for first in (0, 1)])
    far, long = "X" + 98 * "I" + "Z", 100 * "Z"
    bounds = best_solver(plan, as_observables([sl.heisenberg(100), far, long]))(plan.counts).bias_bounds
    assert bounds[:2].max() < 1e-7 and bounds[2] == 1


def test_many_orbitals_serve_one_electron_and_refuse_two():
    rotations = np.linalg.qr(np.random.default_rng(1).normal(size=(30, 24, 24)))[0]
    small = sl.plan(H3, 100, "basis_rotation")
    hop = sl.Hamiltonian({46 * "I" + "XX": 1.0, 46 * "I" + "YY": 1.0})
    plan = replace(small, observable=hop, settings=type(small.settings)(rotations), counts=np.full(30, 10))
    assert best_solver(plan, Observables.of(hop))(plan.counts).bias_bounds[0] < 1e-9
    with pytest.raises(ValueError, match="dense matrix of 243,"):
        best_solver(plan, as_observables([46 * "I" + "ZZ"]))


def test_a_pair_is_turned_after_its_unitary():
    (setting,) = random_tilted(2, 0, [[(1, 0)]]).settings
    gates = Operator(np.eye(4)).compose(setting.unitaries[0], [1, 0])
    for qubit, turn in enumerate(turns_of(setting.axes)):
        gates = gates.compose(turn, [qubit])
    assert np.allclose(abs(Operator(setting.circuit()).data @ gates.data.conj().T), np.eye(4))


def test_planning_and_reading_share_one_inverse(monkeypatch):
    plan = sl.plan_rdms(H3, 1000, seed=1)
    data = sl.measure(plan, sl.ground_state(H3), seed=1)
    monkeypatch.setattr(Regression, "information", None)
    assert sl.rdms(data).contract(one=np.eye(3)).value == pytest.approx(3)
    assert plan.settings.memo and not pickle.loads(pickle.dumps(plan)).settings.memo
