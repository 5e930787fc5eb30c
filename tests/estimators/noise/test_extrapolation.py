"""Extrapolation on signals whose decay is known."""

import numpy as np
import pytest

from shadowlab.mitigation.extrapolation import extrapolated


@pytest.mark.parametrize("sign", [1, -1])
def test_the_allowance_covers_a_line_that_falls_short_when_the_last_fold_is_lost_in_noise(sign):
    signals, noise = sign * np.exp(-0.55 * np.array([1, 3, 5])), 0.013
    found = extrapolated(signals, noise**2 * np.eye(3), 0.0)
    assert abs(signals[2]) < 5 * noise < 0.1 < abs(found.value - sign) <= found.bias + 1e-12
