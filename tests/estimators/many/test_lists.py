"""Many observables from one set of shots."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector, random_statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.sparse import eye_array

import shadowlab as sl
from shadowlab.inference.solve import best_solver
from shadowlab.inference.weights import dense
from shadowlab.measurement.observables import as_observables, is_many
from shadowlab.planners.registry import FERMIONIC_METHODS, PLANNERS

LIST = [
    sl.Hamiltonian({"III": 0.5, "ZZI": 1.0, "XXI": 0.7, "IYY": -0.4, "IIZ": 0.3}),
    sl.Hamiltonian({"ZZI": -2.0, "ZIZ": 0.5, "XIX": 1.0}),
    sl.Hamiltonian({"IIZ": 1.0}),
    sl.Hamiltonian({"III": 3.0}),
]
STATE = random_statevector(8, seed=1)


def exact(observables, state):
    return np.array([Statevector(state).expectation_value(each.to_qiskit()).real for each in observables])


def circuit():
    made = QuantumCircuit(3)
    made.ry(0.9, 0)
    made.cx(0, 1)
    made.rx(0.7, 2)
    made.cx(1, 2)
    return made


def dense_covariance(plan, observables, state):
    """The exact covariance of the estimates, from the outcomes' probabilities."""
    [block] = best_solver(plan, as_observables(observables))(plan.counts).blocks
    total, outcomes, table = 0, np.arange(2**plan.num_qubits, dtype=np.uint64), block.table
    for k, count in enumerate(plan.counts):
        own, chances = slice(*table.starts[k : k + 2]), plan.settings[k].probabilities(np.asarray(state))
        signs = (1.0 - 2 * (np.bitwise_count(outcomes[:, None] & table.masks[own, 0]) & 1)) * table.signs[own]
        total = total + count * np.cov((signs @ block.weights[own]).T, aweights=chances, ddof=0)
    return total


@pytest.mark.parametrize("method", sorted(set(PLANNERS) - set(FERMIONIC_METHODS)))
def test_every_method_serves_a_list_as_it_serves_each_observable(method):
    data = sl.measure(sl.plan(LIST, 1500, method, seed=1), STATE, seed=1)
    many = sl.estimate(data)
    assert many.shots == 1500 and (abs(many.values - exact(LIST, STATE)) <= 4.5 * many.stderrs + 1e-9).all()
    for found, observable in zip(many, LIST, strict=True):
        alone = sl.estimate(data, observable)
        assert (found.value, found.stderr) == pytest.approx((alone.value, alone.stderr), abs=1e-7)
        assert found.interval() == pytest.approx(alone.interval(), abs=1e-6)
    difference = many.combined([1, -1, 0, 0])
    assert difference.values[0] == pytest.approx(many.values[0] - many.values[1])
    assert difference.stderrs[0] ** 2 == pytest.approx([1, -1] @ many.covariance[:2, :2] @ [1, -1], rel=0.05)


def test_single_shots_of_random_bases_give_the_same_errors_as_one_by_one():
    rng = np.random.default_rng(1)
    strings = ["".join(rng.choice(list("IIIXYZ"), 9)) for _ in range(60)]
    observables = [
        sl.Hamiltonian(dict(zip(strings[k : k + 6], rng.normal(size=6), strict=True))) for k in range(50)
    ]
    data = sl.measure(sl.plan("Z" * 9, 600, "shadows", seed=1), sl.random_state(9, seed=1), seed=1)
    many, each = sl.estimate(data, observables), [sl.estimate(data, item) for item in observables]
    assert (data.counts == 1).mean() > 0.9 and any(item.bias_bound for item in each)
    for name in ("value", "stderr", "bias_bound", "allowance"):
        assert [getattr(item, name) for item in many] == pytest.approx([getattr(item, name) for item in each])


