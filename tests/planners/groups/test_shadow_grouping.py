"""ShadowGrouping and brute force, against plain transcriptions of their definitions."""

import itertools
from collections import Counter

import numpy as np
import pytest
from helpers import random_hamiltonian, random_vector
from qiskit.quantum_info import PauliList

import shadowlab as sl
from shadowlab.measurement.pooling import pool
from shadowlab.operators.bits import from_labels, to_labels
from shadowlab.planners.building.bases import by_priority, fill_basis
from shadowlab.planners.groups import shadow_grouping as module


def shadow_grouping(observable, shots, **options):
    return sl.plan(observable, shots, "shadow_grouping", **options)


def fits(label, basis):
    return all(a == b or "I" in (a, b) for a, b in zip(label, basis, strict=True))


def slow_fill(labels, priority, basis):
    for j in np.argsort(-priority, kind="stable"):
        if fits(labels[j], basis):
            basis = "".join(b if a == "I" else a for a, b in zip(labels[j], basis, strict=True))
    return basis


def slow_weights(hamiltonian, hits, bound="bernstein"):
    sizes, seen = np.abs(hamiltonian.coeffs), np.maximum(hits, 1)
    if bound == "derandomization":
        rates = 0.45 * (sizes.max() / sizes) ** 2
        return np.log1p(-np.exp(-rates)) - rates * hits
    first = sizes * (sizes.max() / sizes.min()) ** 2
    return np.where(hits > 0, sizes * (1 / np.sqrt(seen) - 1 / np.sqrt(seen + 1)), first)


def slow_shadow_grouping(hamiltonian, shots, bound):
    hits, bases = np.zeros(hamiltonian.num_terms), Counter()
    for _ in range(shots):
        basis = slow_fill(
            hamiltonian.labels, slow_weights(hamiltonian, hits, bound), "I" * hamiltonian.num_qubits
        )
        hits += [fits(label, basis) for label in hamiltonian.labels]
        bases[basis.replace("I", "Z")] += 1
    return bases


def as_counter(plan):
    return Counter(dict(zip(plan.settings.labels, plan.counts.tolist(), strict=True)))


def with_ties(rng, num_terms, width, idle):
    labels = random_hamiltonian(rng, num_terms, width, idle).labels
    return sl.Hamiltonian(dict(zip(labels, rng.choice([-1.7, -1.0, 0.6, 1.0], len(labels)), strict=True)))


@pytest.mark.parametrize(("width", "idle"), [(3, 0.3), (8, 0.6), (130, 0.97)])
def test_fill_basis_extends_a_partial_basis(width, idle):
    rng = np.random.default_rng(width)
    hamiltonian = random_hamiltonian(rng, 100, width, idle)
    for start in hamiltonian.labels[:5]:
        priority, read = rng.integers(-3, 3, hamiltonian.num_terms) * 1.0, np.empty(100, np.int64)
        basis = from_labels([start])
        size = fill_basis(hamiltonian.x, hamiltonian.z, priority, *basis, 0, read)
        expected = slow_fill(hamiltonian.labels, priority, start)
        assert to_labels(*basis, width) == [expected]
        assert read[:size].tolist() == [
            j for j, label in enumerate(hamiltonian.labels) if fits(label, expected)
        ]


def test_ranking_is_a_stable_sort():
    priority = np.random.default_rng(1).choice([-np.inf, -2.5, -1e-300, -0.0, 0.0, 1e-9, 3.0, np.inf], 1024)
    assert np.array_equal(by_priority(priority), np.argsort(-priority, kind="stable"))


@pytest.mark.parametrize("bound", module.BOUNDS)
@pytest.mark.parametrize(("width", "idle"), [(1, 0.1), (4, 0.3), (9, 0.6), (70, 0.94)])
def test_the_kernel_matches_its_slow_twin(width, idle, bound):
    hamiltonian = with_ties(np.random.default_rng(width), 150, width, idle)
    expected = slow_shadow_grouping(hamiltonian, 120, bound)
    assert as_counter(shadow_grouping(hamiltonian, 120, bound=bound)) == expected


