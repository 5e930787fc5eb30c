"""The guarantees, against their formulas, exact tail probabilities and published figures."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import random_hamiltonian
from scipy.stats import binom

import shadowlab as sl
from shadowlab.estimators.errors.guarantees import BOUNDS, shots_needed, truncation_threshold

H = sl.Hamiltonian({"ZZ": 1.0, "IZ": -0.5, "XI": 0.25, "YY": 0.01})
PLAN = sl.Plan.from_bases(H, {"ZZ": 300, "XZ": 50})
SIZES, HITS = np.array([1.0, 0.5, 0.25]), np.array([300, 350, 50])


def test_each_bound_is_its_formula():
    squares = 300 * (1 / 300 + 0.5 / 350) ** 2 + 50 * (0.5 / 350 + 0.25 / 50) ** 2
    assert sl.guarantee(PLAN, 0.98) == pytest.approx(np.sqrt(2 * np.log(100) * squares) + 0.01)
    errors = (4 * np.sqrt(np.log(50)) + 2) * SIZES / np.sqrt(HITS)
    assert sl.guarantee(PLAN, 0.98, bound="bernstein") == pytest.approx(errors.sum() + 0.01)
    assert sl.guarantee(PLAN, 0.98, bound="truncated") == pytest.approx(
        np.minimum(errors, SIZES).sum() + 0.01
    )
    each = (sl.guarantee(PLAN, 0.98, bound="derandomization") - 0.01) / 3
    assert 2 * np.exp(-(each**2) * HITS / (2 * SIZES**2)).sum() == pytest.approx(0.02)


def test_a_result_has_the_guarantee_of_its_plan():
    data = sl.measure(PLAN, [1, 0, 0, 0], seed=1)
    assert sl.estimate(data).guarantee(0.9) == sl.guarantee(PLAN, 0.9)
    assert sl.estimate(data, min_hits=truncation_threshold(0.98)).bias_bound == pytest.approx(0.26)


def test_l1_has_the_bound_of_the_single_shot_estimator():
    plan = sl.plan(H, 500, "l1", seed=1)
    assert sl.guarantee(plan, 0.98) == pytest.approx(1.76 * np.sqrt(2 * np.log(100) / 500))


@pytest.mark.parametrize("confidence", [0.6, 0.98, 0.9999])
def test_the_bound_holds_and_is_nearly_tight_in_the_worst_state(confidence):
    """IZ + ZZ is ±2 with equal odds, so the tail is binomial."""
    half = sl.guarantee(sl.Plan.from_bases({"IZ": 1.0, "ZZ": 1.0}, {"ZZ": 400}), confidence)
    assert 2 * binom.sf(200 + 100 * half, 400, 0.5) < 1 - confidence < 2 * binom.sf(200 + 40 * half, 400, 0.5)


@pytest.mark.parametrize(("name", "tight", "theorem"), [("LiH", 1.24, 11.1), ("H2O", 7.3, 62)])
def test_the_figures_for_shadow_grouping(benchmark_file, name, tight, theorem):
    plan = sl.plan(benchmark_file(name), 1000, "shadow_grouping")
    assert sl.guarantee(plan, 0.98) == pytest.approx(tight, rel=0.02)
    assert sl.guarantee(plan, 0.98, bound="bernstein") == pytest.approx(theorem, rel=0.02)


@pytest.mark.parametrize(
    ("method", "bound"),
    [("shadow_grouping", bound) for bound in BOUNDS]
    + [(m, "hoeffding") for m in ("l1", "optimal", "sic_povm")],
)
def test_shots_needed_inverts_the_guarantee(method, bound):
    plan = sl.plan(random_hamiltonian(np.random.default_rng(1), 8, 3), 500, method, seed=1)
    accuracy = sl.guarantee(replace(plan, counts=400 * plan.counts), 0.98, bound=bound)
    assert shots_needed(plan, accuracy, 0.98, bound=bound) == pytest.approx(400 * 500, abs=1)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: sl.guarantee(PLAN, 98), ValueError, "below 1"),
        (lambda: sl.guarantee(PLAN, 0.4, bound="bernstein"), ValueError, "above 0.5"),
        (lambda: sl.guarantee(PLAN, bound="chernoff"), ValueError, "Choose from"),
        (lambda: sl.guarantee(PLAN, bound="bernstein", estimator="bayesian"), ValueError, "'mean' estimator"),
        (lambda: sl.guarantee(PLAN, estimator="median_of_means"), ValueError, "not linear"),
        (
            lambda: sl.guarantee(sl.plan(H, 9, "sic_povm"), bound="bernstein"),
            ValueError,
            "only the 'hoeffding'",
        ),
        (lambda: sl.guarantee(H), TypeError, "Plan is needed"),
        (lambda: shots_needed(PLAN, 0.005), ValueError, "leaves out terms of size 0.01"),
        (lambda: shots_needed(PLAN, 0), ValueError, "accuracy must be"),
    ],
)
def test_bad_requests_are_refused(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
