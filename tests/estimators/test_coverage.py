"""Intervals on molecules, where the largest terms rarely change sign. nbs/benchmarks/intervals.ipynb has more."""

from functools import cache

import numpy as np
import pytest
from helpers import exact_value
from scipy.stats import binom

import shadowlab as sl


@cache
def problem(name, kind):
    H = sl.molecule(name)
    state = sl.ground_state(H) if kind == "ground" else sl.random_state(H.num_qubits, seed=1)
    return H, state.data, exact_value(H, state.data)


@pytest.mark.parametrize(
    ("name", "kind", "method", "options", "shots"),
    [
        ("H2", "ground", "optimal", {}, 1000),
        ("H2", "ground", "optimal", {"entangling": True}, 1000),
        ("H2", "ground", "shadow_grouping", {}, 300),  # about two rare outcomes in a run
        ("LiH", "ground", "optimal", {"reference": "ci", "effort": 0.3}, 1000),  # terms that cancel
        ("LiH", "ground", "adaptive_shadows", {}, 1000),  # many terms unmeasured
        ("LiH", "ground", "shadows", {}, 1000),  # one shot per setting
        ("LiH", "random", "shadow_grouping", {}, 1000),
    ],
)
def test_intervals_cover_and_the_standard_error_is_the_scatter(name, kind, method, options, shots):
    (H, state, truth), repeats = problem(name, kind), 400
    plan = sl.plan(H, shots, method, seed=1, **options)
    results = [sl.estimate(sl.measure(plan, state, seed=seed)) for seed in range(repeats)]
    lows, highs = np.transpose([result.interval() for result in results])
    assert ((lows <= truth) & (truth <= highs)).sum() >= binom.ppf(1e-3, repeats, 0.95)
    exact = sl.exact_error(plan, state)
    assert np.mean(highs - lows) < 1.4 * 2 * 1.96 * exact.rmse
    assert np.mean([result.stderr**2 for result in results]) == pytest.approx(exact.variance, rel=0.15)