def test_entangling_matches_its_slow_twin():
    hamiltonian = random_hamiltonian(np.random.default_rng(1), 80, 5)
    paulis, hits = PauliList(hamiltonian.labels), np.zeros(hamiltonian.num_terms)
    commutes = [paulis.commutes(pauli) for pauli in paulis]
    for _ in range(100):
        members = []
        for j in np.argsort(-slow_weights(hamiltonian, hits), kind="stable"):
            members += [j] * bool(commutes[j][members].all())
        hits[members] += 1
    plan = shadow_grouping(hamiltonian, 100, entangling=True)
    assert np.array_equal(plan.hits, hits) and plan.num_circuits == len(plan.settings)


@pytest.mark.parametrize("options", [{}, {"bound": "derandomization"}, {"entangling": True}])
def test_a_continued_plan_equals_one_made_at_once(options):
    hamiltonian = random_hamiltonian(np.random.default_rng(2), 90, 6)
    parts = []
    for shots in (7, 100, 193):
        parts.append(shadow_grouping(hamiltonian, shots, previous=parts, **options))
    whole, joined = shadow_grouping(hamiltonian, 300, **options), pool(parts)
    assert [part.shots for part in parts] == [7, 100, 193]
    assert joined.settings == whole.settings and np.array_equal(joined.counts, whole.counts)


def test_continuing_counts_the_shots_that_came_back():
    hamiltonian = sl.Hamiltonian({"Z": 1.0, "X": 1.0})
    plan = sl.Plan.from_bases(hamiltonian, {"Z": 10, "X": 10})
    data = sl.Shots(plan, np.zeros((10, 1), np.uint64), np.array([10, 0]))
    assert as_counter(shadow_grouping(hamiltonian, 10, previous=data)) == {"X": 10}


def test_batches_do_not_change_the_plan(monkeypatch):
    hamiltonian = random_hamiltonian(np.random.default_rng(3), 70, 5)
    whole = as_counter(shadow_grouping(hamiltonian, 500))
    monkeypatch.setattr(module, "_BATCH", 7)
    assert as_counter(shadow_grouping(hamiltonian, 500)) == whole


@pytest.mark.parametrize("entangling", [False, True])
def test_truncation_plans_again_and_lowers_the_guarantee(entangling):
    hamiltonian = sl.molecule("LiH")
    plain = shadow_grouping(hamiltonian, 2000, entangling=entangling)
    with pytest.warns(RuntimeWarning, match="Truncation leaves") as caught:
        cut = shadow_grouping(hamiltonian, 2000, truncate=True, pilot_shots=2000, entangling=entangling)
    assert f"up to {abs(hamiltonian.coeffs[cut.hits == 0]).sum():.3g}" in str(caught[0].message)
    again = shadow_grouping(hamiltonian.select(plain.hits >= 99), 2000, entangling=entangling)
    assert cut.observable == hamiltonian and cut.settings == again.settings and cut.shots == 2000
    assert np.array_equal(cut.info["truncated_terms"], np.flatnonzero(plain.hits < 99))
    assert sl.guarantee(cut, 0.98, bound="truncated") < sl.guarantee(plain, 0.98, bound="truncated")


def test_truncation_keeps_everything_if_no_term_has_enough_shots():
    assert shadow_grouping({"Z": 8.0, "X": 1.0}, 50, truncate=True, pilot_shots=50).hits.tolist() == [40, 10]


def test_the_default_pilot_keeps_a_large_term_that_a_short_one_drops():
    terms = {"Z": 8.0, "X": 1.0, "Y": 1e-6}  # X gets a fifth of the shots, and Y 2 of 100,000
    with pytest.warns(RuntimeWarning, match="1 of 3 terms unread, the largest of size 1e-06"):
        assert shadow_grouping(terms, 200, truncate=True).hits.tolist() == [160, 40, 0]
    with pytest.warns(RuntimeWarning, match="2 of 3 terms unread, the largest of size 1,"):
        assert shadow_grouping(terms, 200, truncate=True, pilot_shots=200).hits.tolist() == [200, 0, 0]


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 1.0])
def test_epsilon_gives_the_shares_that_minimise_the_bound(epsilon):
    z_shots = np.arange(301)
    bound = np.logaddexp(-(epsilon**2) * z_shots / 2 / 4, -(epsilon**2) * (300 - z_shots) / 2)
    plan = shadow_grouping({"Z": 2.0, "X": 1.0}, 300, bound="derandomization", epsilon=epsilon)
    assert plan.hits[0] == bound.argmin()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0.1}, "belongs to bound='derandomization'"),
        ({"epsilon": -1, "bound": "derandomization"}, "epsilon"),
        ({"pilot_shots": 10}, "needs truncate=True"),
        ({"pilot_shots": 0, "truncate": True}, "pilot_shots"),
    ],
)
def test_options_without_their_variant_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        shadow_grouping({"Z": 1.0}, 10, **options)


