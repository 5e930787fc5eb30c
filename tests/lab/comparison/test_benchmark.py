"""The resource model against the paper, and the forecasts against sampling and plain algebra."""

import math
from itertools import product

import numpy as np
import pytest
from helpers import random_hamiltonian, random_vector
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, Statevector
from scipy.stats import poisson

import shadowlab as sl
from shadowlab.estimators.choice import Recipe
from shadowlab.estimators.solvers import planned_weights
from shadowlab.lab.comparison.assumed_states import StandIn, assumed_state, sparse_covariance, sparse_means
from shadowlab.lab.comparison.benchmark import benchmark
from shadowlab.lab.comparison.drawn_error import drawn_error, inverse_hits
from shadowlab.lab.comparison.recommendation import recommend
from shadowlab.lab.comparison.resources import REGIMES, Device, circuit_figures, log_resources
from shadowlab.lab.comparison.shot_search import find_shots
from shadowlab.lab.comparison.trials import Candidate, Trial
from shadowlab.planners.references.basis_states import SparseState

PAIR = {"Z": 1.0, "X": 1.0}


@pytest.fixture(scope="module")
def hydrogen():
    hamiltonian = sl.molecule("H2", basis="3-21g", reduction="z2")
    return hamiltonian, sl.ground_state(hamiltonian)


@pytest.mark.parametrize(
    ("shots", "planning", "estimating", "device", "logs"),
    [
        (1.79e5, 43.9, 1.59, 90, [4.9, 9.5, 14.4, 19.2]),
        (3.11e5, 7130, 8.91, 160, [8.9, 10.3, 15.0, 19.8]),
        (2.32e7, 8810, 2910, 12000, [10.1, 14.4, 19.3, 24.1]),
        (2.07e6, 3.91e5, 173, 1000, [12.9, 13.2, 16.9, 21.7]),
    ],
)
def test_table_iv_of_the_paper_gives_its_table_v(shots, planning, estimating, device, logs):
    seconds = Device().seconds([], 1, shots)
    assert float(f"{seconds:.2g}") == device
    assert [round(log_resources(planning + estimating, seconds, regime), 1) for regime in REGIMES] == logs


def test_the_medians_of_uniform_shadows_match_table_vi(hydrogen):
    figures = circuit_figures([sl.plan(hydrogen[0], 243 * 4917, "shadows", seed=1)])
    medians = [figures[f"median_shots{part}"] for part in ("", "_top", "_bottom")]
    assert figures["circuits"] == 243
    # The 2.5% quantile of 243 counts with the spread 70 scatters by 12.
    np.testing.assert_allclose(medians, [4917, 5056, 4788], atol=4 * 12)


@pytest.mark.parametrize("expected", [0, 1e-6, 0.01, 1, 30, 499, 501, 3000])
def test_inverse_hits_is_the_poisson_sum(expected):
    hits = np.arange(1, 5000)
    assert inverse_hits(np.array([expected]))[0] == pytest.approx(
        poisson.pmf(hits, expected) @ (1 / hits), 1e-4
    )


@pytest.mark.parametrize(
    ("method", "shots"), list(product(["shadows", "lbcs", "decision_diagram"], [100, 3000]))
)
def test_the_formula_for_random_bases_matches_drawn_plans(hydrogen, method, shots):
    hamiltonian, state = hydrogen
    plans = [sl.plan(hamiltonian, shots, method, seed=seed) for seed in range(40)]
    squares = np.array([sl.exact_error(plan, state).rmse ** 2 for plan in plans])
    formula = drawn_error(assumed_state(hamiltonian, state), plans[0].distribution)(shots).rmse ** 2
    # The formula interpolates where a term has few hits, and may be 3% off in variance.
    assert abs(formula - squares.mean()) < 4 * squares.std() / 40**0.5 + 0.03 * formula


def test_sparse_moments_match_dense_algebra():
    rng = np.random.default_rng(3)
    hamiltonian, basis = random_hamiltonian(rng, 40, 4), rng.permutation(16)[:8]
    vector = np.zeros(16, complex)
    vector[basis] = random_vector(rng, 3)
    state, x, z = SparseState(basis.astype(np.uint64)[:, None], vector[basis]), hamiltonian.x, hamiltonian.z
    images = np.array([Pauli(label).to_matrix() @ vector for label in hamiltonian.labels])
    means = (images @ vector.conj()).real
    covariance = ((images.conj() @ images.T).real - np.outer(means, means)) * (x == x.T)
    np.testing.assert_allclose(sparse_means(x, z, state), means, atol=1e-12)
    np.testing.assert_allclose(sparse_covariance(x, z, state, 4).toarray(), covariance, atol=1e-12)


