"""Overlapped grouping against the paper's pseudocode and a general-purpose solver."""

import numpy as np
import pytest
from helpers import random_hamiltonian
from scipy.optimize import minimize
from scipy.special import softmax

import shadowlab as sl
from shadowlab.planners.groups.ogm import ogm_distribution, overlapped_groups


def reads(bases, terms):
    return np.array(
        [[all(t in ("I", b) for t, b in zip(term, basis, strict=True)) for term in terms] for basis in bases]
    )


def slow_groups(hamiltonian, version):
    terms = sorted(zip(hamiltonian.labels, abs(hamiltonian.coeffs), strict=True), key=lambda term: -term[1])
    tokens = [2 ** (len(str(int(size / terms[-1][1]))) - 1) for _, size in terms]
    sets, weights = [], {}

    def basis_of(members):
        return [set(column) - {"I"} for column in zip(*(terms[k][0] for k in members), strict=True)]

    def offer(members, k):
        if all(len(letters) < 2 for letters in basis_of(members | {k})):
            members.add(k)

    for j in range(len(terms)):
        if any(j in members for members in sets):
            continue
        members = {j}
        for k in range(j + 1 if version == 1 else 0, len(terms)):
            if version == 1 or sum(k in earlier for earlier in sets) < tokens[k]:
                offer(members, k)
        weight = sum(terms[k][1] for k in members)
        for k in range(j):
            offer(members, k)
        sets.append(members)
        label = "".join(min(letters, default="Z") for letters in basis_of(members))
        weights[label] = weights.get(label, 0) + weight
    return weights


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("width, idle", [(5, 0.5), (70, 0.93)])
def test_groups_follow_the_pseudocode(version, width, idle):
    hamiltonian = random_hamiltonian(np.random.default_rng(width), 50, width, idle)
    expected, groups = slow_groups(hamiltonian, version), overlapped_groups(hamiltonian, version)
    assert groups.settings.labels == list(expected)
    np.testing.assert_allclose(groups.probabilities, np.array([*expected.values()]) / sum(expected.values()))


@pytest.mark.parametrize("seed", range(3))
def test_no_solver_finds_a_lower_diagonal_cost(seed):
    hamiltonian = random_hamiltonian(np.random.default_rng(seed), 40, 4)
    distribution, figures = ogm_distribution(hamiltonian)
    matrix = reads(distribution.settings.labels, hamiltonian.labels)

    def cost(probabilities):
        return (hamiltonian.coeffs**2 / (probabilities @ matrix)).sum()

    peer = minimize(lambda logits: cost(softmax(logits)), np.zeros(len(matrix))).fun
    assert figures["diagonal_cost"] == pytest.approx(cost(distribution.probabilities))
    assert peer * (1 - 1e-3) < figures["diagonal_cost"] < peer * (1 + 1e-6)
    assert figures["optimality_gap"] <= 1e-6


@pytest.mark.parametrize("shots", [3, 30, 300])
def test_pruning_ends_at_a_local_minimum_of_the_penalised_cost(shots):
    hamiltonian = random_hamiltonian(np.random.default_rng(4), 60, 5)

    def cost(labels, probabilities):
        coverage = probabilities / probabilities.sum() @ reads(labels, hamiltonian.labels)
        return (hamiltonian.coeffs**2 / np.where(coverage > 0, coverage, 1 / shots)).sum()

    full, pruned = ogm_distribution(hamiltonian)[0], ogm_distribution(hamiltonian, shots=shots)[0]
    labels, probabilities = pruned.settings.labels, pruned.probabilities
    best = cost(labels, probabilities)
    assert best < cost(full.settings.labels, full.probabilities)
    for k in range(len(labels) if len(labels) > 1 else 0):
        assert cost(labels, np.where(np.arange(len(labels)) == k, 0, probabilities)) >= best * (1 - 1e-12)


def test_a_dropped_term_is_reported_and_returns_with_a_larger_budget():
    observable = {"Z": 1.0, "X": 0.001}
    assert sl.expectation(observable, [1, 0], 100, "ogm", seed=1).bias_bound == 0.001
    assert sl.expectation(observable, [1, 0], 10_000, "ogm", seed=1).bias_bound == 0
    assert sl.plan(observable, 100, "ogm", prune=False).info["dropped_terms"] == 0


def test_each_basis_gets_its_share_rounded_up_or_down():
    plan = sl.plan(sl.molecule("LiH"), 1000, "ogm", seed=1)
    shots = dict(zip(plan.settings.labels, plan.counts, strict=True))
    counts = np.array([shots.get(label, 0) for label in plan.distribution.settings.labels])
    assert (abs(counts - 1000 * plan.distribution.probabilities) < 1).all()
