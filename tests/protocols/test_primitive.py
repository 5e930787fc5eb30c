import copy
import pickle

import numpy as np
import pytest
from mock_devices import Remote, line_device
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import NFT
from scipy.stats import chi2

import shadowlab as sl
from shadowlab.protocols import pub_runs

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
ANSATZ = efficient_su2(3, reps=1, entanglement="full")
FIRST = SparsePauliOp(["ZZI", "XIY", "IYY", "III"], [1.0, -0.5, 0.25, 2.0])
SECOND = SparsePauliOp(["ZZI", "XXX"], [-0.3, 0.8])


def values(*shape):
    return np.random.default_rng(1).uniform(0, 6, (*shape, ANSATZ.num_parameters))


def assert_matches_qiskit(estimator, pub, precision, exact_pub=None):
    [ours] = estimator.run([pub], precision=precision).result()
    [exact] = StatevectorEstimator().run([exact_pub or pub]).result()
    assert ours.data.shape == ours.data.evs.shape == ours.data.stds.shape == exact.data.evs.shape
    assert (ours.data.stds <= precision).all()
    assert (abs(ours.data.evs - exact.data.evs) <= 4 * ours.data.stds + 1e-9).all()
    return ours


@pytest.mark.parametrize(
    ("observables", "shape"),
    [
        (FIRST, ()),
        ([FIRST], ()),
        (FIRST, (2, 2)),
        ([FIRST, SECOND], (2,)),
        ([[FIRST], [SECOND], ["III"]], (2,)),
    ],
)
@pytest.mark.parametrize("backend", [None, "aer"])
def test_broadcasting_is_qiskits(observables, shape, backend):
    estimator = sl.Estimator(backend, seed=1)
    assert isinstance(estimator, BaseEstimatorV2)
    assert_matches_qiskit(estimator, (ANSATZ, observables, values(*shape)), 0.05)


@pytest.mark.parametrize(
    ("method", "options"), [("optimal", {"entangling": True}), ("lbcs", {}), ("xbm", {}), ("sic_povm", {})]
)
def test_a_sweep_on_a_routed_device_with_each_kind_of_setting(method, options):
    estimator = sl.Estimator(line_device(6), method, seed=1, **options)
    assert_matches_qiskit(estimator, (ANSATZ, [[FIRST], [SECOND]], values(2)), 0.08)


@pytest.mark.parametrize(
    ("width", "backend"), [(3, None), (3, "device"), (40, None), (40, "device"), (40, "aer")]
)
def test_transpiled_circuits_take_observables_with_the_layout_applied(width, backend):
    device = line_device(width)
    circuit = transpile(ANSATZ, device, initial_layout=[2, 0, 1], seed_transpiler=1)
    estimator = sl.Estimator(device if backend == "device" else backend, "sorted_insertion", seed=1)
    pub = circuit, FIRST.apply_layout(circuit.layout), values()
    assert_matches_qiskit(estimator, pub, 0.03, (ANSATZ, FIRST, values()))


def test_projectors_and_parameters_by_name():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("b"), 0)
    circuit.rx(Parameter("a"), 1)
    pub = circuit, SparseObservable("1+"), {"b": 1.0, "a": 2.0}
    [result] = sl.Estimator(seed=1).run([pub], precision=0.01).result()
    assert abs(result.data.evs - np.sin(1) ** 2 * (1 + np.sin(1)) / 2) < 4 * result.data.stds


def test_precision_is_in_the_observables_units_and_a_pubs_own_comes_first():
    plus = QuantumCircuit(1)
    plus.h(0)
    plus.measure_all()
    coarse, fine, constant = (
        sl.Estimator(seed=1).run(
            [(plus, {"Z": 100}, None, 4), (plus, {"Z": 100}), (plus, {"I": 3})], precision=1
        )
    ).result()
    assert 10_000 <= fine.metadata["shots"] < 11_500 and 0.93 < fine.data.stds <= 1
    assert coarse.metadata["target_precision"] == 4 and coarse.metadata["shots"] < 1000
    assert (constant.data.evs, constant.data.stds, constant.metadata["shots"]) == (3, 0, 0)


@pytest.mark.parametrize("method", ["optimal", "l1"])
def test_stds_match_the_scatter(method):
    runs = 150
    pub = ANSATZ.assign_parameters(values()), FIRST
    results = sl.Estimator(method=method, seed=1).run([pub] * runs, precision=0.05).result()
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    scatter = sum(((item.data.evs - exact) / item.data.stds) ** 2 for item in results)
    assert chi2.ppf(1e-4, runs) < scatter < chi2.isf(1e-4, runs)


def test_observables_share_shots_and_the_metadata_counts_them_once(tmp_path):
    remote, circuit = Remote(tmp_path), ANSATZ.assign_parameters(values())
    labels = ["ZII", "IZI", "IIZ", "ZZI", "IZZ", "ZZZ"]
    [together] = sl.Estimator(remote, seed=1).run([(circuit, labels)], precision=0.05).result()
    apart = sl.Estimator(seed=1).run([(circuit, label) for label in labels], precision=0.05).result()
    assert together.metadata["shots"] == remote.shots < sum(item.metadata["shots"] for item in apart) / 4