@pytest.mark.parametrize("method", ["ldf", "shadow_grouping", "xbm", "optimal"])
def test_a_stand_in_is_exact_for_a_basis_state_and_for_the_mixed_state(hydrogen, method):
    hamiltonian = hydrogen[0]
    plan = sl.plan(hamiltonian, 30, method, seed=1)
    form = planned_weights(plan, None, Recipe())
    one = StandIn(hamiltonian, SparseState(np.array([[5]], np.uint64), np.ones(1, complex)), "").error(form)
    exact = sl.exact_error(plan, np.eye(32)[5])
    assert (one.bias, one.variance) == pytest.approx((exact.bias, exact.variance), abs=1e-12)
    plain = sum(block.counts @ block.per_setting(block.column**2) for block in form.blocks)
    assert assumed_state(hamiltonian, "mixed").error(form).variance == pytest.approx(plain)


def test_the_guess_forecasts_the_shots_of_the_ground_state():
    hamiltonian, methods = sl.molecule("LiH", encoding="bk"), ["l1", "lbcs", "ogm", "shadow_grouping"]
    guess, truth = (
        benchmark(hamiltonian, state, methods=methods, max_shots=2000, seed=1).table
        for state in ("guess", "ground")
    )
    assert set(guess.source) == {"modelled"} and guess.measure_seconds.isna().all()
    np.testing.assert_allclose(guess.shots, truth.shots, rtol=0.1)


def test_the_guess_is_kept_only_where_a_basis_state_dominates():
    assert assumed_state(sl.molecule("N2", frozen_core=True), None).guess is not None
    assert "DMRG" in assumed_state(sl.heisenberg(16), None).description
    assert assumed_state(sl.heisenberg((17, 17)), None).guess is None


def test_the_shots_found_reach_the_precision(hydrogen):
    hamiltonian, state = hydrogen
    methods = ["ogm", "shadow_grouping", "derandomized", "decision_diagram", "sic_povm"]
    table = benchmark(hamiltonian, methods=methods, precision=0.01, max_shots=5000, seed=1).table
    assert list(table.status) == ["reached", "extrapolated", "extrapolated", "reached", "extrapolated"]
    for method, row in table.iterrows():
        plan = sl.plan(hamiltonian, row.shots, method, seed=2)
        assert sl.exact_error(plan, state).rmse == pytest.approx(0.01, rel=0.03)
        assert row.device_seconds == row.shots * 500e-6


def test_clifford_shadows_count_the_terms_that_only_they_read_together():
    # On a Bell pair with a phase, XX and YY are both noisy, and the noise of their sum cancels in shared shots.
    hamiltonian, rng = sl.Hamiltonian({"XX": 1.0, "YY": 1.0}), np.random.default_rng(1)
    assumed = assumed_state(hamiltonian, np.array([1, 0, 0, 1j]) / 2**0.5)
    scaled = [
        Candidate("clifford_shadows").trial(assumed, 2000, rng).law(2000).variance * 2000 for _ in range(10)
    ]
    # Of the 15 bases, 3 read each term and 1 reads both: 2 * 5 - 2 * 25 / 15. The Pauli formula gives 10.
    assert abs(np.mean(scaled) - 20 / 3) < 4 * np.std(scaled, ddof=1) / 10**0.5


@pytest.mark.parametrize("method", ["l1", "aequo", "adaptive_povm"])
def test_computed_errors_match_sampled_ones(method):
    hamiltonian, rng = sl.Hamiltonian({"ZI": 1.0, "IZ": 0.5, "XX": 0.7, "YX": 0.2}), np.random.default_rng(1)
    assumed = assumed_state(hamiltonian, sl.random_state(2, seed=1))
    squares = [Candidate(method).trial(assumed, 200, rng).law(200).rmse ** 2 for _ in range(10)]
    sampled = sl.assess(hamiltonian, assumed.state.vector, 200, method, repeats=150, seed=1).metrics
    assert abs(np.mean(squares) ** 0.5 - sampled["rmse"]) < 4 * sampled["rmse_stderr"]


def test_a_bias_raises_the_shots_or_bars_the_way():
    def row(small):
        """The X term is never read, and its mean is 1."""
        methods = {"shadow_grouping": {"truncate": True, "pilot_shots": 300}}
        options = {"methods": methods, "max_shots": 300, "budgets": [300], "precision": 0.005}
        return benchmark({"Z": 1.0, "X": small}, [0.5**0.5] * 2, **options).table.iloc[0]

    near, beyond = row(0.004), row(0.006)
    assert near.status == "extrapolated" and near.bias == pytest.approx(-0.004)
    assert near.shots == pytest.approx(1 / (0.005**2 - 0.004**2), abs=1)
    assert beyond.status == "not reached" and beyond.shots == math.inf and "0.006" in beyond.note
    assert np.isnan(beyond.log_r_D)


def test_few_shots_are_not_extrapolated_downward():
    row = benchmark({"ZI": 1.0, "IZ": 1.0}, [1, 0, 0, 0], methods="ldf").table.iloc[0]
    assert (row.shots, row.status) == (1, "reached")

    def run(shots):
        return Trial(shots, [], lambda _: sl.ExactError(float(shots < 37), 0.0), "exact", {})

    assert 37 <= find_shots(run, [run(1000), run(10_000)], 0.5, 10**6)[0] <= 41


