"""The path of Hamiltonians too large for a full start, on one that is small enough to check exactly."""

import numpy as np
import pytest

import shadowlab as sl
from shadowlab.estimators.choice import Recipe
from shadowlab.estimators.solvers import planned_weights
from shadowlab.planners.design import constants

H = sl.molecule("H6")


@pytest.fixture
def cut_short(monkeypatch):
    monkeypatch.setattr(constants, "START_WORK", 20 * H.num_terms)


def test_a_start_that_is_cut_short_still_reads_every_term(cut_short, tmp_path):
    plan, state = sl.plan(H, 20_000, effort=0.05, seed=1), sl.ground_state(H)
    weights = planned_weights(plan, None, Recipe())
    [block], terms = weights.blocks, weights.terms
    assert plan.info["thin"] and plan.shots == 20_000 and (terms.hits[: H.num_terms] > 0).all()
    assert len(block.column) == len(plan.weights.terms) < len(plan.settings.readout(terms.x, terms.z).terms)
    totals = block.table.per_term(block.column * plan.counts[block.table.settings])
    assert np.abs(totals - terms.column).max() < 1e-12

    sl.measure(plan, state, seed=1).save(tmp_path / "thin.shots")
    result, error = sl.estimate(sl.load(tmp_path / "thin.shots")), sl.exact_error(plan, state)
    assert abs(result.value - sl.ground_energy(H)) < 4 * error.rmse and result.bias_bound == 0
    assert error.rmse < sl.exact_error(sl.plan(H, 20_000, "sorted_insertion"), state).rmse


@pytest.mark.parametrize(
    "options", [{"shots": 50}, {"shots": 3000, "noise": 0.01}, {"shots": 3000, "max_circuits": 400}]
)
def test_it_keeps_to_the_budget_and_the_options(cut_short, options):
    plan = sl.plan(H, effort=0.05, seed=1, **options)
    assert plan.shots == options["shots"] and plan.num_circuits <= options.get("max_circuits", 3000)


def test_a_thin_plan_with_weight_on_a_term_that_is_not_read_is_refused(cut_short, tmp_path):
    plan = sl.plan(H, 3000, effort=0.05, seed=1)
    plan.weights.terms[-1] = np.setdiff1d(
        np.arange(H.num_terms), plan.readout.terms[plan.readout.starts[-2] :]
    )[0]
    plan.save(tmp_path / "wrong.plan")
    with pytest.raises(sl.FileFormatError, match="does not read it"):
        sl.load(tmp_path / "wrong.plan")
