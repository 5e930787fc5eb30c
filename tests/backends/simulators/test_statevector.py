import numba
import numpy as np
import pytest
from helpers import random_cliffords, random_hamiltonian, random_labels, random_vector
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy.stats import chisquare

import shadowlab as sl
from shadowlab.backends.simulators.sampling import sample
from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.states.state import as_state


def random_settings(kind, rng, count, width):
    if kind == "pauli":
        return PauliSettings.from_labels(random_labels(rng, count, width, "XYZ"))
    return random_cliffords(rng, count, width)


@pytest.mark.parametrize("kind", ["pauli", "clifford"])
def test_each_shot_is_the_inverse_of_the_cumulative_distribution(kind):
    rng = np.random.default_rng(1)
    settings, state, counts = (
        random_settings(kind, rng, 12, 5),
        random_vector(rng, 5),
        rng.choice([0, 1, 300], 12),
    )
    twin = np.random.default_rng(2)
    expected = [
        np.searchsorted(np.cumsum(setting.probabilities(state)), twin.random(count))
        for setting, count in zip(settings, counts, strict=True)
    ]
    assert np.array_equal(
        sample(settings, counts, as_state(state, 5), np.random.default_rng(2))[:, 0], np.concatenate(expected)
    )


@pytest.mark.parametrize("kind", ["pauli", "clifford"])
def test_histograms_agree_with_aer_on_a_state_with_no_symmetry(kind):
    rng = np.random.default_rng(3)
    settings, state, shots = random_settings(kind, rng, 5, 4), random_vector(rng, 4), 50_000
    data = sl.measure(sl.Plan(sl.Hamiltonian("ZZZZ"), settings, [shots] * 5), state, seed=1)
    for k, setting in enumerate(settings):
        circuit = QuantumCircuit(4)
        circuit.initialize(state)
        circuit.compose(setting.circuit(), inplace=True)
        circuit.save_probabilities()
        expected = AerSimulator().run(circuit).result().data()["probabilities"]
        seen = [data.get_counts(k).get(f"{outcome:04b}", 0) for outcome in range(16)]
        assert chisquare(seen, shots * expected).pvalue > 1e-4


def test_threads_do_not_change_seeded_shots(monkeypatch):
    rng = np.random.default_rng(4)
    plan = sl.Plan(random_hamiltonian(rng, 5, 14), random_settings("pauli", rng, 200, 14), [2] * 200)
    state, outcomes = random_vector(rng, 14), []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        outcomes.append(sl.measure(plan, state, seed=1).outcomes)
    assert np.array_equal(*outcomes)
