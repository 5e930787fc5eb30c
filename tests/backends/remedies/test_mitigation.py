import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from ansatze import lucj
from helpers import exact_value, random_hamiltonian
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke

import shadowlab as sl
from shadowlab.backends.measure import measurer
from shadowlab.backends.remedies.choice import placed_start
from shadowlab.backends.remedies.schedule import schedule
from shadowlab.lab.cli import main
from shadowlab.mitigation.remedies import REMEDIES
from shadowlab.mitigation.remedy import Corrected, Remedy, Stage

H2, DEVICE = sl.molecule("H2"), FakeManilaV2()
SPINS = sl.ising(3)


def spin_circuit(layers=3):
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, range(3))
    for _ in range(layers):
        circuit.rzz(0.2, [0, 1], [1, 2])
        circuit.rx(0.2, range(3))
    return circuit


def holds(result, truth, confidence=0.999):
    low, high = result.interval(confidence)
    return low <= truth <= high


@cache
def mitigated(method):
    return sl.expectation(H2, lucj(H2), 400_000, method, backend=DEVICE, mitigation="auto", seed=1)


@pytest.mark.parametrize("method", ["orbital", "optimal"])
def test_auto_removes_most_of_the_bias_and_says_what_is_left(method):
    result, truth = mitigated(method), exact_value(H2, lucj(H2))
    assert result.info["remedies"] == [
        "readout",
        "postselection",
        "extrapolation",
        "gaussian_twin",
        "twirling",
    ]
    raw = sl.estimate(result.data, mitigate=False)
    assert not holds(raw, truth) and holds(result, truth) and result.kept < 1 == raw.kept
    assert result.interval()[1] - result.value < (raw.value - truth) / 4
    assert (
        result.interval()[1] - result.value
        >= 1.95 * np.hypot(result.stderr, result.systematic)
        > 1.96 * result.stderr
    )
    assert result.shots == 400_000 == result.data[0].shots + result.info["calibration_shots"]
    assert "systematic" in str(result)


def test_a_run_is_saved_whole_and_analysed_again(tmp_path):
    result = mitigated("orbital")
    result.data[0].save(path := tmp_path / "shots")
    data, steps = sl.load(path), {name: value for name, value, _ in result.info["steps"]}
    assert sl.estimate(data) == result
    for last, names in (
        ("readout", []),
        ("postselection", ["readout"]),
        ("gaussian_twin", ["readout", "postselection"]),
    ):
        assert sl.estimate(data, mitigation=[*names, last]).value == pytest.approx(steps[last])
    assert holds(
        sl.estimate(data, mitigation="readout"), exact_value(H2, lucj(H2))
    )  # by its published errors
    with pytest.raises(ValueError, match="cannot serve clifford_twin"):
        sl.estimate(data, mitigation="clifford_twin")
    stages = data.plan.info["stages"]
    replace(data.plan, stages=replace(stages, rows=stages.rows[:-1])).save(path)
    with pytest.raises(sl.FileFormatError, match="stages"):
        sl.load(path)
    assert len(sl.plot_mitigation(result).axes) == 2


def test_a_job_folder_survives_a_crash_and_costs_what_dry_run_says(tmp_path):
    plan = sl.plan(SPINS, 30_001, "ldf")
    cost = sl.dry_run(plan, spin_circuit(), DEVICE, mitigation="auto")
    first = sl.estimate(
        sl.submit(plan, spin_circuit(), DEVICE, tmp_path, mitigation="auto", seed=1).collect()
    )
    assert cost.shots + cost.calibration_shots == 30_001 == first.shots
    assert cost.calibration_shots == first.info["calibration_shots"]
    (tmp_path / "job-001.npz").unlink()
    assert sl.estimate(sl.resume(tmp_path).collect()) == first
    with pytest.raises(ValueError, match="another plan"):
        sl.submit(plan, spin_circuit(), DEVICE, tmp_path, mitigation="readout")


