"""The moments and gradients behind the search, against dense linear algebra and finite differences."""

from itertools import product

import numpy as np
import pytest

import shadowlab as sl
from shadowlab.measurement.settings.orbital import OrbitalSetting
from shadowlab.models.fermions.occupations import SectorState, spin_strings
from shadowlab.planners.orbitals import search
from shadowlab.planners.orbitals.correlated import Correlated
from shadowlab.planners.orbitals.determinants import Gaussian
from shadowlab.planners.orbitals.fragments import Fragments, PairSpace
from shadowlab.planners.orbitals.problem import Problem
from shadowlab.planners.references.electrons import with_electrons

N = 4
BITS = np.arange(4**N)[:, None] >> np.arange(2 * N) & 1


def random_fragments(rng, count=3):
    opposite, alike = (each + each.mT for each in rng.normal(size=(2, count, N, N)))
    rotations = np.linalg.qr(rng.normal(size=(count, N, N)))[0]
    return Fragments(rotations, opposite, alike * (1 - np.eye(N)), rng.normal(size=(count, N)))


def dense_moments(fragments, chances_of):
    a, b = BITS[:, :N], BITS[:, N:]
    for rotation, opposite, alike, linear in zip(*fragments, strict=True):
        values = (a + b) @ linear + (a @ opposite * b + a @ alike * a / 2 + b @ alike * b / 2).sum(axis=1)
        chances = chances_of(rotation)
        yield chances @ values, chances @ values**2 - (chances @ values) ** 2


@pytest.mark.parametrize("rows", [[[1, 1, 0, 0]] * 2, [[1, 0.7, 1, 0], [0.2, 1, 0, 0]]])
def test_wick_agrees_with_a_mixture_of_basis_states(rows):
    fragments, occupations = random_fragments(np.random.default_rng(1)), np.array(rows, dtype=float)
    shares = np.where(BITS, occupations.ravel(), 1 - occupations.ravel()).prod(axis=1)

    def chances_of(rotation):
        setting = OrbitalSetting(rotation)
        return sum(shares[i] * setting.probabilities(np.eye(4**N)[i]) for i in np.flatnonzero(shares))

    (means, _), (variances, _) = Gaussian.of(np.eye(N), occupations).moments(fragments)
    assert np.allclose(np.transpose([means, variances]), list(dense_moments(fragments, chances_of)))


def test_a_complex_open_shell_state_agrees_with_its_circuits():
    rng, up, down = np.random.default_rng(2), spin_strings(N, 2), spin_strings(N, 1)
    amplitudes = rng.normal(size=(6, 4)) + 1j * rng.normal(size=(6, 4))
    amplitudes /= np.linalg.norm(amplitudes)
    vector, fragments = np.zeros(4**N, dtype=complex), random_fragments(rng)
    vector[up.bits[:, None] + (down.bits << N)] = amplitudes
    found = Correlated(SectorState.of(amplitudes, up, down)).about_centre(fragments, np.zeros(3), 0.0)[:2]
    expected = dense_moments(fragments, lambda rotation: OrbitalSetting(rotation).probabilities(vector))
    assert np.allclose(np.transpose(found), list(expected))


@pytest.mark.parametrize("electrons", [(2, 2), (2, 1)])
@pytest.mark.parametrize("reference", ["hartree_fock", "ci"])
@pytest.mark.parametrize("targets", [1, 2])
def test_the_gradient_of_the_whole_cost(reference, electrons, targets):
    rng = np.random.default_rng(3)
    problem = Problem(with_electrons(sl.molecule("H4"), electrons), reference, True, 0.2)
    space, rotations = problem.space, random_fragments(rng).rotations
    point = [random_fragments(rng)._replace(rotations=rotations) for _ in range(targets)]
    constraint = search._Constraint(space, space.blocks(problem.members[0]), rng.normal(size=10))
    cost = search._Lagrangian(space, [constraint] * targets, problem.model, 0.01)
    cost = cost.repriced([random_fragments(rng) for _ in range(targets)])
    gradient = cost(point)[1]
    for part, target in product(range(4), range(targets)):
        steps, turn = [own.zeros() for own in point], rng.normal(size=(3, N, N))
        steps[target if part else 0][part][:] = (turn - turn.mT, *random_fragments(rng)[1:])[part]
        step = np.concatenate([own.flat() for own in steps])
        ahead, behind = (cost(search._move(point, size * step))[0] for size in (1e-6, -1e-6))
        assert (ahead - behind) / 2e-6 == pytest.approx(gradient @ step, rel=1e-5)


@pytest.mark.parametrize("part", range(3))
def test_the_bound_on_a_residual_is_above_its_norm(part):
    """One fragment is diagonal in its own orbitals, so its norm is its largest value."""
    fragment, space = random_fragments(np.random.default_rng(4), 1), PairSpace(N)
    for other in {0, 1, 2} - {part}:
        fragment[1 + other][:] = 0
    norm = max(abs(next(dense_moments(fragment, lambda _, row=row: row))[0]) for row in np.eye(4**N))
    assert norm - 1e-12 <= space.norm_bound(space.missing(fragment, (0, 0, 0))) < 10 * norm