def test_plans_and_transpiling_are_reused_but_shots_are_not(monkeypatch):
    placed, place = [], pub_runs.place
    monkeypatch.setattr(pub_runs, "place", lambda *given: placed.append(1) or place(*given))
    estimator, circuit = sl.Estimator(line_device(3), default_shots=300, seed=1), ANSATZ.copy()
    first, second = (estimator.run([(circuit, FIRST, values())]).result()[0] for _ in range(2))
    assert (first.metadata["plans_made"], second.metadata["plans_made"], len(placed)) == (1, 0, 1)
    assert first.data.evs != second.data.evs and first.metadata["shots"] == 300
    circuit.x(0)
    estimator.run([(circuit, FIRST, values())]).result()
    assert len(placed) == 2


def test_a_seed_repeats_a_sequence_of_calls():
    def calls():
        estimator = sl.Estimator(seed=3)
        jobs = [estimator.run([(ANSATZ, FIRST, values())], precision=0.1) for _ in range(3)]
        return [float(job.result()[0].data.evs) for job in jobs]

    assert calls() == calls()


def test_qiskits_vqe_finds_the_energy_of_hydrogen():
    hamiltonian = sl.molecule("H2")
    ansatz = QuantumCircuit(4)
    ansatz.ry(Parameter("double"), 1)
    ansatz.cx(1, [0, 2, 3])
    ansatz.x([0, 2])
    vqe = VQE(sl.Estimator(default_precision=1e-3, seed=1), ansatz, NFT(maxiter=3), initial_point=[1.0])
    found = vqe.compute_minimum_eigenvalue(hamiltonian.to_qiskit(), aux_operators=[SparsePauliOp("ZZZZ")])
    reached = StatevectorEstimator().run([(ansatz, hamiltonian.to_qiskit(), found.optimal_point)]).result()
    assert reached[0].data.evs == pytest.approx(-1.137306036, abs=1e-4)
    assert found.eigenvalue == pytest.approx(-1.137306036, abs=4e-3)
    assert found.aux_operators_evaluated[0][0] == pytest.approx(1)


def test_qiskits_gradients_take_it():
    pub = [ANSATZ], [FIRST], [values()]
    ours, exact = (
        ParamShiftEstimatorGradient(estimator).run(*pub).result().gradients[0]
        for estimator in (sl.Estimator(default_precision=0.01, seed=1), StatevectorEstimator())
    )
    assert abs(ours - exact).max() < 4 * 0.01 / 2**0.5  # half the difference of two values


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
@pytest.mark.parametrize("backend", [None, "aer"])
def test_copies_stand_alone_and_repeat_only_a_seed(clone, backend):
    def evs(estimator):
        return estimator.run([(ANSATZ, FIRST, values(4))]).result()[0].data.evs.tolist()

    seeded, unseeded = (sl.Estimator(backend, "ldf", default_shots=500, seed=seed) for seed in (1, None))
    evs(seeded)
    twin = clone(seeded)
    assert evs(twin) == evs(seeded) and evs(clone(unseeded)) != evs(clone(unseeded))
    twin.default_shots = 7
    assert (twin.options.default_shots, seeded.default_shots) == (7, 500)


def test_a_job_can_be_pickled():
    job = sl.Estimator(seed=1).run([(ANSATZ, FIRST, values())], precision=0.1)
    assert pickle.loads(pickle.dumps(job)).result()[0].data.evs == job.result()[0].data.evs


def test_options_are_set_as_on_qiskits_estimators():
    def result(estimator):
        return estimator.run([(ANSATZ, FIRST, values())]).result()[0]

    options = {"default_precision": 0.1, "seed_simulator": 4, "abelian_grouping": True}
    given, later = sl.Estimator(backend=None, options=options), sl.Estimator()
    later.options.default_precision, later.options.seed_simulator = 0.1, 4
    assert result(given).data.evs == result(later).data.evs and later.default_precision == 0.1
    later.options.update(default_shots=123)
    assert result(later).metadata["shots"] == 123


def test_bad_input_is_refused_at_once():
    for options, message in [
        ({"method": "adaptive", "estimator": "bayesian"}, "has its own estimator"),
        ({"options": {"resilience_level": 1}}, "resilience_level"),
        ({"default_precision": 0}, "default_precision"),
        ({"backend": "air"}, "Did you mean 'aer'"),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.Estimator(**options)
    with pytest.raises(TypeError, match="no option 'colour'"):
        sl.Estimator(colour=1)
    for pub, precision, message in [
        ((ANSATZ, FIRST, values()), 0, "precision must be"),
        ((ANSATZ, FIRST, values() * np.nan), 0.1, "must be finite"),
        ((ANSATZ, FIRST), 0.1, "parameters"),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.Estimator().run([pub], precision=precision)
