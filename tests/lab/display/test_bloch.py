"""The plot of POVM effects."""

import numpy as np
import pytest

import shadowlab as sl
from shadowlab.lab.display.bloch import bloch_points, plot_effects


@pytest.fixture(scope="module")
def result():
    return sl.expectation({"ZZ": 1.0, "XI": 0.5}, [1, 0, 0, 0], 600, "adaptive_povm", seed=1)


def test_the_plot_marks_the_last_effects_of_the_chosen_qubit(result):
    points = bloch_points(result)
    assert points.shape == (len(result.data), 2, 4, 3) and np.allclose(points[0, :, 0], [0, 0, 0.5])
    figure = plot_effects(result, qubits=[1])
    assert [text.get_text() for text in figure.legends[0].texts] == ["qubit 1"]
    for axes, plane in zip(figure.axes, ([0, 1], [0, 2], [1, 2]), strict=True):
        marks = [line for line in axes.lines if line.get_marker() != "None" and line.get_color() != "black"]
        assert np.allclose([line.get_xydata()[0] for line in marks], points[-1, 1][:, plane])


def test_what_cannot_be_drawn_is_refused(result):
    for results, options, message in [
        (result, {"qubits": [2]}, "at most 1"),
        (result, {"qubits": []}, "nothing to draw"),
        ([], {}, "at least one result"),
        (result.data[0], {}, "not a Shots"),
        (sl.expectation("I", [1, 0], 10, "sic_povm"), {}, "no shots"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            plot_effects(results, **options)