def test_the_covariance_and_the_intervals_are_those_of_repeated_runs():
    H = sl.molecule("H2", basis="6-31g")
    observables = [
        H,
        H.select(np.flatnonzero(~H.x.any(axis=1))),
        sl.Hamiltonian("IIIXXIII"),
        sl.Hamiltonian("IIIIIXXI"),
    ]
    plan, state, runs = sl.plan(observables, 20_000, seed=1, effort=0.3), sl.ground_state(H), 120
    assert plan.info["reference"] == "auto"
    results = [sl.estimate(sl.measure(plan, state, seed=seed)) for seed in range(runs)]
    truth, covariance = exact(observables, state), dense_covariance(plan, observables, state)
    errors, sizes = np.array([many.values for many in results]) - truth, np.sqrt(np.diag(covariance))
    assert (abs(errors.mean(axis=0)) < 4 * sizes / runs**0.5).all()
    assert (abs(np.cov(errors.T) - covariance) < 4 * np.outer(sizes, sizes) * (2 / runs) ** 0.5).all()
    claimed = np.array([many.covariance for many in results])
    assert (abs(claimed.mean(axis=0) - covariance) < 4 * claimed.std(axis=0) / runs**0.5 + 1e-12).all()
    ends = np.array([many.intervals() for many in results])
    assert 0.92 <= ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean() <= 0.98


def test_each_observable_gets_weights_that_beat_the_plain_mean():
    H = sl.molecule("H2", basis="6-31g")
    observables, state = [H, H.select(np.flatnonzero(H.x.any(axis=1)))], sl.ground_state(H)
    plan = sl.plan(observables, 20_000, seed=1, reference=state, effort=0.3)
    best = np.diag(dense_covariance(plan, observables, state))
    plain = np.diag(dense_covariance(replace(plan, info={}, covariance=None), observables, state))
    assert (best < plain).all()
    assert [sl.exact_error(plan, state, item).variance for item in observables] == pytest.approx(best)
    assert [error.variance for error in sl.exact_error(plan, state)] == pytest.approx(best)


def test_weights_move_the_shots_by_their_square_roots():
    for weights in ([9, 1], {"a": 9}):
        plan = sl.plan({"a": "X", "b": "Z"}, 1000, weights=weights, seed=1)
        assert dict(zip(plan.settings.labels, plan.counts, strict=True)) == pytest.approx(
            {"X": 750, "Z": 250}, abs=2
        )


def test_the_summed_variance_is_lower_than_with_a_plan_for_the_sum_of_the_observables():
    observables, state = (
        [{"ZI": 1.0, "IZ": 1.0, "XX": 0.3}, {"ZI": 1.0, "IZ": -1.0, "XX": -0.29}],
        [0, 0.6, 0.8, 0],
    )
    ours = sl.plan(observables, 1000, reference=state, seed=1)
    summed = sl.plan(
        sl.Hamiltonian(observables[0]) + sl.Hamiltonian(observables[1]), 1000, reference=state, seed=1
    )
    # Two bases, with shots in proportion to the spreads: ZZ for the loud difference, and XX for the rest.
    loud, quiet = 4 * (1 - 0.28**2), (0.3**2 + 0.29**2) * (1 - 0.96**2)
    assert np.trace(dense_covariance(ours, observables, state)) == pytest.approx(
        (loud**0.5 + quiet**0.5) ** 2 / 1000, rel=0.01
    )
    assert sum(sl.exact_error(summed, state, item).rmse ** 2 for item in observables) > 0.01


@pytest.mark.parametrize("options", [{"calibration_shots": 2000}, {"mitigation": "auto"}])
def test_mitigated_lists_agree_with_each_observable_alone(options):
    data = sl.measure(sl.plan(LIST, 60_000, seed=1), circuit(), backend=FakeManilaV2(), seed=1, **options)
    many = sl.estimate(data)
    for found, observable in zip(list(many)[:3], LIST[:3], strict=True):
        alone = sl.estimate(data, observable)
        assert (found.value, found.stderr, found.systematic) == pytest.approx(
            (alone.value, alone.stderr, alone.systematic), rel=1e-4
        )
    assert np.linalg.eigvalsh(many.covariance).min() > -1e-12 and many.values[3] == 3
    if "mitigation" in options:
        ends, truth = many.intervals(0.999), exact(LIST, circuit())
        assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1]))[:3].all()
        assert (abs(sl.estimate(data, mitigate=False).values - truth) > 5 * many.stderrs)[:2].all()


