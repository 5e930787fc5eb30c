import numpy as np
import pytest
from iqm.qiskit_iqm import IQMFakeAdonis, IQMFakeDeneb
from iqm.qiskit_iqm.fake_backends import iqm_fake_backend
from qiskit_aer import AerSimulator

import shadowlab as sl


@pytest.fixture(autouse=True)
def _seeded(monkeypatch):
    """The fake devices validate each circuit and simulate it with noise, but take no seed."""
    rng = np.random.default_rng(1)

    def simulator(**options):
        return AerSimulator(seed_simulator=int(rng.integers(2**31)), **options)

    monkeypatch.setattr(iqm_fake_backend, "AerSimulator", simulator)


def test_each_kind_of_setting_goes_through_the_resonator(problem, method):
    problem.check(IQMFakeDeneb(), 10_000, noise=0.3, calibration_shots=2000, **method)


def test_a_star_without_a_resonator(problem):
    problem.check(IQMFakeAdonis(), 4000, noise=0.3, calibration_shots=2000)


def test_the_estimator(problem):
    estimator = sl.Estimator(IQMFakeDeneb(), "ldf", default_shots=4000, calibration_shots=2000)
    [result] = estimator.run([(problem.state, problem.terms)]).result()
    assert abs(result.data.evs - problem.exact) < 4 * result.data.stds + 0.3 * abs(problem.exact)


@pytest.mark.parametrize("device", [IQMFakeAdonis, IQMFakeDeneb])
def test_folds_survive_the_last_transpiler_stage(problem, device, monkeypatch):
    sent, run = [], (backend := device()).run
    monkeypatch.setattr(
        backend, "run", lambda circuits, **options: run(sent.extend(circuits) or circuits, **options)
    )
    problem.mitigated(backend, 30_000, limits={"circuits": 40})
    gates = sorted({circuit.count_ops().get("cz", 0) for circuit in sent} - {0})
    assert gates[-1] == 3 * gates[0]