@pytest.mark.parametrize("bound", module.BOUNDS)
@pytest.mark.parametrize("coeffs", [(1e200, 1.0, 1e-200), (1e-300, 1e-305, 1e-320), (1.0, 1.0, 1.0)])
def test_every_term_is_read_once_before_any_twice(coeffs, bound):
    assert shadow_grouping(dict(zip("XYZ", coeffs, strict=True)), 3, bound=bound).hits.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bound": "hoefding"}, ValueError, "bernstein, derandomization"),
        ({"truncate": "yes"}, TypeError, "truncate must be True or False"),
        ({"confidence": 98}, ValueError, "confidence must be above 0.5"),
        ({"previous": "ZZ"}, TypeError, "previous must be a Plan"),
        ({"previous": sl.Plan.from_bases("Z", {"Z": 1})}, ValueError, "reads 1 qubits, but .* 2"),
        ({"max_two_qubit_gates": 2}, ValueError, "needs entangling=True"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        shadow_grouping({"ZZ": 1.0}, 10, **options)


def test_brute_force_takes_a_best_basis_for_every_shot():
    hamiltonian = random_hamiltonian(np.random.default_rng(4), 30, 3)
    bases = ["".join(letters) for letters in itertools.product("XYZ", repeat=3)]
    reads = np.array([[fits(label, basis) for label in hamiltonian.labels] for basis in bases])
    hits = np.zeros(hamiltonian.num_terms)
    for shots in range(1, 60):
        weights, after = slow_weights(hamiltonian, hits), sl.plan(hamiltonian, shots, "brute_force").hits
        assert set(after - hits) <= {0, 1}
        assert (after - hits) @ weights == pytest.approx((reads @ weights).max(), rel=1e-12)
        hits = after


def test_brute_force_refuses_a_large_system():
    with pytest.raises(ValueError, match=r"limit is 10 qubits.* has 40"):
        sl.plan({"Z" * 40: 1.0}, 10, "brute_force")


def test_pooled_shots_keep_their_outcomes_across_kinds_of_setting():
    rng = np.random.default_rng(5)
    hamiltonian, state = random_hamiltonian(rng, 30, 4), random_vector(rng, 4)
    plans = [shadow_grouping(hamiltonian, 200, entangling=flag) for flag in (False, True, False)]
    parts = [sl.measure(plan, state, seed=rng) for plan in plans]
    sums = [(table.value * table.hits).to_numpy() for table in (sl.estimate(part).table() for part in parts)]
    table = sl.estimate(pool(parts)).table()
    assert np.array_equal(table.hits, sum(plan.hits for plan in plans))
    assert np.allclose(table.value * table.hits, sum(sums))
    with pytest.raises(ValueError, match="plans on 4 and 1 qubits"):
        pool([plans[0], sl.Plan.from_bases("Z", {"Z": 1})])


# Exact RMSE in mHa at 1000 shots for jw, bk and parity, from a separate implementation.
REFERENCE = {
    "H2": (11.3, 12.8, 12.8),
    "H2 6-31G": (41.3, 34.7, 42.3),
    "LiH": (32.5, 37.7, 34.2),
    "BeH2": (62.0, 71.0, 64.0),
    "H2O": (109.7, 164.0, 145.2),
    "NH3": (167.5, 186.1, 226.2),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_error_on_the_benchmark_files(benchmark_file, name):
    for encoding, expected in zip(("jw", "bk", "parity"), REFERENCE[name], strict=True):
        hamiltonian = benchmark_file(name, encoding)
        error = sl.exact_error(shadow_grouping(hamiltonian, 1000), sl.ground_state(hamiltonian))
        assert 1000 * error.rmse == pytest.approx(expected, rel=0.03)