@pytest.mark.parametrize(
    ("method", "options"),
    [("shadows", {}), ("l1", {}), ("ogm", {}), ("ldf", {"entangling": True}), ("xbm", {}), ("sic_povm", {})],
)
def test_every_kind_of_linear_method(method, options):
    observable, circuit = random_hamiltonian(np.random.default_rng(1), 6, 2), QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    result = sl.expectation(
        observable, circuit, 60_000, method, backend=DEVICE, mitigation="auto", seed=1, **options
    )
    assert holds(result, exact_value(observable, circuit)) and result.shots == 60_000
    assert "extrapolation" in result.info["remedies"] and result.stderr < 0.2


def test_stderr_is_the_scatter_of_the_mitigated_value():
    plan, circuit = sl.plan(SPINS, 20_000, "ldf"), spin_circuit(2)
    remedies = ["readout", "extrapolation", "clifford_twin"]
    results = [
        sl.estimate(sl.measure(plan, circuit, backend=DEVICE, mitigation=remedies, seed=s)) for s in range(60)
    ]
    values = np.array([result.value for result in results])
    assert np.mean([r.stderr**2 for r in results]) == pytest.approx(
        values.var(ddof=1), rel=4 * (2 / 59) ** 0.5
    )
    assert sum(holds(result, exact_value(SPINS, circuit), 0.95) for result in results) >= 51  # 4σ below 57


def aer_with(error):
    model = NoiseModel(basis_gates=["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(error, "cz")
    return AerSimulator(noise_model=model)


def test_twirling_lets_folds_see_a_coherent_error():
    over = QuantumCircuit(2)
    over.rzz(0.1, 0, 1)
    backend, circuit = aer_with(coherent_unitary_error(Operator(over))), spin_circuit(1)
    plain, twirled = (
        sl.expectation(SPINS, circuit, 200_000, "ldf", backend=backend, mitigation=names, seed=1)
        for names in ("extrapolation", "extrapolation twirling")
    )
    plain_off, twirled_off = (
        abs(each.value - exact_value(SPINS, circuit)) / each.stderr for each in (plain, twirled)
    )
    assert twirled_off < 4 < plain_off


@pytest.mark.parametrize("device", [FakeManilaV2, FakeSherbrooke])
def test_a_twin_has_the_states_gates_even_after_a_transpiler(device):
    backend, plan = device(), sl.plan(H2, 2000, "basis_rotation")
    start = placed_start(lucj(H2), plan, backend.target, ("auto",))
    whole, program, *_ = schedule(plan, start, backend.target, ("auto",), np.random.default_rng(1))
    stages, gates = whole.stages, []
    for stage in (0, stages.circuits.index("gaussian_twin")):
        row = np.flatnonzero((stages.rows[:, 0] == stage) & (stages.rows[:, 1] == 1))[0]
        circuit = program.circuits[program.which[row]]
        again = transpile(
            circuit,
            backend,
            optimization_level=3,
            initial_layout=range(backend.num_qubits),
            seed_transpiler=1,
        )
        gates += [sum(item.name in ("cx", "ecr") for item in each.data) for each in (circuit, again)]
    assert len(set(gates)) == 1 and gates[0] > 0


@pytest.mark.parametrize("twin", ["gaussian_twin", "clifford_twin"])
def test_a_twins_exact_value_is_what_its_circuit_gives(twin):
    hamiltonian = sl.molecule("H3")
    circuit = (
        lucj(hamiltonian) if twin == "gaussian_twin" else sl.random_ansatz(hamiltonian, layers=1, seed=1)
    )
    result = sl.expectation(hamiltonian, circuit, 200_000, "ldf", backend="aer", mitigation=twin, seed=1)
    _, _, value, stderr = result.info["stages"][1]
    assert abs(value - result.data[0].plan.info["stages"].exact[1]) < 4 * stderr


def test_a_kept_twin_is_not_used_for_another_observable():
    run = measurer(lucj(H2), backend="aer", mitigation="gaussian_twin", seed=1)
    first, doubled, again = (
        run(sl.plan(observable, 200, "ldf")).plan.info["stages"].exact[1] for observable in (H2, H2 * 2.0, H2)
    )
    assert doubled == pytest.approx(2 * first) and again == first


@pytest.mark.parametrize("method", ["basis_rotation", "ldf"])
def test_a_state_that_breaks_the_molecules_symmetry_is_not_post_selected(method):
    circuit = sl.hartree_fock_state(H2)
    circuit.ry(0.7, 1)
    circuit.cx(1, 2)
    with pytest.warns(RuntimeWarning, match="no shot is discarded"):
        result = sl.expectation(H2, circuit, 200_000, method, backend=DEVICE, mitigation="auto", seed=1)
    assert result.kept == 1 and holds(result, exact_value(H2, circuit))


def test_a_circuit_that_is_too_noisy_says_so():
    backend, circuit = aer_with(depolarizing_error(0.2, 2)), spin_circuit()
    with pytest.warns(RuntimeWarning, match="too noisy"):
        result = sl.expectation(
            SPINS, circuit, 40_000, "ldf", backend=backend, mitigation="extrapolation", seed=1
        )
    assert "too noisy to trust" in str(result) and holds(result, exact_value(SPINS, circuit), 0.95)


def test_an_unmitigated_result_says_what_its_error_bar_leaves_out():
    for backend, noisy in (
        (DEVICE, True),
        (aer_with(depolarizing_error(0.1, 2)), True),
        ("aer", False),
        (None, False),
    ):
        result = sl.expectation(SPINS, spin_circuit(1), 100, "ldf", backend=backend, seed=1)
        assert ("leaves device noise out" in str(result)) == noisy and result.systematic == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mitigation": "zne"}, "remedy"),
        ({"mitigation": ["auto", "readout"]}, "mixture"),
        ({"mitigation": "postselection"}, "electrons are not known"),
        ({"mitigation": "gaussian_twin"}, "gaussian_twin.*does not fit"),
        ({"mitigation": "auto", "calibration_shots": 10}, "leave calibration_shots out"),
        ({"mitigation": "auto", "shots": 10}, "at least 100"),
        ({"noise": {"redout": 0.1}, "method": "optimal"}, "Did you mean 'readout'"),
    ],
)
def test_bad_requests_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        sl.expectation(SPINS, spin_circuit(1), backend=DEVICE, **{"shots": 1000, "method": "ldf"} | options)


