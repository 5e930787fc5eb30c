"""`sl.extrapolate` against curves whose value at no noise is known."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import shadowlab as sl

GAINS = np.array([1.0, 1.5, 2.5])


@pytest.mark.parametrize("gains", [[1, 3], [1, 1.2, 1.6], [5, 1, 3], [1, 1, 2, 3], [2, 4, 6]])
@pytest.mark.parametrize(("value", "rate"), [(1.0, 0.01), (-0.7, 0.3), (250.0, 0.6)])
def test_an_exponential_comes_back(gains, value, rate):
    values = value * np.exp(-rate * np.array(gains))
    found = sl.extrapolate(gains, values, np.full(len(gains), 1e-5 * abs(value)))
    assert found.value == pytest.approx(value, rel=1e-4)
    assert found.signal == pytest.approx(np.exp(-rate * min(gains)), rel=0.01)
    assert found.trusted is True


def test_two_gains_give_the_value_and_the_error_of_scipys_fit():
    gains, values, stderrs = [1, 2.5], [0.62, 0.31], [0.004, 0.007]
    (value, _), covariance = curve_fit(
        lambda gain, value, rate: value * np.exp(-rate * gain), gains, values, (1, 0.5), stderrs, True
    )
    found = sl.extrapolate(gains, values, stderrs)
    assert found.value == pytest.approx(value, rel=1e-4)
    assert found.stderr == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)


def test_stderr_is_the_scatter_and_intervals_hold_for_two_rates():
    count, rng = 400, np.random.default_rng(1)
    curve = 0.5 * np.exp(-0.2 * GAINS) + 0.3 * np.exp(-0.6 * GAINS)
    found = sl.extrapolate(GAINS, rng.normal(curve, 0.004, (count, 3)), 0.004)
    low, high = found.interval()
    assert found.value.std() == pytest.approx(found.stderr.mean(), rel=4 / (2 * count) ** 0.5)
    assert np.mean((low < 0.8) & (high > 0.8)) > 0.95 - 3 * (0.05 * 0.95 / count) ** 0.5


def test_a_batch_is_its_rows():
    values = np.random.default_rng(1).normal(0.5 * np.exp(-0.3 * GAINS), 0.01, (2, 3, 3))
    batch, alone = sl.extrapolate(GAINS, values, [0.01] * 3), sl.extrapolate(GAINS, values[1, 2], 0.01)
    for name in ("value", "stderr", "systematic", "signal", "trusted"):
        assert getattr(batch, name).shape == (2, 3)
        assert getattr(batch, name)[1, 2] == getattr(alone, name)


@pytest.mark.parametrize("values", [[0.002, -0.004, 0.001], [0.0, 0.0, 0.0], 0.9 * np.exp(-2.5 * GAINS)])
def test_a_faint_or_unseen_signal_is_not_trusted(values):
    found = sl.extrapolate(GAINS, values, 0.003)
    assert found.trusted is False and np.isfinite(found.interval()).all()


def test_values_that_no_exponential_fits_widen_the_interval():
    smooth = 0.8 * np.exp(-0.2 * GAINS)
    fitting, kinked = (sl.extrapolate(GAINS, smooth + [0, kink, 0], 0.001) for kink in (0, 0.05))
    assert kinked.systematic > 5 * fitting.systematic


@pytest.mark.parametrize(
    ("gains", "values", "stderrs", "cause"),
    [
        ([1], [0.5], [0.1], "at least two"),
        ([2, 2], [0.5, 0.4], [0.1, 0.1], "at least two"),
        ([0, 1], [0.5, 0.4], [0.1, 0.1], "gains must be positive"),
        ([1, 2, 3], [0.5, 0.4], [0.1, 0.1], "length of the 3 gains"),
        ([1, 2], [0.5, 0.4], [0.1, 0.1, 0.1], "stderrs must have the shape"),
        ([1, 2], [[0.5, 0.4], [0.3]], 0.1, "equally long"),
        ([1, 2], [0.5, 0.4], [0.1, 0], "stderrs must be positive"),
        ([1, 2], [0.5, np.nan], 0.1, "values must be finite"),
        ([1, 2], ["a", "b"], 0.1, "real numbers"),
    ],
)
def test_bad_input_names_its_cause(gains, values, stderrs, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sl.extrapolate(gains, values, stderrs)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_last_gain_that_is_lost_in_noise_does_not_spoil_the_fit(sign):
    values, stderr = sign * np.exp(-0.55 * np.array([1, 3, 5])), 0.013
    found = sl.extrapolate([1, 3, 5], values, stderr)
    assert abs(values[2]) < 5 * stderr and abs(found.value - sign) < found.stderr / 4
