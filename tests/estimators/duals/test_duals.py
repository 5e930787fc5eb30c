"""Fitted duals: unbiased for any fit, fitted to other shots only, and reached from every kind of data."""

import pickle
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from povm_toolbox.library import LocallyBiasedClassicalShadows
from povm_toolbox.post_processor import dual_from_marginal_probabilities
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import shadowlab as sl
from shadowlab.estimators.duals.folds import FOLDS
from shadowlab.estimators.duals.mixtures import shot_weights
from shadowlab.estimators.duals.shadows import (
    Fit,
    Part,
    cross_fit,
    dual_table,
    read_table,
    sign_slopes,
    totals_of,
    values_of,
)
from shadowlab.estimators.povm.values import TermTree
from shadowlab.measurement.calibration import Calibration
from shadowlab.measurement.distributions import to_letters
from shadowlab.measurement.settings.effects import PAULIS
from shadowlab.operators.bits import pack, unpack

SMALL = sl.Hamiltonian({"ZZ": 1.0, "IZ": 0.7, "XX": 0.4, "YI": 0.2, "II": -2.0})
STATE = np.array([0.9, 0.1, 0.3j, 0.3])


def duals(data, observable=None, **options):
    return sl.estimate(data, observable, estimator="duals", **options)


def weighted(result):
    return sl.estimate(result.data, estimator="weighted")


def shadows(shots, seed=1, method="shadows"):
    return sl.measure(sl.plan(SMALL, shots, method, seed=seed), STATE, seed=seed)


def arbitrary(seed, width=3):
    """A sum, bases, a fit that has nothing to do with any state, and every outcome under readout errors."""
    rng = np.random.default_rng(seed)
    hamiltonian, beta = random_hamiltonian(rng, 20, width), rng.dirichlet([3] * 3, width)
    bloch = np.column_stack([np.ones(width), rng.uniform(-1, 1, (width, 3))])
    confusion = np.array([[[1 - p0, p1], [p0, 1 - p1]] for p0, p1 in rng.uniform(0, 0.2, (width, 2))])
    digits = np.array(list(product(range(6), repeat=width)), dtype=np.uint8)
    part = Part(0, digits, np.array([1, -1]) @ np.linalg.inv(confusion))
    return hamiltonian, beta, confusion, Fit(bloch, rng.normal(size=hamiltonian.num_terms)), part


@pytest.mark.parametrize("seed", range(3))
def test_any_fit_is_exactly_unbiased(seed):
    hamiltonian, beta, confusion, fit, part = arbitrary(seed)
    state = random_vector(np.random.default_rng(seed), 3)
    projectors = np.array([[(PAULIS[0] + sign * axis) / 2 for sign in (1, -1)] for axis in PAULIS[1:]])
    effects = np.einsum("qw,qst,wtij->qwsij", beta, confusion, projectors).reshape(3, 6, 2, 2)
    chances = [
        (state.conj() @ reduce(np.kron, effects[np.arange(3), row][::-1]) @ state).real for row in part.digits
    ]
    tree, reads = TermTree.of(hamiltonian), read_table(beta)
    values = values_of(hamiltonian, tree, reads, fit, part)
    assert hamiltonian.constant + chances @ values == pytest.approx(exact_value(hamiltonian, state))
    assert hamiltonian.coeffs @ totals_of(tree, reads, fit, part) == pytest.approx(values.sum())


def test_the_slopes_are_the_derivatives_by_the_signs():
    hamiltonian, beta, _, fit, part = arbitrary(4)
    tree, reads = TermTree.of(hamiltonian), read_table(beta)
    moved = [part._replace(signs=part.signs + step) for step in np.eye(6).reshape(6, 3, 2)]
    start, *totals = (values_of(hamiltonian, tree, reads, fit, each).sum() for each in [part, *moved])
    by_bit = sign_slopes(tree, reads, fit, part).reshape(3, -1, 2).sum(axis=1)
    assert by_bit.ravel() == pytest.approx(np.array(totals) - start)


def test_with_the_true_bloch_vector_they_are_the_best_duals_of_povm_toolbox():
    beta, state = np.array([[0.2, 0.3, 0.5]]), random_vector(np.random.default_rng(1), 1)
    povm = LocallyBiasedClassicalShadows(1, bias=beta[:, [2, 0, 1]]).definition()
    theirs = dual_from_marginal_probabilities(povm, Statevector(state))[(0,)].operators
    table = np.einsum("mij,aji->am", [each.data for each in theirs], PAULIS).real
    ours = dual_table(read_table(beta), np.array([[1.0, -1.0]]), (state.conj() @ PAULIS @ state).real[None])
    assert ours[0] == pytest.approx(np.roll(table, -2, axis=1))