def test_a_circuit_with_a_reset_keeps_its_gate_noise():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.reset(0)
    with pytest.warns(RuntimeWarning, match="gate noise stays"):
        assert sl.expectation("Z", circuit, 2000, backend=DEVICE, mitigation="auto", seed=1).info[
            "remedies"
        ] == ["readout"]


def test_the_estimator_precision_assess_and_the_command_line(capsys):
    angle, circuit = Parameter("a"), QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    estimator = sl.Estimator(DEVICE, mitigation="auto", default_shots=50_000, seed=1)
    [found] = estimator.run([(circuit, [["XX"], ["ZI"]], [[0.5], [1.0]])]).result()
    errors = found.data.evs - [np.sin([0.5, 1]), np.cos([0.5, 1])]
    assert (abs(errors) < 4 * np.hypot(found.data.stds, found.metadata["systematic"])).all()
    assert found.metadata["shots"] == 100_000
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = sl.expectation(
            SPINS, spin_circuit(1), precision=0.04, backend=DEVICE, mitigation="auto", seed=1
        )
    assert (
        result.stderr <= 0.04 and result.systematic > 0 and holds(result, exact_value(SPINS, spin_circuit(1)))
    )
    raw, mended = (
        sl.assess(
            SPINS, spin_circuit(1), 50_000, "ldf", repeats=2, backend=DEVICE, mitigation=names, seed=1
        ).metrics
        for names in (None, "auto")
    )
    assert mended["rmse"] < raw["rmse"] / 3 and mended["shots_used"] == 50_000
    arguments = "estimate H2 --state hartree_fock --backend fake_manila --mitigation auto --seed 1 --json"
    assert main(arguments.split()) == 0 and json.loads(capsys.readouterr().out)["systematic"] > 0


