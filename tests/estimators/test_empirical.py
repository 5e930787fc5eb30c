"""The empirical guarantee: its lemma exactly, its coverage where it is most likely to break, and stopping on it."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.stats import binom

import shadowlab as sl
from shadowlab.inference import mean
from shadowlab.inference.empirical import empirical_half_width, evidence, penalty, summarise

H2 = sl.molecule("H2")


def empirical(result, confidence=0.9):
    return result.guarantee(confidence, bound="empirical")


def one_setting(values, width, guess=0.0):
    summary = summarise(values, np.array([len(values)]), np.array([width]), np.array([guess]))
    return evidence(len(values), values.sum(), 0.0, [summary])


def flips(count, shots):
    """A round of Z, sorted by outcome as counts from a device are."""
    return one_setting(np.where(np.arange(shots) < count, -1.0, 1.0) / shots, 2 / shots)


def too_many(failures, trials, risk):
    return failures > binom.isf(1e-4, trials, risk)


@pytest.mark.parametrize("shots", [1, 2, 5])
@pytest.mark.parametrize("guess", [-1.0, 0.3, 1.0])
def test_the_lemma_holds_over_all_outcomes(shots, guess):
    levels, picks = np.array([-1.0, 0.8, 1.0]), np.array(list(product(range(3), repeat=shots)))
    laws = np.vstack([np.eye(3), np.random.default_rng(1).dirichlet([0.2] * 3, 300)])
    chances, errors = (
        laws[:, picks].prod(axis=2),
        levels[picks].sum(axis=1) - shots * (laws @ levels)[:, None],
    )
    parts = [one_setting(levels[pick], 2.0, guess)[0] for pick in picks]
    for rate, sign in product([0.01, 0.1, 0.3, 0.499, 0.5, 2.0], [1, -1]):
        penalties = np.array([penalty(part, rate) for part in parts])
        assert (chances * np.exp(sign * rate * errors - penalties)).sum(axis=1).max() <= 1 + 1e-12


@pytest.mark.parametrize("shots", [1, 10, 300])
def test_exact_coverage_of_rare_flips(shots):
    counts, chance = np.arange(shots + 1), np.geomspace(1e-4, 0.5, 200)[:, None]
    values = 1 - 2 * counts / shots
    halves = [empirical_half_width(flips(k, shots), value, 0.9) for k, value in enumerate(values)]
    errors, law = abs(values - (1 - 2 * chance)), binom.pmf(counts, shots, chance)
    assert (law * (errors > halves)).sum(axis=1).max() <= 0.1
    assert (law * (errors > 10 * np.sqrt((1 - values**2) / shots))).sum(
        axis=1
    ).max() > 0.9  # 10 stderr do fail


@pytest.mark.parametrize("chance", [0.002, 0.3])
def test_it_survives_stopping_at_the_worst_moment(chance):
    rng, broken, fixed_size = np.random.default_rng(1), 0, 0
    for _ in range(40):
        rounds, errors, halves, usual = [], [], [], []
        for size in 4 * 3 ** np.arange(8):
            rounds += flips(rng.binomial(size, chance), size)
            value = np.average([part.value for part in rounds], weights=(sizes := [p.shots for p in rounds]))
            errors.append(abs(value - 1 + 2 * chance))
            halves.append(empirical_half_width(rounds, value, 0.8))
            usual.append(1.282 * np.sqrt(abs(1 - value**2) / sum(sizes)))
        broken, fixed_size = (
            broken + np.greater(errors, halves).any(),
            fixed_size + np.greater(errors, usual).any(),
        )
    assert not too_many(broken, 40, 0.2) and too_many(fixed_size, 40, 0.2)


def test_a_rare_outcome_that_flips_every_term():
    H = sl.Hamiltonian({"I" * q + "Z" + "I" * (7 - q): 1.0 for q in range(8)})
    state, plan = np.zeros(256), sl.Plan.from_bases(H, {"Z" * 8: 1000})
    state[[0, -1]] = 0.999**0.5, 0.001**0.5
    results = [sl.estimate(sl.measure(plan, state, seed=seed)) for seed in range(150)]
    errors = np.array([abs(result.value - 8 * 0.998) for result in results])
    assert too_many((errors > [10 * result.stderr for result in results]).sum(), 150, 0.1)
    assert not too_many((errors > [empirical(result) for result in results]).sum(), 150, 0.1)


@pytest.mark.parametrize("method", ["optimal", "orbital"])
@pytest.mark.parametrize("wrong", [0.002, 0.5, 1.0])
def test_a_wrong_reference(method, wrong):
    reference, other = np.eye(16)[[0b0101, 0b1010]]
    state = (1 - wrong) ** 0.5 * reference + wrong**0.5 * other
    truth = (state @ H2.to_qiskit().to_matrix() @ state).real
    plan = sl.plan(H2, 1000, method, reference=reference, seed=1)
    results = [sl.estimate(sl.measure(plan, state, seed=seed)) for seed in range(60)]
    assert not too_many(
        sum(abs(result.value - truth) > empirical(result, 0.98) for result in results), 60, 0.02
    )


def test_it_is_within_five_times_the_true_error_on_lih():
    H = sl.molecule("LiH")
    state, plan = sl.ground_state(H), sl.plan(H, 100_000, seed=1)
    half = empirical(sl.estimate(sl.measure(plan, state, seed=1)), 0.98)
    assert 1 < half / (2.326 * sl.exact_error(plan, state).rmse) < 5


@pytest.mark.parametrize("method", ["shadow_grouping", "optimal", "orbital", "xbm", "sic_povm", "lbcs"])
def test_each_family_is_centred_bounded_and_blind_to_order(method):
    data = sl.measure(sl.plan(H2, 20_000, method, seed=1), sl.ground_state(H2), seed=1)
    result = sl.estimate(data)
    (found,) = result.evidence
    assert found.value == pytest.approx(
        sl.estimate(data, estimator="mean" if method == "lbcs" else None).value
    )
    assert (found.spans <= found.widths * (1 + 1e-9)).all()
    assert abs(result.value - sl.ground_energy(H2)) < empirical(result) < result.guarantee(0.9)
    order = np.lexsort([data.outcomes[:, 0], np.repeat(np.arange(len(data.counts)), data.counts)])
    assert empirical(sl.estimate(replace(data, outcomes=data.outcomes[order]))) == pytest.approx(
        empirical(result)
    )
    assert empirical(pickle.loads(pickle.dumps(sl.estimate(data)))) == pytest.approx(empirical(result))


def test_the_width_of_a_sparse_diagonal_includes_its_zeros():
    matrix = coo_array(([5.0, 6.0], ([0, 1], [0, 1])), shape=(8, 8))
    result = sl.expectation(matrix, np.eye(8)[0], 1000, "xbm", seed=1)
    assert result.evidence[0].widths == pytest.approx([6 / 1000])


def test_blocks_change_nothing(monkeypatch):
    data = sl.measure(sl.plan(H2, 500, "shadows", seed=1), sl.ground_state(H2), seed=1)
    whole = empirical(sl.estimate(data))
    monkeypatch.setattr(mean, "BLOCK_ENTRIES", 10)
    assert empirical(sl.estimate(data)) == pytest.approx(whole)


def test_other_estimates_add_their_distance_and_unread_terms_their_size():
    terms, state = {"Z": 1.0, "X": 0.25}, [0.8, 0.6]
    data = sl.measure(sl.Plan.from_bases(terms, {"Z": 400}), state, seed=1)
    plain = sl.estimate(data)
    assert empirical(plain) == pytest.approx(empirical(sl.estimate(data, {"Z": 1.0})) + 0.25)
    for options in ({"smoothing": 50}, {"batches": 5}, {"min_hits": 500}):
        other = sl.estimate(data, **options)
        assert empirical(other) == pytest.approx(empirical(plain) + abs(other.value - plain.value))
    more = sl.measure(sl.Plan.from_bases(terms, {"Z": 100, "X": 100}), state, seed=2)
    assert [(part.shots, part.bias) for part in sl.estimate([data, more]).evidence] == [(400, 0.25), (200, 0)]


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_it_scales_with_the_observable(scale):
    data = sl.measure(sl.Plan.from_bases({"Z": 1.0}, {"Z": 400}), [0.8, 0.6], seed=1)
    assert empirical(sl.estimate(data, {"Z": scale})) / scale == pytest.approx(empirical(sl.estimate(data)))


@pytest.mark.parametrize(
    "method", ["optimal", "shadow_grouping", "l1", "orbital", "xbm", "adaptive", "aequo", "adaptive_povm"]
)
def test_a_run_stops_on_it(method):
    precision = 0.1 if method == "adaptive_povm" else 0.02
    result = sl.expectation(
        H2, sl.ground_state(H2), method=method, precision=precision, guarantee=0.98, seed=1
    )
    assert result.info["precision_reached"] and result.info["confidence"] == 0.98
    assert abs(result.value - sl.ground_energy(H2)) < precision
    assert precision / 2 < empirical(result, 0.98) <= precision


def test_stopping_is_valid_on_rare_flips():
    state, options = [0.994**0.5, 0.006**0.5], {"precision": 0.01, "guarantee": 0.9, "method": "ldf"}
    values = np.array([sl.expectation({"Z": 1.0}, state, seed=seed, **options).value for seed in range(60)])
    assert not too_many((abs(values - 0.988) > 0.01).sum(), 60, 0.1)


def test_a_run_that_falls_short_says_so():
    with pytest.warns(RuntimeWarning, match="the guarantee is .* Raise max_shots"):
        result = sl.expectation({"X": 1.0}, [1, 0], precision=0.02, guarantee=0.98, max_shots=5000, seed=1)
    assert result.stderr < 0.02 < empirical(result, 0.98) and not result.info["precision_reached"]
    with pytest.warns(RuntimeWarning, match="size 0.5 are unmeasured"):
        options = {"precision": 0.1, "guarantee": 0.9, "max_circuits": 1}
        assert sl.expectation({"Z": 1.0, "X": 0.5}, [1, 0], seed=1, **options).shots < 10**6
    assert empirical(sl.expectation({"I": 2.0}, [1, 0], precision=0.1, guarantee=0.9)) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sl.expectation("Z", [1, 0], 10, guarantee=0.9), "with precision="),
        (lambda: sl.expectation("Z", [1, 0], 10, "aequo", guarantee=0.9), "with precision="),
        (lambda: sl.expectation("Z", [1, 0], precision=0.1, guarantee=98), "a confidence"),
        (lambda: sl.expectation("Z", [1, 0], 10).guarantee(bound="bernstein"), "Choose from"),
        (lambda: sl.guarantee(sl.plan("Z", 10), bound="empirical"), "needs shots"),
        (lambda: empirical(sl.expectation(np.triu(np.ones((2, 2))), [1, 0], 10, "xbm")), "complex values"),
        (
            lambda: sl.expectation(
                "Z", [1, 0], precision=0.1, guarantee=0.9, backend="aer", calibration_shots=9
            ),
            "no guarantee to stop on",
        ),
    ],
)
def test_what_has_no_bound_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
