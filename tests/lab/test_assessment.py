"""The metrics of a point, against exact algebra."""

import numpy as np
import pytest
from helpers import exact_value, random_hamiltonian, random_vector
from qiskit import QuantumCircuit

import shadowlab as sl


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(5)
    return random_hamiltonian(rng, 12, 3), random_vector(rng, 3)


@pytest.mark.parametrize("method", ["shadow_grouping", "ogm", "l1", "adaptive_shadows", "sic_povm"])
def test_the_sampled_error_estimates_the_exact_one(method, problem):
    metrics = sl.assess(*problem, 300, method, repeats=200, seed=1).metrics
    assert metrics["value_exact"] == pytest.approx(exact_value(*problem))
    assert abs(metrics["rmse"] - metrics["rmse_exact"]) < 4 * metrics["rmse_stderr"]
    assert abs(metrics["bias"] - metrics["bias_exact"]) < 4 * metrics["rmse_exact"] / 200**0.5
    assert metrics["coverage"] > 0.95 - 4 * (0.95 * 0.05 / 200) ** 0.5


def test_a_randomised_method_is_judged_over_its_draws():
    """Shadows on ZII in 000 have the variance 2, all of it from the draw: one plan alone has only a bias."""
    result = sl.assess({"ZII": 1.0}, np.eye(8)[0], 100, "shadows", estimator="weighted", repeats=400, seed=1)
    assert result.metrics["rmse"] == pytest.approx(result.metrics["rmse_exact"])
    assert abs(result.metrics["rmse"] - (2 / 100) ** 0.5) < 4 * result.metrics["rmse_stderr"]
    assert result.metrics["rmse_stderr"] == pytest.approx(result.metrics["rmse"] / 800**0.5, rel=0.3)


def test_a_term_that_is_left_out_shows_as_bias():
    metrics = sl.assess({"X": 1.0, "Z": 0.001}, [1, 0], 100, "ogm", repeats=3, seed=1).metrics
    assert (metrics["bias_exact"], metrics["bias_bound"]) == pytest.approx((-0.001, 0.001))


def test_more_repeats_or_a_curve_change_no_earlier_repeat(problem):
    short = sl.assess(*problem, 100, "lbcs", repeats=3, seed=1, convergence=2)
    long = sl.assess(*problem, 100, "lbcs", repeats=5, seed=1)
    assert short.samples["value"].tolist() == long.samples["value"][:3].tolist()
    assert len(set(long.samples["value"])) == 5 and list(short.curves["rmse_by_shots"]) == [10, 30, 100]


def test_an_estimators_options_reach_both_errors():
    """Ten shots of Z on 0, smoothed by 5, always give 10 / (10 + 2 · 5)."""
    metrics = sl.assess({"Z": 1.0}, [1, 0], 10, "shadow_grouping", repeats=2, smoothing=5).metrics
    assert (metrics["bias"], metrics["bias_exact"]) == pytest.approx((-0.5, -0.5))


def test_a_complex_value_keeps_both_parts():
    rng = np.random.default_rng(2)
    matrix, vector = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)), np.array([0.6, 0.48j, -0.64])
    result = sl.assess(matrix, vector, 500, "xbm", repeats=100, seed=1)
    metrics, exact = result.metrics, np.vdot(vector, matrix @ vector)
    assert metrics["value_exact"] + 1j * metrics["value_exact_imag"] == pytest.approx(exact)
    values = result.samples["value"] + 1j * result.samples["value_imag"]
    assert metrics["rmse"] == pytest.approx(np.sqrt(np.mean(abs(values - exact) ** 2)))
    assert abs(metrics["rmse"] - metrics["rmse_exact"]) < 4 * metrics["rmse_stderr"]


@pytest.mark.parametrize(
    "choice",
    [
        {"method": "aequo"},
        {"method": "ogm", "estimator": "median_of_means"},
        {"method": "ogm", "batches": 4},
        {"method": "shadows", "estimator": "duals"},
    ],
)
def test_without_an_exact_error_the_curve_is_sampled(choice, problem):
    result = sl.assess(*problem, 200, repeats=3, seed=1, convergence=1, **choice)
    assert "rmse_exact" not in result.metrics and list(result.curves["rmse_by_shots"]) == [100, 200]


def test_a_back_end_spends_the_repeats_and_nothing_more():
    from qiskit.primitives import StatevectorSampler

    class Counting(StatevectorSampler):
        spent = 0

        def run(self, pubs, *, shots=None):
            job = super().run(pubs, shots=shots)
            self.spent += sum(
                bits.num_shots * bits.size for pub in job.result() for bits in pub.data.values()
            )
            return job

    sampler = Counting()
    result = sl.assess({"Z": 1.0}, QuantumCircuit(1), 50, "ogm", repeats=2, backend=sampler, convergence=4)
    assert sampler.spent == 100 and result.metrics["rmse"] == 0 and result.metrics["coverage"] == 1


def test_the_simulator_takes_remedies_and_calibration_together_and_needs_neither(problem):
    plain = sl.assess(*problem, shots=200, method="ldf", repeats=3, seed=1)
    both = sl.assess(
        *problem, shots=200, method="ldf", repeats=3, seed=1, mitigation="auto", calibration_shots=50
    )
    assert both.metrics["rmse"] == plain.metrics["rmse"]