@pytest.mark.parametrize(
    ("method", "options"), [("optimal", {}), ("ldf", {"entangling": True}), ("basis_rotation", {})]
)
def test_the_exact_error_under_noise_agrees_with_sampling_on_aer(method, options):
    plan, circuit = sl.plan(H2, 200_000, method, seed=1, **options), lucj(H2)
    predicted = sl.exact_error(plan, circuit, noise=DEVICE)
    aer = AerSimulator.from_backend(DEVICE, noise_model=DEVICE._get_noise_model_from_backend_v2())
    result = sl.estimate(sl.measure(plan, circuit, backend=aer, seed=1))
    assert (
        abs(result.value - exact_value(H2, circuit) - predicted.bias) < 4 * result.stderr < predicted.bias / 3
    )
    assert result.stderr**2 == pytest.approx(predicted.variance, rel=0.05)


def test_plain_rates_are_independent_flips():
    plan, state, rng = sl.plan(H2, 400_000, seed=1), sl.ground_state(H2), np.random.default_rng(1)
    data = sl.measure(plan, state, seed=1)
    flips = ((rng.random((data.shots, 4)) < 0.02) @ 2 ** np.arange(4)).astype(np.uint64)
    result, predicted = (
        sl.estimate(replace(data, outcomes=data.outcomes ^ flips[:, None])),
        sl.exact_error(plan, state, noise=0.02),
    )
    assert abs(result.value - sl.ground_energy(H2) - predicted.bias) < 4 * result.stderr
    assert result.stderr**2 == pytest.approx(predicted.variance, rel=0.03)


def test_a_plan_that_knows_the_noise_is_better_under_it_and_recommend_sees_it():
    hamiltonian = sl.molecule("H2", basis="6-31g")
    state, options = sl.ground_state(hamiltonian), {"reference": "ci", "effort": 0.3, "seed": 1}
    blind, knowing = (
        sl.exact_error(sl.plan(hamiltonian, 10_000, noise=noise, **options), state, noise=0.02)
        for noise in (None, 0.02)
    )
    assert knowing.variance < blind.variance
    advice = sl.recommend(
        H2, methods=["optimal", "basis_rotation"], entangling=True, noise=0.01, progress=False, seed=1
    )
    assert advice.method == "basis_rotation" and advice.benchmark.table.status["optimal"] == "not reached"


def test_a_new_remedy_needs_only_its_class_and_its_line_in_the_list(monkeypatch, tmp_path):
    class Idle(Remedy):
        """Rescales by what the same qubits show with no gates at all, where ZZ is 1."""

        name, needs_exact = "idle", True

        def stages(self, setup):
            return [Stage(self.name, setup.start.state.circuit.copy_empty_like(), exact=1.0)]

        def correct(self, signals, own):
            state, idle = signals.values[0], signals.values[own[0]]
            return Corrected(state / idle, np.array([1 / idle, -state / idle**2]), 0.0)

    monkeypatch.setitem(REMEDIES, "idle", Idle())
    misreading = NoiseModel()
    misreading.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    backend = AerSimulator(noise_model=misreading)
    result = sl.expectation("ZZ", sl.ghz_state(2), 20_000, backend=backend, mitigation="idle", seed=1)
    assert result.info["remedies"] == ["idle"] and abs(result.value - 1) < 4 * result.stderr < 0.1
    sl.save(result.data, tmp_path / "idle.shots")
    assert sl.estimate(sl.load(tmp_path / "idle.shots")) == result
    monkeypatch.delitem(REMEDIES, "idle")
    with pytest.raises(ValueError, match="upgrade shadowlab"):
        sl.estimate(result.data)
