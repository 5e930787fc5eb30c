import numpy as np
import pytest
from qiskit_aqt_provider import AQTProvider
from qiskit_aqt_provider._transformers import circuits_to_aqt_job
from qiskit_aqt_provider.primitives import AQTSampler

import shadowlab as sl


@pytest.fixture
def backend(monkeypatch):
    """The offline simulator, seeded, which also puts each job into the form that AQT's service validates."""
    resource, rng = AQTProvider().offline.ideal(), np.random.default_rng(1)
    run = resource.run

    def checked(circuits, **options):
        assert len(circuits) <= resource.max_circuits
        circuits_to_aqt_job(list(circuits), options["shots"])
        return run(circuits, **options | {"seed_simulator": int(rng.integers(2**31))})

    monkeypatch.setattr(resource, "run", checked)
    return resource


def test_each_kind_of_setting_keeps_to_2000_shots_and_to_the_angles(problem, backend, method):
    problem.check(backend, 10_000, **method)


def test_many_circuits_and_a_calibration(problem, backend):
    problem.check(backend, 5000, "shadows", calibration_shots=2500)


def test_the_providers_sampler(problem, backend):
    problem.check(AQTSampler(backend=backend), 10_000)


def test_the_estimator(problem, backend):
    [result] = sl.Estimator(backend, "ldf").run([(problem.state, problem.terms)], precision=0.02).result()
    assert abs(result.data.evs - problem.exact) < 4 * result.data.stds <= 0.08


def test_folds_and_twirls_reach_the_service(problem, backend, monkeypatch):
    sent, run = [], backend.run
    monkeypatch.setattr(
        backend, "run", lambda circuits, **options: run(sent.extend(circuits) or circuits, **options)
    )
    [data] = problem.mitigated(backend, 30_000).data
    gates = sorted({circuit.count_ops().get("rxx", 0) for circuit in sent} - {0})
    assert gates[-1] == 3 * gates[0] and not data.plan.stages.untwirled
    assert len({str(circuit) for circuit in sent if circuit.count_ops().get("rxx") == gates[0]}) > 3
