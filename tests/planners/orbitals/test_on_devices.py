"""Orbital rotations wherever the other methods work."""

import warnings

import ffsim
import numpy as np
import pytest
from ansatze import lucj
from helpers import exact_value
from qiskit import QuantumCircuit, qasm3
from qiskit.primitives import StatevectorSampler

import shadowlab as sl
from shadowlab.lab.sweeps.grid import read_sweep
from shadowlab.measurement.calibration import Calibration

H = sl.molecule("H2")
CIRCUIT = sl.random_ansatz(H, layers=1, seed=1)
TRUTH = exact_value(H, CIRCUIT)


def ending_in_a_rotation(slater=False):
    circuit = QuantumCircuit(6)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(3, (2, 1)), circuit.qubits)
    if slater:
        circuit.append(
            ffsim.qiskit.OrbitalRotationJW(3, ffsim.random.random_unitary(3, seed=1)), circuit.qubits
        )
    else:
        layer = ffsim.random.random_ucj_op_spin_balanced(3, with_final_orbital_rotation=True, seed=1)
        circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(layer), circuit.qubits)
    return circuit


@pytest.mark.parametrize("method", ["orbital", "basis_rotation"])
def test_aer_and_a_job_folder(method, tmp_path):
    plan = sl.plan(H, 20_000, method, seed=1)
    sl.submit(plan, CIRCUIT, "aer", tmp_path, seed=1)
    result = sl.estimate(sl.resume(tmp_path).collect())
    assert abs(result.value - TRUTH) < 4 * sl.exact_error(plan, CIRCUIT).rmse and result.kept == 1
    assert "noise" not in str(result)
    with pytest.warns(RuntimeWarning, match="outside the plan's sector"):
        sl.estimate(sl.measure(plan, sl.ghz_state(4), backend="aer", seed=1))


@pytest.mark.parametrize("slater", [False, True])
def test_a_last_ffsim_rotation_absorbs_the_setting(slater):
    hamiltonian, circuit = sl.molecule("H3"), ending_in_a_rotation(slater)
    plan, bare = sl.plan(hamiltonian, 40_000, "basis_rotation"), sl.plan(hamiltonian, 100, "ldf")
    assert (
        sl.dry_run(plan, circuit, "aer").two_qubit_gates <= sl.dry_run(bare, circuit, "aer").two_qubit_gates
    )
    for backend in (None, "aer"):
        result = sl.estimate(sl.measure(plan, circuit, backend=backend, seed=1))
        assert abs(result.value - exact_value(hamiltonian, circuit)) < 4 * result.stderr
    job = sl.Estimator("aer", "basis_rotation", default_shots=40_000, seed=1).run([(circuit, hamiltonian)])
    assert abs(job.result()[0].data.evs - exact_value(hamiltonian, circuit)) < 4 * job.result()[0].data.stds


def test_it_adds_no_gate_after_routing_either():
    hamiltonian = sl.molecule("H4")
    plans = sl.plan(hamiltonian, 1000, "basis_rotation"), sl.plan(hamiltonian, 1000, "ldf")
    ours, bare = (sl.dry_run(plan, lucj(hamiltonian), "fake_kingston").two_qubit_gates for plan in plans)
    assert ours <= bare <= 96


def test_exported_circuits_give_the_energy(tmp_path):
    hamiltonian, circuit = sl.molecule("H3"), ending_in_a_rotation()
    sl.export_qasm(plan := sl.plan(hamiltonian, 20_000, "basis_rotation"), tmp_path, circuit)
    sampler = StatevectorSampler(seed=np.random.default_rng(1))
    pubs = [
        (qasm3.load(path), None, int(n))
        for path, n in zip(sorted(tmp_path.glob("*.qasm")), plan.counts, strict=True)
    ]
    counts = [item.data.outcome.get_counts() for item in sampler.run(pubs).result()]
    result = sl.estimate(sl.import_counts(plan, counts))
    assert abs(result.value - exact_value(hamiltonian, circuit)) < 4 * result.stderr


