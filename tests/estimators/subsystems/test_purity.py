from dataclasses import replace

import numpy as np
import pytest
from helpers import random_vector
from qiskit.quantum_info import Statevector, partial_trace
from scipy.stats import binom

import shadowlab as sl
from shadowlab.measurement.calibration import Calibration

STATE = random_vector(np.random.default_rng(1), 3)


def exact_purity(state, qubits):
    state = Statevector(state)
    return partial_trace(state, [q for q in range(state.num_qubits) if q not in qubits]).purity().real


def check(results, truth):
    values, count = np.array([result.value for result in results]), len(results)
    assert abs(values.mean() - truth) < 4 * values.std() / count**0.5
    covered = sum(low <= truth <= high for low, high in (result.interval() for result in results))
    assert binom.ppf(1e-3, count, 0.92) <= covered <= binom.isf(1e-3, count, 0.98)
    spread = ((values - truth) ** 2).std() / count**0.5
    assert abs(np.mean([result.stderr**2 for result in results]) - values.var()) < 4 * spread


@pytest.mark.parametrize("method", ["shadows", "sic_povm"])
@pytest.mark.parametrize("qubits", [(1,), (2, 0), (0, 1, 2)])
def test_purity_is_unbiased_and_its_intervals_cover(method, qubits):
    plan, rng = sl.plan("ZZZ", 1500, method, seed=1), np.random.default_rng(2)
    check(
        [sl.purity(sl.measure(plan, STATE, seed=rng), qubits) for _ in range(300)],
        exact_purity(STATE, qubits),
    )


def test_misreadings_are_undone_and_the_calibration_counts():
    plan, rng, results = sl.plan("ZZZ", 3000, "shadows", seed=1), np.random.default_rng(3), []
    rates, places = np.array([[0.02, 0.08, 0.05], [0.1, 0.04, 0.07]]), np.arange(3, dtype=np.uint64)
    for _ in range(200):
        data = sl.measure(plan, STATE, seed=rng)
        bits = data.outcomes >> places & 1
        bits ^= rng.random(bits.shape) < np.where(bits, rates[1], rates[0])
        known = Calibration(
            places, np.full(2, 1000), rng.binomial(1000, rates), np.tile(places, (len(plan.counts), 1))
        )
        results.append(
            sl.purity(replace(data, outcomes=(bits @ 2**places)[:, None], calibration=known), [0, 2])
        )
    check(results, exact_purity(STATE, (0, 2)))
    assert min(sl.reduced_fidelities(results[0], 1, STATE).values()) > 0.99


def test_recorded_shadows_agree_with_pennylane(tmp_path):
    import pennylane as qml

    @qml.set_shots(20_000)
    @qml.qnode(qml.device("default.qubit", wires=3, seed=1))
    def circuit():
        qml.RY(1.0, 0)
        qml.CNOT([0, 1])
        qml.RX(0.4, 2)
        return qml.classical_shadow(wires=range(3), seed=1)

    bits, recipes = circuit()
    data, peer = sl.shadow_from_arrays(bits, recipes), qml.ClassicalShadow(bits, recipes)
    (path := tmp_path / "subsystems.txt").write_text("3\n1 0\n2 1 2\n")
    entropies, truth = sl.renyi_entropy(data, path), -np.log2(np.cos(0.5) ** 4 + np.sin(0.5) ** 4)
    assert list(entropies) == [(0,), (1, 2)]
    for qubits, entropy in entropies.items():
        assert abs(entropy.value - truth) < 4 * entropy.stderr
        assert abs(entropy.value - peer.entropy(list(qubits), alpha=2, base=2)) < 4 * entropy.stderr
    expected = np.zeros(4)
    expected[[0, 3]] = np.cos(0.5) ** 2, np.sin(0.5) ** 2
    assert np.allclose(
        sl.reduced_states(data, [(0, 1)])[0, 1].probabilities(), expected, atol=4 * (9 / 4 / 20_000) ** 0.5
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4\n1 0", "for 4 qubits"),
        ("3\n2 0", "line 2.*size"),
        ("3\n1 3", "from 0 to 2"),
        ("3\n2 1 1", "different"),
    ],
)
def test_a_bad_list_of_subsystems_names_its_line(tmp_path, text, cause):
    (path := tmp_path / "subsystems.txt").write_text(text)
    with pytest.raises(sl.FileFormatError, match=cause):
        sl.purity(sl.measure(sl.plan("ZZZ", 100, "shadows"), STATE), path)


def test_shots_that_cannot_serve_are_refused():
    with pytest.raises(ValueError, match=r"Too few shots read X on the qubits \(1,\)"):
        sl.purity(sl.measure(sl.plan("ZZZ", 100, "ldf"), STATE), [1])
    with pytest.raises(ValueError, match="needs Pauli bases"):
        sl.purity(sl.measure(sl.plan(sl.hubbard(1), 100, "basis_rotation"), [1, 0, 0, 0]), [1])
