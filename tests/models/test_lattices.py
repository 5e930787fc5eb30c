"""Lattice models against their exact solutions."""

import numpy as np
import pytest

import shadowlab as sl
from shadowlab.models.encodings import ENCODINGS


@pytest.mark.parametrize("field", [0.3, 1.0, 2.0])
def test_ising_ring_is_free_fermions(field):
    momenta = np.pi * (2 * np.arange(10) + 1) / 10
    exact = -np.sqrt(1 + field**2 - 2 * field * np.cos(momenta)).sum()
    assert sl.ground_energy(sl.ising(10, field=field, periodic=True)) == pytest.approx(exact, abs=1e-9)


def test_heisenberg_ring_of_six():
    assert sl.ground_energy(sl.heisenberg(6, periodic=True)) == pytest.approx(-2 * (2 + np.sqrt(13)))


def test_xx_chain_is_free_fermions():
    levels = 2 * np.cos(np.pi * np.arange(1, 10) / 10)
    H = sl.heisenberg(9, coupling=0.5, anisotropy=0, field=0.4)
    assert sl.ground_energy(H) == pytest.approx(np.minimum(levels + 0.8, 0).sum() - 9 * 0.4)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_hubbard_fills_the_lowest_levels_without_interaction(encoding):
    levels = -2 * np.cos(np.pi * np.arange(1, 5) / 5)
    H = sl.hubbard(4, interaction=0, electrons=(3, 1), encoding=encoding)
    assert sl.ground_energy(H) == pytest.approx(levels[:3].sum() + levels[0])


@pytest.mark.parametrize(
    ("sites", "periodic", "bonds"),
    [(1, True, 0), (2, True, 1), (5, True, 5), ((3, 4), False, 17), ((2, 3), True, 9)],
)
def test_number_of_bonds(sites, periodic, bonds):
    assert sl.ising(sites, field=0, periodic=periodic).coeffs.tolist() == [-1] * bonds


def test_more_than_64_sites():
    assert sl.ising(130, field=0).labels == ["I" * (128 - q) + "ZZ" + "I" * q for q in range(129)]


@pytest.mark.parametrize(
    ("model", "sites", "options", "message"),
    [
        (sl.ising, 0, {}, "sites must be at least 1"),
        (sl.ising, (), {}, "at least 1"),
        (sl.ising, (10**6, 10**6), {}, "at most 10,000"),
        (sl.ising, 3, {"field": np.nan}, "field must be finite"),
        (sl.heisenberg, 3, {"periodic": "no"}, "periodic"),
        (sl.hubbard, 2, {"electrons": 5}, "electrons must be at most 4"),
        (sl.hubbard, 2, {"electrons": (1, 1, 1)}, "pair"),
    ],
)
def test_bad_input(model, sites, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(sites, **options)
