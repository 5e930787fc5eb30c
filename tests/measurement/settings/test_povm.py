"""POVM parameters, effects and circuits."""

from functools import reduce

import numpy as np
import pytest
from helpers import random_vector
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

import shadowlab as sl
from shadowlab.measurement.settings.effects import PAULIS, effects, isometries, parameters_of, sic_parameters
from shadowlab.measurement.settings.povm import PovmSetting, PovmSettings, outcome_digits


def matrices(parameters):
    return np.einsum("...ma,aij->...mij", effects(parameters), PAULIS)


def born_rule(parameters, state):
    """tr(ρ Π) for each outcome of the circuit, from Kronecker products of the effects."""
    width, each = len(parameters), matrices(parameters)
    digits = outcome_digits(np.arange(4**width, dtype=np.uint64)[:, None], width)
    products = [reduce(np.kron, each[np.arange(width), row][::-1]) for row in digits]
    return np.array([np.vdot(state, product @ state).real for product in products])


def test_any_parameters_give_rank_one_effects_that_add_up_to_one():
    each = matrices(np.random.default_rng(1).random((50, 8)))
    assert np.allclose(each.sum(axis=1), np.eye(2))
    values = np.linalg.eigvalsh(each)
    assert np.allclose(values[..., 0], 0) and (values[..., 1] > 0).all()


def test_every_rank_one_povm_has_parameters():
    rng = np.random.default_rng(2)
    for _ in range(50):
        bras = np.linalg.qr(rng.normal(size=(4, 2)) + 1j * rng.normal(size=(4, 2)))[0]
        parameters = parameters_of(bras)
        assert ((parameters >= 0) & (parameters <= 1)).all()
        assert np.allclose(matrices(parameters), np.einsum("mi,mj->mij", bras.conj(), bras))


@pytest.mark.parametrize("which", [1, 2])
def test_the_starting_points_are_symmetric_and_inside_the_margin(which):
    projectors = 2 * matrices(sic_parameters(which))
    assert np.allclose(np.einsum("mij,nji->mn", projectors, projectors), (2 * np.eye(4) + 1) / 3)
    assert (abs(sic_parameters(which) - 0.5) < 0.45).all()


def test_sic_1_has_the_kets_of_appendix_c():
    kets = np.array([[3**0.5, 0]] + [[1, 2**0.5 * np.exp(2j * np.pi * k / 3)] for k in range(3)]) / 6**0.5
    assert np.allclose(isometries(sic_parameters(1)), kets.conj())


def test_the_circuit_on_aer_gives_the_distribution_of_the_effects():
    rng = np.random.default_rng(3)
    parameters, state = np.array([rng.random(8), sic_parameters(1), sic_parameters(2)]), random_vector(rng, 3)
    circuit = QuantumCircuit(6)
    circuit.initialize(state, range(3))
    circuit.compose(PovmSetting(parameters).circuit(), inplace=True)
    circuit.save_probabilities()
    on_aer = AerSimulator().run(circuit).result().data()["probabilities"]
    assert np.allclose(on_aer, born_rule(parameters, state), atol=1e-12)
    assert circuit.count_ops()["cx"] == PovmSettings(parameters[None]).two_qubit_gates[0] == 6


def test_the_circuit_is_right_at_degenerate_angles_too():
    rng = np.random.default_rng(4)
    for parameters in [*rng.integers(0, 5, (150, 1, 8)) / 4, *rng.random((30, 1, 8))]:
        state = random_vector(rng, 1)
        assert np.allclose(
            PovmSetting(parameters).probabilities(state), born_rule(parameters, state), atol=1e-7
        )


def test_settings_merge_and_survive_a_file(tmp_path):
    one, two = PovmSettings.product(1, 2), PovmSettings.product(2, 2)
    plan = sl.Plan.merged(sl.Hamiltonian("XZ"), one.concatenate(two).concatenate(one), estimator="povm")
    assert plan.counts.tolist() == [2, 1] and list(map(str, plan.settings)) == ["SIC POVM 1", "SIC POVM 2"]
    data = sl.measure(plan, [1, 0, 0, 0], seed=1)
    data.save(tmp_path / "shots")
    loaded = sl.load(tmp_path / "shots")
    assert loaded.plan.settings == plan.settings and sl.estimate(loaded) == sl.estimate(data)


@pytest.mark.parametrize(
    ("povm", "message"),
    [
        (3, "at most 2"),
        ("sic", "whole number"),
        (None, "whole number"),
        (True, "whole number"),
        (np.full((3, 8), 0.3), r"\(2, 8\), not \(3, 8\)"),
        (np.full(8, np.nan), "between 0 and 1"),
        (np.full(8, 1.5), "between 0 and 1"),
        (np.full(8, 0.3j), "real numbers"),
        ([sic_parameters(1), np.zeros(8)], "qubit 1 is not informationally complete"),
    ],
)
def test_a_bad_povm_is_refused(povm, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.plan("ZZ", 10, "sic_povm", povm=povm)