def test_a_fold_has_no_say_in_its_own_fit():
    rng, signs = np.random.default_rng(1), np.tile([1.0, -1.0], (2, 1))
    parts = [Part(fold % FOLDS, rng.integers(6, size=(30, 2), dtype=np.uint8), signs) for fold in range(11)]
    given = TermTree.of(SMALL), read_table(np.full((2, 3), 1 / 3)), 3.0 ** -np.array([2, 1, 2, 1])
    before, after = cross_fit(*given, parts[:-1]), cross_fit(*given, parts[1:])
    for field in Fit._fields:
        same = [
            np.array_equal(getattr(a, field), getattr(b, field)) for a, b in zip(before, after, strict=True)
        ]
        assert same == [True] + [False] * (FOLDS - 1)


def test_a_fold_has_no_say_in_the_weights_of_its_povms():
    rng, folds = np.random.default_rng(1), [np.arange(23) % 4, np.arange(50) % 4]
    values = [rng.normal(size=len(fold)) for fold in folds]
    changed = [own + 9 * (fold == 0) for own, fold in zip(values, folds, strict=True)]
    before, after = (np.concatenate(shot_weights(each, folds, 0.1)) for each in (values, changed))
    assert np.array_equal(before == after, np.concatenate(folds) == 0)
    assert np.bincount(np.concatenate(folds), before) == pytest.approx([0.25] * 4)


@pytest.mark.parametrize("method", ["shadows", "lbcs"])
def test_thirty_shots_have_no_bias_and_an_honest_variance(method):
    results = [duals(shadows(30, seed, method)) for seed in range(300)]
    errors = np.array([result.value for result in results]) - exact_value(SMALL, STATE)
    excess = errors**2 - [result.stderr**2 for result in results]
    for sample in (errors, excess):
        assert abs(sample.mean()) < 4 * sample.std() / len(sample) ** 0.5


def test_a_molecule_needs_far_fewer_shots_and_the_result_is_complete(tmp_path):
    H = sl.molecule("LiH")
    state = sl.hartree_fock_state(H)
    result = sl.expectation(H, state, 4000, "shadows", estimator="duals", seed=1)
    assert result.estimator == "duals" and result.stderr < weighted(result).stderr / 5
    error = abs(result.value - exact_value(H, state))
    assert error < 4 * result.stderr
    assert error < min(result.guarantee(), result.guarantee(bound="empirical"))
    assert H.constant + result.table()["contribution"].sum() == pytest.approx(result.value)
    assert pickle.loads(pickle.dumps(result)).guarantee() == result.guarantee()
    result.data[0].save(tmp_path / "shots.npz")
    assert duals(sl.load(tmp_path / "shots.npz")) == result


def test_recorded_shadows_serve_if_their_draw_is_known():
    data = shadows(2000)
    bits, settings = unpack(data.outcomes, 2), data.plan.settings
    order = np.random.default_rng(1).permutation(2000)
    arrays = bits[order], to_letters(settings.x, settings.z, 2).repeat(data.counts, axis=0)[order]
    recorded, planned = duals(sl.shadow_from_arrays(*arrays), SMALL), duals(data)
    assert recorded.estimator == "duals" and abs(recorded.value - planned.value) < planned.stderr
    with pytest.raises(ValueError, match="uniform=True"):
        duals(sl.shadow_from_arrays(*arrays, uniform=False), SMALL)


def test_what_cannot_work_is_refused():
    for method in ("optimal", "l1", "derandomized", "xbm"):
        with pytest.raises(ValueError, match="drawn qubit by qubit"):
            sl.expectation(SMALL, STATE, 100, method, estimator="duals")
    for method in ("shadows", "sic_povm"):
        with pytest.raises(ValueError, match="not linear"):
            sl.exact_error(sl.plan(SMALL, 10, method), STATE, estimator="duals")
    with pytest.raises(ValueError, match="not linear"):
        sl.guarantee(sl.plan(SMALL, 10, "shadows"), estimator="duals")


def test_a_basis_that_is_never_drawn_is_a_bias():
    result = duals(sl.measure(sl.plan("ZZ", 100, "lbcs"), [1, 0, 0, 0]), {"ZZ": 1.0, "XI": 0.5})
    assert result.value == pytest.approx(1) and result.bias_bound == 0.5
    assert result.interval()[1] > 1.5


def test_the_interval_allows_for_a_flip_that_was_not_seen():
    result = sl.expectation("Z", [1, 0], 3000, "shadows", estimator="duals", seed=1)
    hits = result.table()["hits"][0]
    assert result.value - result.interval()[0] == pytest.approx(2 * 3 / hits, rel=0.02)


