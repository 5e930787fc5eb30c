"""Every display of every result says when device noise is left out, or is too strong."""

from dataclasses import replace

import pytest
from qiskit import QuantumCircuit

import shadowlab as sl
from shadowlab.inference.results import listed
from shadowlab.inference.rounds import combine

H = sl.molecule("H2")
STATE, NOISY = sl.hartree_fock_state(H), {"backend": "fake_manila", "seed": 1}
RESULTS = {
    "one": lambda **how: sl.expectation(H, STATE, 200, "ldf", **how),
    "list": lambda **how: sl.expectation([H, "IIIZ"], STATE, 200, "ldf", **how),
    "combined": lambda **how: sl.expectation([H, "IIIZ"], STATE, 200, "ldf", **how).combined([1, 1]),
    "rdms": lambda **how: sl.rdms(H, STATE, 500, **how),
    "rdms energy": lambda **how: sl.rdms(H, STATE, 500, **how).energy,
    "adaptive": lambda **how: sl.expectation(H, STATE, 500, "adaptive", **how),
    "aequo": lambda **how: sl.expectation(H, STATE, 200, "aequo", **how),
    "adaptive_povm": lambda **how: sl.expectation("Z", QuantumCircuit(1), 300, "adaptive_povm", **how),
    "entropy": lambda **how: sl.renyi_entropy(
        sl.expectation("Z", QuantumCircuit(1), 200, "shadows", **how), [0]
    ),
}


def displays(result):
    shown = [str(result), repr(result)]
    shown += [result._repr_html_()] if hasattr(result, "_repr_html_") else []
    return shown + ([result.table().to_string()] if isinstance(result, sl.Estimates) else [])


@pytest.mark.parametrize("name", RESULTS)
def test_noise_that_is_left_out_is_shown(name):
    assert all("leaves device noise out" in text for text in displays(RESULTS[name](**NOISY)))
    assert not any("noise" in text for text in displays(RESULTS[name](seed=1)))


def test_one_untrusted_round_shows_in_every_display():
    good = sl.Estimate(1.0, 0.1, 100, 1, info={"trusted": True}, systematic=0.01)
    both = combine([replace(good, info={"trusted": False}), good])
    assert all("too noisy to trust" in text for text in displays(both) + displays(listed([good, both])))


def test_the_remedies_of_a_list_are_plotted_row_by_row():
    many = sl.expectation({"$a^": "ZZ", "b": "XX"}, sl.ghz_state(2), 5000, mitigation=["readout"], **NOISY)
    figure = sl.plot_mitigation(many, exact=[1, 1])
    figure.draw_without_rendering()
    assert [axes.get_ylabel() for axes in figure.axes] == ["$a^", "", "b", ""]
    with pytest.raises(ValueError, match="needs 2 values"):
        sl.plot_mitigation(many, exact=1)