@pytest.mark.parametrize("remedies", [["postselection"], ["readout", "postselection"]])
def test_post_selection_on_parities_and_on_numbers_agrees_with_the_estimator_for_one(remedies):
    H = sl.molecule("H2")
    state, how = (
        sl.random_ansatz(H, seed=1),
        {"backend": FakeManilaV2(), "seed": 1, "calibration_shots": 3000},
    )
    for planned, method in (([H, "IIIZ"], "optimal"), (H, "optimal"), (H, "orbital")):
        data = sl.measure(sl.plan(planned, 20_000, method, seed=1), state, **how)
        listed = sl.estimate(data, ["ZZZZ", H, "IIIZ"], mitigation=remedies)
        for found, observable in ((listed[1], H), (listed[2], "IIIZ")):
            alone = sl.estimate(data, observable, mitigation=remedies)
            assert (found.value, found.stderr, found.kept) == pytest.approx(
                (alone.value, alone.stderr, alone.kept)
            )
            assert found.kept < 1


def test_saved_shots_and_several_batches(tmp_path):
    plan = sl.plan(dict(zip("abcd", LIST, strict=True)), 2000, seed=1, reference=STATE)
    first, second = (sl.measure(plan, STATE, seed=seed) for seed in (1, 2))
    first.save(tmp_path / "first.shots")
    one, two, both = (
        sl.estimate(data) for data in (first, second, [sl.load(tmp_path / "first.shots"), second])
    )
    assert both.names == list("abcd") and both.shots == 4000 and both["b"].value == both.values[1]
    assert np.allclose(both.values, (one.values + two.values) / 2)
    assert np.allclose(both.covariance, (one.covariance + two.covariance) / 4)
    for bound in ("hoeffding", "empirical"):
        assert abs(both[0].value - exact(LIST, STATE)[0]) < both[0].guarantee(0.99, bound=bound) < 0.2
    with pytest.raises(ValueError, match="different observables"):
        sl.estimate([first, sl.measure(sl.plan(LIST[:2], 10), STATE)])


def test_a_lost_setting_costs_no_bias_while_its_terms_are_read_elsewhere():
    plan = sl.plan(LIST, 2000, seed=1, reference=STATE)
    counts = np.where(np.arange(len(plan.counts)) == plan.counts.argmax(), 0, plan.counts)
    weights = best_solver(plan, as_observables(LIST))(counts)
    [block], terms = weights.blocks, weights.terms
    totals = eye_array(len(terms.x)).tocsr()[block.table.terms].T @ (
        dense(block.weights) * counts[block.table.settings, None]
    )
    assert np.allclose(totals, dense(terms.coeffs) * (terms.hits > 0)[:, None])


def test_expectation_and_the_estimator_reach_a_precision_for_each():
    many = sl.expectation(LIST, STATE, precision=0.02, seed=1)
    assert 0.018 < many.stderrs.max() <= 0.02 and all(item.info["precision_reached"] for item in many)
    assert np.allclose(np.diag(many.covariance), many.stderrs**2)
    for method in ("optimal", "tilted"):
        estimator = sl.Estimator(method=method, seed=1, default_shots=5000)
        (result,) = estimator.run([(circuit(), [item.to_qiskit() for item in LIST])]).result()
        assert (abs(result.data.evs - exact(LIST, circuit())) <= 4.5 * result.data.stds + 1e-9).all()
    assert sl.expectation([{"II": 2.0}, {"II": 0.0}], [1, 0, 0, 0], 10).values.tolist() == [2, 0]


def test_memory_grows_with_the_terms_and_not_with_the_square_of_the_observables():
    def peak(count):
        rng = np.random.default_rng(1)
        x, z = rng.random((2, count, 12)) < 0.15
        observables = PauliList.from_symplectic(z, x)
        tracemalloc.start()
        many = sl.estimate(data, observables)
        assert len(many) == count and many.combined(np.ones(count)).stderrs[0] > 0
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    data = sl.measure(sl.plan("Z" * 12, 100, "shadows", seed=1), sl.ghz_state(12), seed=1)
    peak(10)
    assert peak(3000) < 3000**2 * 8 / 4