def test_a_large_system_needs_no_vector_and_keeps_every_row():
    methods = ["l1", "shadows", "ldf", "sic_povm", "brute_force", "aequo"]
    advice = recommend(sl.ising(70), "mixed", precision=0.5, methods=methods, max_shots=1000, seed=1)
    table, terms = advice.benchmark.table, sl.ising(70)
    assert list(table.index) == methods and advice.method == "ldf"
    assert table.shots.l1 == pytest.approx(abs(terms.coeffs).sum() ** 2 / 0.25, rel=0.01)
    assert table.shots.shadows == pytest.approx((69 * 9 + 70 * 3) / 0.25, rel=0.01)
    assert list(table.index[table.status == "cannot run"]) == ["brute_force", "aequo"]
    for words in ("limit is 10 qubits", "needs a state", "maximally mixed", "sic_povm: two-qubit gates"):
        assert words in repr(advice)


def test_entangling_methods_win_only_if_allowed():
    # No part of the sum gives its whole value, so one Pauli basis cannot tie with the Bell measurement.
    terms, bell = {"XX": 1.0, "YY": 2.0, "ZZ": 4.0}, sl.ghz_state(2)
    options = {"methods": ["sorted_insertion", "xbm"], "precision": 0.05, "regime": "D", "seed": 1}
    assert recommend(terms, [1, 0, 0, 0], **options).method == "sorted_insertion"
    advice = recommend(terms, bell, entangling=True, **options)
    assert (advice.method, advice.options, advice.shots) == ("sorted_insertion", {"entangling": True}, 1)
    result = sl.expectation(terms, bell, advice.shots, advice.method, **advice.options)
    assert result.value == pytest.approx(3)


def test_the_price_of_a_circuit_changes_the_winner(hydrogen):
    options = {"methods": ["ldf", "shadow_grouping"], "regime": "D", "max_shots": 2000, "seed": 1}
    assert recommend(hydrogen[0], **options).method == "shadow_grouping"
    assert recommend(hydrogen[0], circuit_seconds=30, **options).method == "ldf"


def test_a_back_end_gives_its_own_times():
    backend, state = GenericBackendV2(2, seed=1), QuantumCircuit(1)
    row = benchmark(PAIR, state, methods="ldf", precision=0.01, backend=backend, seed=1).table.iloc[0]
    expected = sl.dry_run(sl.plan(PAIR, row.shots, "ldf", seed=1), state, backend).device_seconds
    assert row.device_seconds == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ValueError, match="gate durations"):
        benchmark(PAIR, state, backend="aer")


def test_a_seed_fixes_a_row_whoever_else_enters_and_labels_stay_text(hydrogen):
    label, options = "<b>mine</b>", {"max_shots": 1000, "seed": 4}
    alone = benchmark(*hydrogen, methods={label: {"method": "adaptive_shadows"}}, **options)
    among = benchmark(*hydrogen, methods=["lbcs", "adaptive_shadows"], **options)
    columns = ["shots", "bias", "circuits", "median_shots_top"]
    assert list(alone.table.loc[label, columns]) == list(among.table.loc["adaptive_shadows", columns])
    assert label not in alone._repr_html_() and "&lt;b&gt;mine" in alone._repr_html_()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"observable": {"I": 2.0}}, ValueError, "constant"),
        ({"state": Statevector.from_label("00")}, ValueError, "qubit"),
        ({"state": "groud"}, ValueError, "Did you mean 'ground'"),
        ({"methods": ["ogn"]}, ValueError, "Did you mean 'ogm'"),
        ({"methods": []}, ValueError, "empty"),
        ({"methods": 3}, TypeError, "methods"),
        ({"methods": {"mine": "ogm"}}, TypeError, "dict"),
        ({"methods": {"ogm": {"prun": False}}}, TypeError, "no option 'prun'"),
        ({"methods": {"ogm": {"estimator": "median_of_means"}}}, ValueError, "not linear"),
        ({"precision": 0}, ValueError, "precision"),
        ({"max_shots": 0}, ValueError, "max_shots"),
        ({"budgets": []}, ValueError, "budgets"),
        ({"budgets": 1000}, TypeError, "budgets"),
        ({"shot_seconds": -1}, ValueError, "shot_seconds"),
        ({"circuit_seconds": math.nan}, ValueError, "circuit_seconds"),
        ({"regime": "E"}, ValueError, "regime"),
        ({"entangling": "no"}, TypeError, "entangling"),
        ({"methods": "sic_povm"}, ValueError, "entangling=True"),
    ],
)
def test_bad_input_names_its_cause(options, error, words):
    with pytest.raises(error, match=words):
        recommend(**{"observable": PAIR, "methods": "ldf", **options})
