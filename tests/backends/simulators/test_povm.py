"""The built-in POVM sampler."""

import numba
import numpy as np
from helpers import random_vector
from scipy.stats import chisquare

from shadowlab.backends.simulators import povm as povm_simulator
from shadowlab.backends.simulators.povm import sample_povm
from shadowlab.measurement.settings.effects import isometries
from shadowlab.measurement.settings.povm import PovmSettings, outcome_digits
from shadowlab.operators import kernels


def one_shot(state, bras, uniforms):
    digits = []
    for bra, uniform in zip(bras[::-1], uniforms[::-1], strict=True):
        branches = bra @ state.reshape(2, -1)
        chances = np.cumsum((abs(branches) ** 2).sum(axis=1))
        digits.append(np.searchsorted(chances, uniform * chances[-1]))
        state = branches[digits[-1]]
    return digits[::-1]


def test_it_agrees_with_its_slow_twin_in_batches_and_threads(monkeypatch):
    monkeypatch.setattr(povm_simulator, "_BATCH", 70)
    monkeypatch.setattr(kernels, "_WORTH_A_THREAD", 0)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    rng = np.random.default_rng(1)
    settings, state, counts = (
        PovmSettings(rng.random((3, 5, 8))),
        random_vector(rng, 5),
        np.array([200, 0, 90]),
    )
    fast = outcome_digits(sample_povm(settings, counts, state, np.random.default_rng(2)), 5)
    bras, uniforms = (
        isometries(settings.parameters).repeat(counts, axis=0),
        np.random.default_rng(2).random((290, 5)),
    )
    assert fast.tolist() == [one_shot(state, *pair) for pair in zip(bras, uniforms, strict=True)]


def test_its_outcomes_follow_the_circuit():
    rng = np.random.default_rng(3)
    settings, state = PovmSettings(0.2 + 0.6 * rng.random((1, 2, 8))), random_vector(rng, 2)
    seen = np.bincount(sample_povm(settings, np.array([200_000]), state, rng)[:, 0].astype(int), minlength=16)
    assert chisquare(seen, 200_000 * settings[0].probabilities(state)).pvalue > 1e-4


def test_twenty_qubits_need_no_room_for_ancillas():
    state = np.zeros(2**20, dtype=complex)
    state[0x55555] = 1
    shots = sample_povm(PovmSettings.product(1, 20), np.array([50]), state, np.random.default_rng(4))
    assert (outcome_digits(shots, 20) == 0).any(axis=0).tolist() == [False, True] * 10