@pytest.mark.parametrize("postselect", [True, False])
def test_readout_mitigation_is_unbiased_and_its_error_bar_counts_the_calibration(postselect):
    plan, rng = sl.plan(H, 4000, "basis_rotation", postselect=postselect), np.random.default_rng(1)
    state = sl.ground_state(H)
    rates, results = np.array([[0.03, 0.08, 0.05, 0.02], [0.1, 0.04, 0.07, 0.09]]), []
    for _ in range(300):
        bits = sl.measure(plan, state, seed=rng).outcomes >> np.arange(4, dtype=np.uint64) & 1
        bits ^= rng.random(bits.shape) < np.where(bits, rates[1], rates[0])
        calibration = Calibration(
            np.arange(4),
            np.full(2, 300),
            rng.binomial(300, rates),
            np.tile(np.arange(4), (len(plan.counts), 1)),
        )
        results.append(
            sl.estimate(
                sl.Shots(plan, (bits @ 2 ** np.arange(4, dtype=np.uint64))[:, None], plan.counts, calibration)
            )
        )
    errors = np.array([result.value for result in results]) - sl.ground_energy(H)
    assert abs(errors.mean()) < 4 * errors.std() / 300**0.5
    assert np.mean([result.stderr**2 for result in results]) == pytest.approx(
        errors.var(), rel=4 * (2 / 300) ** 0.5
    )


def test_the_estimator_drops_into_a_qiskit_nature_vqe():
    from qiskit_algorithms import VQE
    from qiskit_algorithms.optimizers import COBYLA
    from qiskit_nature.second_q.algorithms import GroundStateEigensolver
    from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
    from qiskit_nature.second_q.drivers import PySCFDriver
    from qiskit_nature.second_q.mappers import JordanWignerMapper

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        problem, mapper = PySCFDriver(atom="H 0 0 0; H 0 0 0.735").run(), JordanWignerMapper()
        ansatz = UCCSD(2, (1, 1), mapper, initial_state=HartreeFock(2, (1, 1), mapper))
        estimator = sl.Estimator(method="orbital", default_shots=200_000, seed=1)
        vqe = VQE(estimator, ansatz, COBYLA(maxiter=40, rhobeg=0.2), initial_point=np.zeros(3))
        result = GroundStateEigensolver(mapper, vqe).solve(problem)
    assert result.total_energies[0] == pytest.approx(-1.137306, abs=0.005)  # Hartree-Fock is 0.02 above
    assert result.num_particles[0] == pytest.approx(2) and abs(result.total_angular_momentum[0]) < 0.02


def test_the_estimator_refuses_another_encoding():
    with pytest.raises(ValueError, match="method='optimal'"):
        sl.Estimator(method="orbital").run([(CIRCUIT, sl.molecule("H2", encoding="bk").to_qiskit())]).result()


def test_a_sweep_leaves_out_what_cannot_run(tmp_path):
    path = tmp_path / "sweep.toml"
    text = 'molecules = ["H2"]\nshots = [100, 200]\nmethods = [{name = "orbital", reference = "ci"}, "ldf"]\n'
    path.write_text(text + 'encodings = ["jw", "bk"]')
    sweep = read_sweep(path)
    assert len(sweep.points) == 6 and sweep.left_out == (
        "Left out 2 points of orbital on H2: its encoding is 'bk'",
    )
    path.write_text(text.replace(', "ldf"', "") + 'encodings = ["bk"]')
    with pytest.raises(ValueError, match="No point can run"):
        read_sweep(path)


def test_recommend_knows_them():
    options = {"methods": ["shadow_grouping", "basis_rotation", "orbital"], "progress": False, "seed": 1}
    assert (
        sl.recommend(sl.molecule("H2", basis="6-31g"), entangling=True, regime="D", **options).method
        == "orbital"
    )
    table = sl.benchmark(H, "guess", **options).table
    assert table.source["orbital"] == "modelled" and np.isfinite(table.shots).all()