@pytest.mark.parametrize(
    "given, many",
    [
        ([("XX", 1.0), ("ZZ", 2.0)], False),
        ({"XX": 1.0}, False),
        ([[1.0, 0.0], [0.0, 1.0]], False),
        (SparsePauliOp(["XX", "ZZ"]), False),
        (["XX", "ZZ"], True),
        ([[("XX", 1.0)], [("ZZ", 1.0), ("XX", 2.0)]], True),
        ({"XX": "XX"}, True),
        (["00", "1+"], True),
        ({"zeros": "00"}, True),
        ({"Z": "1"}, False),
        (PauliList(["XX", "-ZZ"]), True),
        (np.array(["XX", "ZZ"]), True),
        (np.eye(2), False),
    ],
)
def test_a_list_is_told_from_a_single_observable(given, many):
    assert is_many(given) == many


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: sl.plan(["XX", "Z"], 10), "Observable 1 acts on 1 qubits"),
        (lambda: sl.plan({"a": "XX", "b": {"ZZ": 1j}}, 10), "Observable b: .* real"),
        (lambda: sl.plan(["XX", "ZZ"], 10, weights=[1]), "2 positive numbers"),
        (lambda: sl.plan(["XX", "ZZ"], 10, weights=[1, 0]), "2 positive numbers"),
        (lambda: sl.plan({"a": "XX"}, 10, weights={"b": 1}), "names 'b'"),
        (lambda: sl.plan("XX", 10, weights=[1]), "only one is given"),
        (lambda: sl.estimate(sl.measure(sl.plan("X", 5), [1, 0]), ["XX", "ZZ"]), "acts on 2 qubits"),
        (lambda: sl.expectation(["X", "Z"], [1, 0], 10).combined([1, 2, 3]), "2 real coefficients"),
        (lambda: sl.guarantee(sl.plan(["X", "Z"], 10), 0.9), "several observables"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 500},
        {"precision": 0.1},
        {"shots": 500, "method": "sic_povm"},
        {"shots": 2000, "backend": "fake_manila", "mitigation": "auto"},
    ],
)
def test_results_can_be_pickled(options):
    many = sl.expectation(LIST, circuit(), seed=1, **options)
    copy = pickle.loads(pickle.dumps(many))
    assert np.array_equal(copy.covariance, many.covariance) and pickle.loads(pickle.dumps(many[1])) == copy[1]
    assert copy.combined([1, 1, 0, 0]).values == many.combined([1, 1, 0, 0]).values


def test_a_list_goes_through_recorded_jobs(tmp_path):
    sl.submit(
        sl.plan(LIST, 3000, seed=1), circuit(), backend="aer", folder=tmp_path / "run", seed=1
    ).collect()
    many = sl.estimate(sl.resume(tmp_path / "run", backend="aer").collect())
    assert (abs(many.values - exact(LIST, circuit())) <= 4.5 * many.stderrs + 1e-9).all()


def test_a_list_of_matrices_is_refused():
    with pytest.raises(TypeError, match="one by one"):
        sl.expectation([np.eye(2), np.diag([1.0, 2.0])], [1, 0], 10, "xbm")


def test_the_result_serves_for_a_purity():
    many = sl.expectation(np.array(["X", "Z"]), [1, 0], 300, "shadows", seed=1)
    assert sl.purity(many, [0]) == sl.purity(many.data, [0])


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (-1 - 2e-16, 7e-34, "-1 ± 7e-34"),
        (0.0, 3e-33, "0 ± 3e-33"),
        (2e-8, 1.5e-9, "0.0000000200 ± 0.0000000015"),
    ],
)
def test_an_error_that_is_only_rounding_prints_briefly(value, stderr, text):
    assert str(replace(sl.expectation(["Z"], [1, 0], 10)[0], value=value, stderr=stderr)) == text


def test_names_stay_text_on_the_page():
    page = sl.expectation({"<script>": "Z"}, [1, 0], 10)._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page


@pytest.mark.parametrize("method", ["optimal", "shadows", "orbital"])
def test_the_plans_own_observable_keeps_its_weights_and_its_covariances_in_a_list(method):
    H = sl.molecule("H2")
    wanted, state = [{"IIIZ": 1.0, "IZII": 1.0}, H], sl.random_ansatz(H, seed=1)
    plan = sl.plan(H, 2000, method, seed=1)
    runs = [sl.estimate(sl.measure(plan, Statevector(state), seed=seed), wanted) for seed in range(200)]
    listed, alone = runs[0][1], sl.estimate(runs[0].data)
    assert (listed.value, *listed.interval()) == pytest.approx((alone.value, *alone.interval()), rel=1e-12)
    if method != "shadows":  # whose error bar also counts the draw of its bases, which is fixed here
        seen, expected = (
            np.cov([run.values for run in runs], rowvar=False),
            np.mean([run.covariance for run in runs], 0),
        )
        errors = np.sqrt((np.outer(*[np.diag(expected)] * 2) + expected**2) / 199)
        assert (abs(seen - expected) < 4 * errors).all() and abs(expected[0, 1]) > 4 * errors[0, 1]