@pytest.mark.parametrize("shots", [1, 2, 9])
def test_fewer_shots_than_folds(shots):
    result = duals(shadows(shots))
    assert np.isfinite(result.interval()).all() and result.estimator == ("mean" if shots == 1 else "duals")
    assert duals(shadows(shots), {"II": 3.0}).value == 3


def test_extra_shots_are_left_out_and_lost_ones_hand_over_to_the_mean():
    plan = sl.plan(SMALL, 3000, "shadows", seed=1)
    lopsided = plan.counts * np.where(np.arange(len(plan.counts)) % 2, 20, 1)
    result = duals(replace(sl.measure(replace(plan, counts=lopsided), STATE, seed=1), plan=plan))
    assert result.estimator == "duals" and abs(result.value - exact_value(SMALL, STATE)) < 4 * result.stderr
    assert result.stderr == pytest.approx(duals(shadows(3000)).stderr, rel=0.2)
    lost = replace(sl.measure(replace(plan, counts=plan.counts // 2), STATE, seed=1), plan=plan)
    assert duals(lost) == sl.estimate(lost, estimator="mean")


def test_readout_errors_are_undone_for_each_placement_and_their_noise_is_counted():
    rng, data = np.random.default_rng(1), shadows(20_000)
    rates = np.array([[0.02, 0.15, 0.08], [0.1, 0.25, 0.03]])
    positions = np.array([[0, 1], [2, 0]])[np.arange(len(data.counts)) % 2]
    bits = unpack(data.outcomes, 2)
    flipped = rng.random(bits.shape) < rates[bits.astype(int), positions.repeat(data.counts, axis=0)]
    noisy = replace(data, outcomes=pack(bits ^ flipped))

    def read(shots, moved=0):
        flips = np.rint(rates * shots).astype(int) + moved
        return duals(replace(noisy, calibration=Calibration(np.arange(3), [shots] * 2, flips, positions)))

    sure, truth = read(10**12), exact_value(SMALL, STATE)
    assert abs(sure.value - truth) < 4 * sure.stderr < abs(duals(noisy).value - truth)
    slopes = np.array(
        [read(10**12, 10**6 * step).value - sure.value for step in np.eye(6, dtype=int).reshape(6, 2, 3)]
    )
    expected = (slopes * 1e6) ** 2 @ (rates * (1 - rates)).ravel() / 2000
    assert read(2000).stderr ** 2 - sure.stderr**2 == pytest.approx(expected, rel=0.1)
    with pytest.raises(ValueError, match="no guarantee"):
        sure.guarantee()


def test_a_mitigated_run_on_a_device_reads_every_stage_with_duals():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    options = {"backend": "fake_manila", "mitigation": ["readout", "extrapolation"], "seed": 1}
    result = sl.expectation({"XX": 1, "ZZ": 1}, bell, 40_000, "shadows", estimator="duals", **options)
    low, high = result.interval(0.999)
    assert result.estimator == "duals" and result.info["steps"][0][1] < low < 2 < high
    assert result.stderr < weighted(result).stderr


def test_a_run_to_a_precision_takes_fewer_shots_than_the_usual_duals():
    fitted, usual = (
        sl.expectation(SMALL, STATE, method="shadows", precision=0.02, estimator=name, seed=1)
        for name in ("duals", "weighted")
    )
    assert fitted.estimator == "duals" and fitted.stderr <= 0.02 and fitted.shots < usual.shots
    assert abs(fitted.value - exact_value(SMALL, STATE)) < 4 * fitted.stderr


def test_one_povm_has_no_choice_and_says_so():
    data = shadows(500, method="sic_povm")
    assert duals(data) == sl.estimate(data) and "only one set" in duals(data).info["duals"]


def test_mixed_povms_approach_the_best_weights_without_bias():
    plans = [sl.plan("ZZ", 400, "sic_povm", povm=which) for which in (1, 2)]
    state = np.array([0.98, 0, 0, 0.2]) / np.hypot(0.98, 0.2)
    variances = np.array([sl.exact_error(plan, state).variance for plan in plans])
    results = [
        sl.estimate(
            [sl.measure(plan, state, seed=2 * seed + k) for k, plan in enumerate(plans)], estimator="duals"
        )
        for seed in range(100)
    ]
    best, errors = 1 / (1 / variances).sum(), np.array([result.value for result in results]) - 1
    assert abs(errors.mean()) < 4 * (best / 100) ** 0.5
    assert np.mean([result.stderr**2 for result in results]) == pytest.approx(best, rel=0.05)
    assert best < 0.85 * variances.sum() / 4
