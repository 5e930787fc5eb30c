"""The randomised planners against slow twins, and what all of them must survive."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from helpers import random_hamiltonian
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import chisquare

import shadowlab as sl
from shadowlab.measurement.distributions import ProductDistribution
from shadowlab.planners.randomized.decision_diagram import (
    _cost_and_gains,
    _fuller_strings,
    build_diagram,
    optimise_diagram,
)
from shadowlab.planners.randomized.lbcs import lbcs_distribution
from shadowlab.planners.randomized.trellis import build_trellis

DERANDOMIZED = ["derandomized", "derandomized_lbcs", "derandomized_dd"]
METHODS = ["l1", "shadows", "lbcs", "adaptive_shadows", "decision_diagram", "ogm", "ogm_v2", *DERANDOMIZED]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("width, idle", [(1, 0.1), (4, 0.5), (130, 0.97)])
def test_any_budget_is_spent_exactly_and_repeatably(method, width, idle):
    hamiltonian = random_hamiltonian(np.random.default_rng(width), 25, width, idle)
    for shots in (1, 2, 101):
        plan, again = (sl.plan(hamiltonian, shots, method, seed=1) for _ in range(2))
        assert plan.shots == shots and plan.counts.min() > 0
        assert plan.settings == again.settings and np.array_equal(plan.counts, again.counts)


@pytest.mark.parametrize("method", METHODS)
def test_a_plan_survives_saving(method, tmp_path):
    hamiltonian = random_hamiltonian(np.random.default_rng(1), 25, 70, 0.95)
    plan = sl.plan(hamiltonian, 40, method, seed=1)
    plan.save(tmp_path / "plan")
    loaded = sl.load(tmp_path / "plan")
    assert loaded.settings == plan.settings and loaded.info == plan.info
    if plan.distribution is not None:
        assert loaded.distribution.diagonal_cost(hamiltonian) == plan.distribution.diagonal_cost(hamiltonian)


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_of_energy_does_not_matter(method):
    hamiltonian = random_hamiltonian(np.random.default_rng(2), 25, 4)
    plans = [sl.plan(hamiltonian * 2.0**power, 60, method, seed=1) for power in (0, -400, 400)]
    assert all(np.array_equal(plan.hits, plans[0].hits) for plan in plans)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "shadows"])
def test_very_long_strings_and_very_small_terms_do_not_underflow(method):
    plan = sl.plan({"X" * 800: 1.0, "X" * 799 + "Z": 1.0, "I" * 799 + "Y": 1e-200}, 60, method, seed=1)
    assert plan.hits[:2].min() >= 15  # half of the shots each, less four standard deviations


def test_lbcs_reaches_the_minimum_that_a_general_solver_finds():
    hamiltonian = random_hamiltonian(np.random.default_rng(3), 30, 4)

    def cost(logits):
        return ProductDistribution(softmax(logits.reshape(4, 3), axis=1)).diagonal_cost(hamiltonian)

    peer = minimize(cost, np.zeros(12))
    np.testing.assert_allclose(
        lbcs_distribution(hamiltonian).probabilities, softmax(peer.x.reshape(4, 3), axis=1), atol=1e-5
    )


def test_adaptive_shadows_follow_the_sum_over_all_orders():
    hamiltonian, expected = random_hamiltonian(np.random.default_rng(4), 9, 3), Counter()

    def walk(order, basis, terms, chance):
        if not order:
            expected["".join(basis[place] for place in range(3))] += chance
            return
        place = order[0]
        roots = [sum(h**2 for label, h in terms if label[place] == letter) ** 0.5 for letter in "XYZ"]
        for letter, root in zip("XYZ", roots if any(roots) else [0, 0, 1], strict=True):
            if root:
                left = [(label, h) for label, h in terms if label[place] in ("I", letter)]
                walk(order[1:], basis | {place: letter}, left, chance * root / (sum(roots) or 1))

    for order in permutations(range(3)):
        walk(order, {}, list(zip(hamiltonian.labels, hamiltonian.coeffs, strict=True)), 1 / 6)
    plan = sl.plan(hamiltonian, 400_000, "adaptive_shadows", seed=1)  # more than one batch
    assert set(plan.settings.labels) == set(expected)
    assert chisquare(plan.counts, [400_000 * expected[label] for label in plan.settings.labels]).pvalue > 1e-4


@pytest.mark.parametrize("leaders", [0, 5, 40])
def test_fuller_strings_take_in_every_term_that_fits(leaders):
    hamiltonian = random_hamiltonian(np.random.default_rng(5), 40, 70, 0.9)
    full_x, full_z = _fuller_strings(hamiltonian.x, hamiltonian.z, 70, leaders)
    for j in range(hamiltonian.num_terms):
        x, z = hamiltonian.x[j], hamiltonian.z[j]
        hosts = [k for k in range(j) if j >= leaders and np.array_equal(x & full_z[k], z & full_x[k])]
        if hosts:
            x, z = x | full_x[hosts[0]], z | full_z[hosts[0]]
        order = np.roll(np.arange(hamiltonian.num_terms), 0 if j < leaders else -j)
        for other_x, other_z in zip(hamiltonian.x[order], hamiltonian.z[order], strict=True):
            if np.array_equal(x & other_z, z & other_x):
                x, z = x | other_x, z | other_z
        assert np.array_equal(full_x[j], x) and np.array_equal(full_z[j], z)


def test_the_trellis_holds_just_the_states_on_paths_that_cover_a_term():
    hamiltonian = random_hamiltonian(np.random.default_rng(9), 150, 5)
    diagram, expected = build_diagram(hamiltonian), set()
    walks = [([0], "")]
    for _ in range(5):
        walks = [
            ([*nodes, child], letter + basis)
            for nodes, basis in walks
            for letter, child in zip("XYZ", diagram.children[nodes[-1]], strict=True)
            if child >= 0
        ]
    for nodes, basis in walks:
        for j, label in enumerate(hamiltonian.labels):
            if all(own in ("I", letter) for own, letter in zip(label, basis, strict=True)):
                expected |= {(node, j) for node in nodes}
    trellis = build_trellis(diagram, hamiltonian)
    assert hamiltonian.num_terms > 64
    assert list(zip(trellis.nodes, trellis.terms, strict=True)) == sorted(expected)


def test_edge_gains_are_the_slopes_of_the_diagonal_cost():
    rng = np.random.default_rng(6)
    hamiltonian = random_hamiltonian(rng, 40, 5)
    diagram = build_diagram(hamiltonian)
    trellis, start = build_trellis(diagram, hamiltonian), diagram.probabilities
    cost, gains = _cost_and_gains(trellis.nodes, trellis.successors, hamiltonian.coeffs**2, start)
    assert cost == pytest.approx(diagram.diagonal_cost(hamiltonian))
    for _ in range(3):
        move = start * rng.normal(size=start.shape)
        move -= start * move.sum(axis=1, keepdims=True)
        up, down = (
            replace(diagram, probabilities=start + step * move).diagonal_cost(hamiltonian)
            for step in (1e-6, -1e-6)
        )
        assert (down - up) / 2e-6 == pytest.approx((gains * move).sum(), rel=1e-5)


def test_the_diagram_of_lih_is_shared_and_beats_lbcs():
    hamiltonian = sl.molecule("LiH")
    first = build_diagram(hamiltonian)
    plan = sl.plan(hamiltonian, 1, "decision_diagram")
    assert plan.info["nodes"] < plan.info["paths"] == first.num_paths  # a tree has more nodes than paths
    assert plan.info["diagonal_cost"] < first.diagonal_cost(hamiltonian) < np.inf
    assert plan.info["diagonal_cost"] < lbcs_distribution(hamiltonian).diagonal_cost(hamiltonian)
    with pytest.raises(ValueError, match="does not cover every term"):
        optimise_diagram(first, sl.Hamiltonian("XYZ" * 4))


def slow_derandomization(hamiltonian, shots, distribution, weighted, lookahead):
    """Minimise the expected cost, with each conditional probability as a ratio of two coverages."""
    width, labels, rate = hamiltonian.num_qubits, hamiltonian.labels, 0.45
    weights = abs(hamiltonian.coeffs) / abs(hamiltonian.coeffs).max() if weighted else 1

    @cache
    def chance(prefix, label="I" * width):
        rest, end = label[: width - len(prefix)], label[width - len(prefix) :]
        if any(own not in ("I", letter) for own, letter in zip(end, prefix, strict=True)):
            return 0.0
        string = sl.Hamiltonian(rest + prefix)
        return distribution.coverage(string.x, string.z)[0]

    def miss(prefix):
        return 1 + np.expm1(-rate) * np.array([chance(prefix, label) for label in labels]) / (
            chance(prefix) if prefix else 1
        )

    hits = np.zeros(len(labels))
    for later in reversed(range(shots)):
        basis, others = "", np.exp(-rate * hits) * miss("") ** (later * lookahead)
        for _ in range(width):
            options = sorted(
                (letter + basis for letter in "ZXY" if chance(letter + basis)), key=lambda p: -chance(p)
            )
            costs = np.array([((others * miss(prefix)) ** (1 / weights)).sum() for prefix in options])
            basis = options[np.argmax(costs < costs.min() * (1 + 1e-13))]
        hits += [chance(basis, label) > 0 for label in labels]
    return hits


@pytest.mark.parametrize("lookahead", [False, True])
@pytest.mark.parametrize(
    "method, source", list(zip(DERANDOMIZED, ["shadows", "lbcs", "decision_diagram"], strict=True))
)
def test_derandomization_minimises_the_expected_cost(method, source, lookahead):
    rng = np.random.default_rng(7)
    labels = random_hamiltonian(rng, 120, 4, 0.3).labels  # more than one word of terms
    hamiltonian = sl.Hamiltonian(list(zip(labels, rng.uniform(0.3, 1, len(labels)), strict=True)))
    expected = slow_derandomization(
        hamiltonian, 30, sl.plan(hamiltonian, 1, source).distribution, True, lookahead
    )
    assert sl.plan(hamiltonian, 30, method, lookahead=lookahead).hits.tolist() == expected.tolist()


@pytest.mark.parametrize(
    "method, source", list(zip(DERANDOMIZED, ["shadows", "lbcs", "decision_diagram"], strict=True))
)
def test_derandomization_is_at_least_as_good_as_the_average_random_plan(method, source):
    hamiltonian = random_hamiltonian(np.random.default_rng(8), 60, 6)
    coverage = sl.plan(hamiltonian, 1, source).distribution.coverage(hamiltonian.x, hamiltonian.z)
    plan = sl.plan(hamiltonian, 200, method, epsilon=0.5, weighted=False, lookahead=True)
    assert np.exp(-0.125 * plan.hits).sum() <= ((1 + np.expm1(-0.125) * coverage) ** 200).sum()


@pytest.mark.parametrize("method", DERANDOMIZED)
def test_hits_follow_the_weights_long_after_the_exponentials_underflow(method):
    plan = sl.plan({"XX": 1.0, "YY": 0.5, "ZZ": 0.1}, 32_000, method)
    np.testing.assert_allclose(plan.hits, [20_000, 10_000, 2000], atol=3)


@pytest.mark.parametrize(
    "method, options, error",
    [
        ("ogm", {"prune": "false"}, TypeError),
        ("decision_diagram", {"optimize": 0}, TypeError),
        ("derandomized", {"epsilon": 0}, ValueError),
        ("derandomized_dd", {"weighted": None}, TypeError),
        ("derandomized_lbcs", {"lookahead": "yes"}, TypeError),
    ],
)
def test_bad_options_are_named(method, options, error):
    with pytest.raises(error, match=next(iter(options))):
        sl.plan({"Z": 1.0}, 10, method, **options)
