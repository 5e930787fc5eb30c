"""The README's table, on the built-in molecules that stand in for the papers' files."""

from functools import cache

import pytest

import shadowlab as sl

ROWS = {
    "shadow_grouping": {"method": "shadow_grouping"},
    "optimal": {},
    "ci": {"reference": "ci"},
    "entangling": {"entangling": True},
    "both": {"reference": "ci", "entangling": True},
}
# The exact RMSE in mHa at 1000 shots, for each of ROWS.
ERRORS = {
    ("H2", "sto-3g"): (11.30, 11.21, 11.16, 11.17, 11.16),
    ("H2", "6-31g"): (41.10, 27.81, 19.64, 14.96, 13.71),
    ("LiH", "sto-3g"): (32.36, 15.96, 11.16, 10.14, 8.78),
    ("BeH2", "sto-3g"): (62.11, 34.61, 26.50, 16.81, 14.87),
    ("H2O", "sto-3g"): (109.97, 56.10, 41.06, 30.49, 24.21),
    ("NH3", "sto-3g"): (160.91, 74.20, 57.94, 37.76, 32.14),
}


@cache
def problem(name, basis):
    hamiltonian = sl.molecule(name, basis=basis)
    return hamiltonian, sl.ground_state(hamiltonian)


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize(("name", "basis"), ERRORS)
def test_the_exact_error_stays_within_five_percent(name, basis, row):
    hamiltonian, state = problem(name, basis)
    error = sl.exact_error(sl.plan(hamiltonian, 1000, seed=1, **ROWS[row]), state).rmse
    assert 1000 * error == pytest.approx(ERRORS[name, basis][list(ROWS).index(row)], rel=0.05)
