"""Coverage and sampling against sums over every basis."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import random_hamiltonian
from scipy.stats import chisquare

import shadowlab as sl
from shadowlab.measurement.diagram import DecisionDiagram
from shadowlab.measurement.distributions import ProductDistribution, round_shots
from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.operators.bits import from_labels

STRINGS = from_labels(["".join(letters) for letters in product("IXYZ", repeat=4)])


def random_diagram(rng):
    starts = np.array([0, 1, 3, 6, 8, 9])
    layers = np.repeat(np.arange(4), np.diff(starts)[:4])
    children = rng.integers(starts[layers + 1, None], starts[layers + 2, None], (8, 3))
    children[::2, :][np.arange(4), rng.integers(3, size=4)] = -1
    weights = rng.uniform(0.5, 1, (8, 3)) * (children >= 0)
    return DecisionDiagram(children, weights / weights.sum(axis=1, keepdims=True), starts[:5])


def paths(diagram, node=0):
    if node == len(diagram.children):
        return {"": 1.0}
    return {
        rest + letter: chance * later
        for letter, child, chance in zip(
            "XYZ", diagram.children[node], diagram.probabilities[node], strict=True
        )
        if child >= 0
        for rest, later in paths(diagram, child).items()
    }


@pytest.fixture(params=["product", "diagram"])
def listed(request):
    rng = np.random.default_rng(1)
    if request.param == "diagram":
        diagram = random_diagram(rng)
        return diagram, paths(diagram)
    distribution = ProductDistribution(rng.dirichlet([9, 9, 9], 4))
    return distribution, paths(DecisionDiagram.from_product(distribution))


def test_coverage_is_the_probability_of_the_bases_that_read_a_string(listed):
    distribution, bases = listed
    table = PauliSettings.from_labels(list(bases)).readout(*STRINGS)
    expected = table.per_term(np.array([*bases.values()])[table.settings])
    np.testing.assert_allclose(distribution.coverage(*STRINGS), expected)


def test_samples_follow_the_distribution(listed):
    distribution, bases = listed
    labels, counts = np.unique(
        distribution.sample(40_000, np.random.default_rng(2)).labels, return_counts=True
    )
    assert set(labels) == set(bases)
    assert chisquare(counts, [40_000 * bases[label] for label in labels]).pvalue > 1e-4


def test_a_diagram_counts_its_paths_without_listing_them():
    diagram = random_diagram(np.random.default_rng(3))
    assert diagram.num_paths == len(paths(diagram))
    assert DecisionDiagram.from_product(ProductDistribution(np.full((100, 3), 1 / 3))).num_paths == 3**100


@pytest.mark.parametrize("shots", [1, 3, 17])
def test_rounding_keeps_the_total_and_each_expected_share(shots):
    rng, probabilities = np.random.default_rng(4), np.array([0.41, 0, 0.3, 0.2, 0.07, 0.02])
    counts = np.array([round_shots(probabilities, shots, rng) for _ in range(4000)])
    assert (counts.sum(axis=1) == shots).all() and (abs(counts - shots * probabilities) < 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), shots * probabilities, atol=4 * 0.5 / 4000**0.5)


@pytest.mark.parametrize(
    "method, change, message",
    [
        ("lbcs", {"probabilities": np.full((3, 3), np.nan)}, "add up to 1"),
        ("lbcs", {"probabilities": np.full((3, 2), 0.5)}, "shape"),
        ("ogm", {"probabilities": np.ones(1)}, "shape"),
        ("l1", {"drawn": np.array([99])}, "drawn must be whole numbers"),
        ("l1", {"groups": np.zeros(1, int)}, "groups must have the shape"),
        ("decision_diagram", {"starts": np.array([0, 2, 3])}, "one root"),
        ("decision_diagram", {"children": np.zeros((1, 3), int)}, "children must have the shape"),
    ],
)
def test_damaged_fields_are_refused(method, change, message):
    distribution = sl.plan(random_hamiltonian(np.random.default_rng(5), 12, 3), 50, method).distribution
    with pytest.raises(ValueError, match=message):
        replace(distribution, **change)


@pytest.mark.parametrize("child", [-2, -1, 0, 7, 9])
def test_an_edge_in_use_must_lead_to_the_next_layer(child):
    diagram = random_diagram(np.random.default_rng(6))
    with pytest.raises(ValueError, match="next layer|children must be"):
        replace(diagram, children=np.vstack([[child] * 3, diagram.children[1:]]))
