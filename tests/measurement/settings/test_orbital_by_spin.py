"""Rotations that differ between the spins, and have phases."""

import ffsim
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import shadowlab as sl
from shadowlab.measurement.density.pairings import Pairings
from shadowlab.measurement.settings.absorption import ending, with_tail
from shadowlab.measurement.settings.orbital import OrbitalSettings
from shadowlab.states.preparation import Preparation, spelled_out
from shadowlab.states.state import as_state

RNG = np.random.default_rng(1)
DENSE = OrbitalSettings(np.linalg.qr(RNG.normal(size=(1, 2, 4, 4)))[0], RNG.normal(size=(1, 2, 4)))
PAIRED = Pairings(np.array([[3, 2, 1, 0, 6, 5, 4, 7]]), np.array([[1, 0, 0, 1, 1, 0, 1, 0]]) > 0).settings()
SETTINGS = DENSE.concatenate(PAIRED)


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_circuit_the_sector_and_the_sampler_agree_with_ffsim(setting):
    vector = ffsim.random.random_state_vector(24, seed=2)
    turned = ffsim.apply_orbital_rotation(vector, tuple(setting.orbitals().conj().mT), 4, (2, 1))
    state, expected = (ffsim.qiskit.ffsim_vec_to_qiskit_vec(v, 4, (2, 1)) for v in (vector, turned))
    assert np.allclose(setting.probabilities(state), abs(expected) ** 2)
    assert np.allclose(setting.chances(as_state(state, 8).sectors[0]).ravel(), abs(turned) ** 2)
    shots, chances = 40_000, abs(expected) ** 2
    plan = sl.Plan(sl.Hamiltonian("Z" * 8), OrbitalSettings([setting.rotation], [setting.phases]), [shots])
    seen = np.bincount(sl.measure(plan, state, seed=1).outcomes[:, 0].astype(int), minlength=256)
    assert (abs(seen - shots * chances) <= 4.5 * np.sqrt(shots * chances)).all()


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_last_rotation_absorbs_it(setting):
    circuit = QuantumCircuit(8)
    circuit.h([0, 1, 5])
    circuit.append(ffsim.qiskit.OrbitalRotationJW(4, ffsim.random.random_unitary(4, seed=1)), circuit.qubits)
    cut = with_tail(Preparation(circuit, tuple(range(8))))
    merged = Statevector(cut.circuit.compose(ending(setting, cut.tail))).probabilities()
    assert np.allclose(merged, setting.probabilities(Statevector(spelled_out(circuit))))


def test_a_pairing_pays_only_for_its_swaps():
    # Spin up: a pair inside another, 2 swaps and 2 rotations. Spin down: 1 swap and 1 rotation.
    assert SETTINGS.two_qubit_gates.tolist() == [24, 12]


def test_settings_that_differ_only_in_a_phase_are_distinct(tmp_path):
    both = DENSE.concatenate(OrbitalSettings(DENSE.rotations, -DENSE.phases)).concatenate(DENSE)
    assert both.distinct()[1].tolist() == [0, 1, 0] and len(set(both)) == len(set(map(str, both))) == 2
    sl.Plan(sl.Hamiltonian("Z" * 8), both, [1, 1, 1]).save(tmp_path / "a.plan")
    assert sl.load(tmp_path / "a.plan").settings == both


@pytest.mark.parametrize(
    ("rotations", "phases", "cause"),
    [
        (DENSE.rotations, None, "one for each spin if there are phases"),
        (DENSE.rotations[:, 0], DENSE.phases, "one for each spin if there are phases"),
        (2 * DENSE.rotations, DENSE.phases, "not orthogonal"),
        (DENSE.rotations, DENSE.phases[:, 0], "phases must be"),
        (DENSE.rotations, DENSE.phases * np.nan, "phases must be"),
    ],
)
def test_bad_arrays_are_refused(rotations, phases, cause):
    with pytest.raises(ValueError, match=cause):
        OrbitalSettings(rotations, phases)
