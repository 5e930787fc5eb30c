"""The estimators of Pauli outcomes, against slow twins, exact algebra and other libraries."""

import itertools
import pickle
import tracemalloc
from dataclasses import replace

import numba
import numpy as np
import pytest
from helpers import exact_value, random_cliffords, random_hamiltonian, random_labels, random_vector
from qiskit.quantum_info import Clifford, Pauli
from scipy.stats import beta, binom

import shadowlab as sl
from shadowlab.inference import mean
from shadowlab.inference.outcomes import Centring, entry_sums, row_sums
from shadowlab.inference.rounds import combine
from shadowlab.measurement.observables import Observables
from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.operators.bits import pack

PLUS = np.ones(2) / 2**0.5


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(1)
    return random_hamiltonian(rng, 14, 3, idle=0.4), random_vector(rng, 3)


def shots_of(plan, bits):
    return sl.Shots(plan, pack(np.array(bits, dtype=bool).reshape(plan.shots, -1)), plan.counts)


def slow_outcomes(data, hamiltonian):
    """A row per shot and a column per term, with 0 where the shot does not read the term. Qiskit rotates."""
    rows = []
    for k, setting in enumerate(data.plan.settings):
        rotation = Clifford(setting.circuit())
        rotated = [Pauli(label).evolve(rotation, frame="s") for label in hamiltonian.labels]
        for bits in data.bits(k):
            rows.append([0 if p.x.any() else (-1) ** (p.phase // 2 + bits[p.z].sum()) for p in rotated])
    return np.array(rows)


def without(data, lost):
    """The shots that are left if the jobs of the `lost` settings fail."""
    return sl.Shots(data.plan, data.outcomes[~np.repeat(lost, data.counts)], data.counts * ~lost)


@pytest.mark.parametrize(("kind", "width"), [("pauli", 4), ("pauli", 70), ("clifford", 3)])
def test_kernels_and_the_mean_equal_their_slow_twins(kind, width):
    rng = np.random.default_rng(2)
    H = random_hamiltonian(rng, 25, width, idle=1 - 2 / width)
    settings = PauliSettings.from_labels(random_labels(rng, 9, width, "XYZ"))
    settings = random_cliffords(rng, 9, width) if kind == "clifford" else settings
    plan = sl.Plan(H, settings, rng.permutation([0, 1, 1, 1, 2, 3, 5, 19, 40]))
    data = shots_of(plan, rng.random((plan.shots, width)) < 0.3)
    slow, table, setting = slow_outcomes(data, H), plan.readout, np.repeat(np.arange(9), plan.counts)
    by_entry = [slow[setting == k, j].sum() for k, j in zip(table.settings, table.terms, strict=True)]
    assert np.array_equal(entry_sums(table, data), by_entry)
    centres = rng.normal(size=H.num_terms)
    by_shot = row_sums(
        table,
        data.outcomes,
        data.starts,
        H.coeffs[table.terms],
        Centring(table.terms, centres, np.ones(len(centres))),
    )
    assert np.allclose(by_shot, (slow - abs(slow) * centres) @ H.coeffs)
    hits = abs(slow).sum(axis=0)
    for smoothing in (0, 0.5):
        values = slow.sum(axis=0) / np.where(hits, hits + 2 * smoothing, np.nan)
        result = sl.estimate(data, smoothing=smoothing)
        terms = result.table()
        assert result.value == pytest.approx(H.constant + np.nansum(H.coeffs * values))
        assert terms.term.tolist() == H.labels and terms.hits.tolist() == hits.tolist()
        assert np.allclose(terms.value, values, equal_nan=True)
        assert terms.contribution.sum() + H.constant == pytest.approx(result.value)
    assert sl.estimate(data).bias_bound == pytest.approx(abs(H.coeffs[hits == 0]).sum())
    assert sl.estimate(data, min_hits=6).bias_bound == pytest.approx(abs(H.coeffs[hits < 6]).sum())


@pytest.mark.parametrize("bases", [{"ZZ": 2, "XZ": 3}, {"ZZ": 1, "XZ": 1, "YZ": 1, "ZX": 1}])
def test_the_value_and_its_variance_are_unbiased_over_all_possible_outcomes(bases):
    H = sl.Hamiltonian({"IZ": 1.0, "ZI": -0.7} | ({"ZZ": 0.4, "XZ": 0.9} if len(bases) == 2 else {}))
    plan, state = sl.Plan.from_bases(H, bases), random_vector(np.random.default_rng(3), 2)
    chances = np.repeat([setting.probabilities(state) for setting in plan.settings], plan.counts, axis=0)
    moments = np.zeros(3)
    for outcomes in itertools.product(range(4), repeat=plan.shots):
        result = sl.estimate(sl.Shots(plan, np.array(outcomes, dtype=np.uint64)[:, None], plan.counts))
        chance = chances[range(plan.shots), outcomes].prod()
        moments += chance * np.array([result.value, result.value**2, result.stderr**2])
    assert moments[0] == pytest.approx(exact_value(H, state))
    assert moments[1] - moments[0] ** 2 == pytest.approx(sl.exact_error(plan, state).variance)
    # Only the floor under the one-shot settings adds anything.
    assert (
        1 - 1e-9 < moments[2] / sl.exact_error(plan, state).variance < (1 + 1e-9 if len(bases) == 2 else 1.05)
    )


def test_weighted_shadows_equal_the_textbook_mean_and_standard_error(problem):
    H, state = problem
    data = sl.measure(sl.plan(H, 150, "shadows", seed=1), state, seed=1)
    shots = slow_outcomes(data, H) @ (H.coeffs * [3.0 ** (3 - label.count("I")) for label in H.labels])
    result = sl.estimate(data, estimator="weighted")
    assert result.value == pytest.approx(H.constant + shots.mean())
    assert result.stderr == pytest.approx(shots.std(ddof=1) / 150**0.5)
    batch = np.random.default_rng(0).permutation(150) % 7
    drawn = replace(data, plan=replace(data.plan, estimator="weighted"))
    median = np.median([shots[batch == b].mean() for b in range(7)])
    assert sl.estimate(drawn, batches=7).value == pytest.approx(H.constant + median)


@pytest.mark.parametrize(
    ("method", "options", "shots"),
    [("l1", {}, 10), ("lbcs", {}, 60), ("ldf", {}, 4), ("ldf", {}, 40), ("ogm", {"prune": False}, 40)],
)
def test_the_weighted_error_bar_counts_the_random_draw(problem, method, options, shots):
    H, state = problem
    rng, repeats = np.random.default_rng(4), 300
    results = [
        sl.expectation(H, state, shots, method, estimator="weighted", seed=rng, **options)
        for _ in range(repeats)
    ]
    errors = np.array([result.value for result in results]) - exact_value(H, state)
    assert abs(errors.mean()) < 4 * errors.std() / repeats**0.5
    excess = errors**2 - [result.stderr**2 for result in results]
    assert abs(excess.mean()) < 4 * excess.std() / repeats**0.5
    assert all(result.bias_bound == 0 for result in results)


def test_rounding_the_shots_is_part_of_the_weighted_error_bar():
    """Every outcome is certain, so all the error comes from which groups get the odd shots."""
    from shadowlab.measurement.distributions import group_plan, round_shots

    labels = ["".join(letters) for letters in itertools.product("IZ", repeat=4)][1:]
    rng = np.random.default_rng(5)
    H, shares = sl.Hamiltonian(dict(zip(labels, rng.normal(size=15), strict=True))), np.full(15, 1 / 15)
    settings, results = PauliSettings.from_labels(labels), []
    for _ in range(300):
        plan = group_plan(H, settings, np.arange(15), shares, round_shots(shares, 37, rng), independent=False)
        results.append(sl.estimate(shots_of(plan, np.zeros((37, 4))), estimator="weighted"))
    scatter = np.std([result.value for result in results])
    assert results[0].stderr == pytest.approx(scatter, rel=4 / 600**0.5)


def test_the_bayesian_posterior_is_the_beta_distribution_and_updates_batch_by_batch():
    plan = sl.Plan.from_bases({"Z": 2.0}, {"Z": 5})
    first, second = shots_of(plan, [0, 0, 0, 0, 0]), shots_of(plan, [0, 1, 1, 0, 1])
    prior = sl.estimate(first, estimator="bayesian")
    for result, plus, minus in ((prior, 5, 0), (sl.estimate(second, prior=prior), 7, 3)):
        posterior = beta(plus + 1, minus + 1, loc=-2, scale=4)
        assert (result.value, result.stderr) == pytest.approx((posterior.mean(), posterior.std()))
        assert 2 * result.table().stderr[0] == pytest.approx(posterior.std())
        assert (result.estimator, result.shots, result.num_circuits) == ("bayesian", plus + minus, 1)
    with pytest.raises(ValueError, match="given twice"):
        sl.estimate(first, prior=prior)


@pytest.mark.parametrize(
    "options", [{"estimator": "bayesian"}, {"smoothing": 5}, {"batches": 8}, {"min_hits": 3}]
)
def test_intervals_of_the_other_estimators_cover(problem, options):
    H, state = problem
    plan, truth = sl.plan(H, 300, "shadow_grouping"), exact_value(H, state)
    results = [sl.estimate(sl.measure(plan, state, seed=seed), **options) for seed in range(300)]
    covered = sum(low <= truth <= high for low, high in (result.interval() for result in results))
    assert binom.ppf(1e-4, 300, 0.95) <= covered <= binom.isf(1e-4, 300, 0.95)
    assert all(abs(result.value - truth) <= result.guarantee(0.999) for result in results)
    if "batches" not in options:
        squares = np.array([(result.value - truth) ** 2 for result in results])
        exact = sl.exact_error(plan, state, **options)
        assert abs(squares.mean() - exact.rmse**2) < 4 * squares.std() / 300**0.5
        assert abs(exact.bias) <= results[0].bias_bound + 1e-12


def test_the_median_of_means_shrugs_off_a_wild_shot():
    plan = sl.Plan.from_bases({"Z": 1.0}, {"Z": 100})
    data = shots_of(plan, [1] + [0] * 99)
    assert sl.estimate(data).value == pytest.approx(0.98)
    assert sl.estimate(data, estimator="median_of_means").value == pytest.approx(1.0)


@pytest.mark.parametrize("due", [0.5, 2, 2.9, 3.1, 4, 6, 10, 30])
def test_intervals_cover_a_rare_outcome_without_inflating_the_standard_error(due):
    """The coverage is exact: a sum over the number of flips among 1000 shots."""
    plan, flips = sl.Plan.from_bases({"Z": 1.0}, {"Z": 1000}), np.arange(70)
    results = [sl.estimate(shots_of(plan, np.arange(1000) < count)) for count in flips]
    covers = [low <= 1 - 2 * due / 1000 <= high for low, high in (result.interval() for result in results)]
    assert binom.pmf(flips, 1000, due / 1000) @ covers > 0.945
    assert results[0].stderr == 0 and results[0].interval()[1] == pytest.approx(1.0)


def test_an_interval_allows_for_a_large_unmeasured_term():
    plan = sl.Plan.from_bases({"IZ": 1.0, "XI": 0.5}, {"ZZ": 1000})
    result = sl.estimate(sl.measure(plan, np.kron(PLUS, [1, 0]), seed=1))
    assert (result.value, result.stderr, result.bias_bound) == pytest.approx((1.0, 0.0, 0.5))
    # One of the two terms is known to be ±1, so the other is allowed a mean square of 1/2.
    assert 1.5 < result.interval()[1] == pytest.approx(1 + 1.96 * 0.5 * 0.5**0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "estimator"),
    [("shadow_grouping", "mean"), ("l1", "weighted"), ("shadows", "weighted"), ("optimal", "planned")],
)
def test_after_a_failed_job_all_bias_is_in_the_bias_bound(problem, method, estimator):
    H, state = problem
    plan = sl.plan(H, 200_000 if method == "optimal" else 20_000, method, seed=1)
    data = without(sl.measure(plan, state, seed=1), np.arange(len(plan.counts)) % 2 == 0)
    result = sl.estimate(data, estimator=estimator)
    read = plan.readout.hits(data.counts) > 0
    assert result.shots == data.counts.sum() < plan.shots
    assert result.bias_bound == pytest.approx(abs(H.coeffs[~read]).sum())
    assert abs(result.value - exact_value(H.select(read), state)) < 4 * result.stderr
    assert abs(result.value - exact_value(H, state)) < result.guarantee(0.999)
    assert result.estimator == ("mean" if estimator == "weighted" else estimator)


@pytest.mark.parametrize("estimator", [None, "mean", "bayesian", "median_of_means"])
def test_no_shots_at_all_leave_everything_to_the_bias_bound(problem, estimator):
    H, state = problem
    data = sl.measure(sl.plan(H, 50, "l1", seed=1), state, seed=1)
    result = sl.estimate(without(data, data.counts > 0), estimator=estimator)
    assert (result.value, result.shots, result.num_circuits) == (H.constant, 0, 0)
    assert result.bias_bound == pytest.approx(abs(H.coeffs).sum()) == result.guarantee()


def test_one_set_of_shots_estimates_other_observables(problem):
    H, state = problem
    data = sl.measure(sl.plan(H, 5000, "shadows", seed=1), state, seed=1)
    for label, estimator in itertools.product(("XYZ", "IIY", "ZZI"), ("mean", "weighted", "bayesian")):
        result = sl.estimate(data, {label: 2.0}, estimator=estimator)
        assert abs(result.value - exact_value(sl.Hamiltonian({label: 2.0}), state)) < 4 * result.stderr


@pytest.mark.parametrize(
    ("method", "options", "error", "cause"),
    [
        ("derandomized", {"estimator": "weighted"}, ValueError, "not drawn from a known distribution"),
        ("ldf", {"estimator": "planned"}, ValueError, "no weights of its own"),
        ("optimal", {"estimator": "planned", "observable": "ZZZ"}, ValueError, "only the plan's own"),
        ("ldf", {"estimator": "povm"}, ValueError, "cannot read the Pauli outcomes"),
        ("sic_povm", {"estimator": "bayesian"}, ValueError, "not outcomes of Pauli terms"),
        ("ldf", {"estimator": "baysian"}, ValueError, "Did you mean 'bayesian'"),
        ("ldf", {"estimator": "bayesian", "smoothing": 1}, ValueError, "option of the 'mean'"),
        ("ldf", {"smoothing": -1}, ValueError, "smoothing must be"),
        ("ldf", {"batches": 0}, ValueError, "batches must be at least 1"),
        ("ldf", {"prior": 0.5}, TypeError, "earlier Estimate"),
        ("ldf", {"observable": "ZZ"}, ValueError, "2 qubits, but the plan on 3"),
    ],
)
def test_pairings_that_make_no_sense_are_refused(problem, method, options, error, cause):
    H, state = problem
    data = sl.measure(sl.plan(H, 30, method, seed=1), state, seed=1)
    with pytest.raises(error, match=cause):
        sl.estimate(data, **options)


@pytest.mark.parametrize("estimator", ["mean", "weighted", "median_of_means"])
def test_blocks_and_threads_do_not_change_the_result(problem, estimator, monkeypatch):
    H, state = problem
    data = sl.measure(sl.plan(H, 80, "shadows", seed=1), state, seed=1)

    def figures():
        result = sl.estimate(data, estimator=estimator)
        exact = sl.exact_error(data.plan, state)
        return result.value, result.stderr, *result.interval(), result.guarantee(), exact.rmse

    whole = figures()
    monkeypatch.setattr("shadowlab.operators.kernels._WORTH_A_THREAD", 0)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    assert figures() == whole
    monkeypatch.setattr(mean, "BLOCK_ENTRIES", 10)
    assert len(mean.Scan(data.plan, Observables.of(H)).edges) > 5
    assert figures() == pytest.approx(whole)


def test_a_large_plan_never_holds_its_whole_readout_table(monkeypatch):
    monkeypatch.setattr(mean, "BLOCK_ENTRIES", 50_000)
    rng = np.random.default_rng(6)
    plan = sl.plan(random_hamiltonian(rng, 2000, 30, idle=0.92), 20_000, "shadows", seed=1)
    data = shots_of(plan, rng.random((20_000, 30)) < 0.5)
    tracemalloc.start()
    result = sl.estimate(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * result.table().hits.sum() / 2


def test_rounds_combine_with_their_weights_and_survive_pickling(problem):
    H, state = problem
    plans = [sl.plan(H, shots, "shadow_grouping") for shots in (20, 200, 600)]
    rounds = [sl.estimate(sl.measure(plan, state, seed=seed)) for seed, plan in enumerate(plans)]
    both = pickle.loads(pickle.dumps(combine(rounds, [0, 1, 3])))
    assert both.value == pytest.approx((rounds[1].value + 3 * rounds[2].value) / 4)
    assert both.stderr == pytest.approx(np.hypot(rounds[1].stderr, 3 * rounds[2].stderr) / 4)
    assert both.shots == 820 == sum(data.shots for data in both.data)
    assert both.num_circuits == len({str(setting) for plan in plans for setting in plan.settings})
    assert both.table().contribution.sum() + H.constant == pytest.approx(both.value)
    assert both.table().value @ H.coeffs + H.constant == pytest.approx(both.value)
    assert both.interval()[1] - both.value < both.guarantee() < rounds[1].guarantee()
    with pytest.raises(ValueError, match="none negative"):
        combine(rounds, [1, -1, 1])
    other = sl.measure(sl.plan("ZZZ", 5, "ldf"), state, seed=1)
    with pytest.raises(ValueError, match="different observables"):
        sl.estimate([*both.data, other])


def test_the_display_keeps_a_method_name_as_text():
    assert "<script>" not in sl.Estimate(1.0, 0.1, 10, 1, method="<script>")._repr_html_()


def test_marking_bases_in_batches_gives_the_same_table(problem, monkeypatch):
    H, _ = problem
    settings = sl.plan(H, 80, "shadows", seed=1).settings
    whole = settings.readout(H.x, H.z)
    monkeypatch.setattr("shadowlab.measurement.settings.pauli._MARKED_WORDS", 4)
    batched = settings.readout(H.x, H.z)
    assert np.array_equal(batched.starts, whole.starts) and np.array_equal(batched.terms, whole.terms)
