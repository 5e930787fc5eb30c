"""A slice of the generated cases of nbs/benchmarks/trust.ipynb, with bounds that allow for its size."""

from itertools import islice

import numpy as np
import pytest
from generated import FAMILIES, draw, reanalyse, run, summary
from scipy.stats import binom, chi2

CASES = 8


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("generated")


@pytest.fixture(scope="module")
def table(folder):
    narrow = (case for case in draw(seed=0) if case.problem.circuit.num_qubits <= 6)
    return run(islice(narrow, CASES), keep=folder)


def least_share(target, cases):
    """What so many independent cases fall short of once in a hundred times, if the target is met."""
    return binom.ppf(0.01, cases, target) / cases - 1e-9


def test_trusted_intervals_hold(table):
    assert set(table.family) == set(FAMILIES)
    trusted = table[table.trusted]
    assert summary(table).coverage["all"] >= least_share(0.93, trusted.case.nunique())
    assert (trusted.error.abs() < 2 * trusted.half_width).all()  # about four standard errors


def test_strong_signals_are_trusted_and_corrected(table):
    figures = summary(table).loc["all"]
    assert figures.strong_trusted >= least_share(0.9, figures.strong_cases)
    assert figures.rmse < figures.raw_rmse / 2
    assert figures.width_over_rmse <= 3 * np.sqrt(figures.strong_cases / chi2.ppf(0.01, figures.strong_cases))


def test_kept_shots_give_the_same_results(table, folder):
    again = reanalyse(folder)
    assert np.allclose(again[["error", "half_width"]], table[["error", "half_width"]])
    assert again.trusted.equals(table.trusted)
