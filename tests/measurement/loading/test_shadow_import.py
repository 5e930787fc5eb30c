"""Recorded shadows, against PennyLane's estimator and a count by hand."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shadowlab.estimators.estimate import estimate
from shadowlab.measurement.loading.saved_files import load
from shadowlab.measurement.loading.shadow_import import load_shadow, shadow_from_arrays
from shadowlab.operators.bits import unpack
from shadowlab.operators.files.huang import load_observables
from shadowlab.operators.files.text import FileFormatError


def huang_text(bits, recipes):
    shots = (
        " ".join(f"{'XYZ'[letter]} {1 - 2 * bit}" for bit, letter in zip(*shot, strict=True))
        for shot in zip(bits, recipes, strict=True)
    )
    return f"{bits.shape[1]}\n" + " \n".join(shots)


def test_pennylane_data_gives_pennylane_values(tmp_path):
    def prepare():
        qml.RX(0.9, 0)
        qml.RY(0.4, 1)
        qml.CNOT([1, 2])

    def run(measurement, shots=None):
        circuit = qml.QNode(
            lambda: (prepare(), measurement())[1], qml.device("default.qubit", wires=3, seed=1)
        )
        return qml.set_shots(circuit, shots)()

    operator = 2 * qml.Y(0) - 0.5 * qml.X(1) @ qml.X(2) + qml.Z(2) @ qml.Y(0) + 0.25 * qml.Identity(0)
    bits, recipes = run(lambda: qml.classical_shadow(wires=range(3), seed=2), 2000)
    peer = qml.ClassicalShadow(bits, recipes)
    result = estimate(shadow_from_arrays(bits, recipes, operator))
    assert result.value == pytest.approx(peer.expval(operator, k=1), abs=1e-12)
    assert abs(result.value - run(lambda: qml.expval(operator))) < 4 * result.stderr

    (tmp_path / "m.txt").write_text(huang_text(bits, recipes))
    load_shadow(tmp_path / "m.txt", uniform=True).save(tmp_path / "m.shots")
    assert estimate(load(tmp_path / "m.shots"), qml.Y(0)).value == pytest.approx(peer.expval(qml.Y(0), k=1))


def test_huang_files_give_the_mean_of_the_matching_shots(tmp_path):
    text = "Run of today\r\n2\r\nz 1 x \u22121\r\n\r\nZ -1 X -1 # again\r\nZ +1 Y 1\r\nZ 1.0 X -1\r\n"
    (tmp_path / "m.txt").write_bytes(text.encode("utf-16"))
    (tmp_path / "o.txt").write_text("2\n1 Z 0\n1 X 1 0.3\n2 Z 0 X 1\n")
    data = load_shadow(tmp_path / "m.txt")
    values = [estimate(data, observable).value for observable in load_observables(tmp_path / "o.txt")]
    assert values == pytest.approx([1 / 2, -1, -1 / 3])
    with pytest.raises(ValueError, match="no observable"):
        estimate(data)


@given(st.integers(0, 10**6), st.integers(1, 200), st.sampled_from([1, 2, 5, 70]))
def test_every_shot_comes_back_in_order(tmp_path_factory, seed, shots, width):
    rng = np.random.default_rng(seed)
    bits, recipes = rng.integers(2, size=(shots, width)), rng.integers(3, size=(shots, width))
    (path := tmp_path_factory.getbasetemp() / "m.txt").write_text(huang_text(bits, recipes))
    for data in (shadow_from_arrays(bits, recipes), load_shadow(path)):
        assert np.array_equal(unpack(data.outcomes, width), bits)
        labels = np.repeat(data.plan.settings.labels, data.counts).tolist()
        assert labels == ["".join("XYZ"[letter] for letter in row[::-1]) for row in recipes]


def test_bases_that_are_not_uniform_cannot_pass_for_it():
    rng = np.random.default_rng(1)
    biased = rng.choice(3, (1000, 4), p=[0.25, 0.25, 0.5])
    repeated = np.repeat(rng.integers(3, size=(500, 4)), 2, axis=0)
    for recipes, cause in ((biased, "is read in Z"), (repeated, "repeat the basis")):
        with pytest.raises(ValueError, match=cause):
            shadow_from_arrays(0 * recipes, recipes)
        assert estimate(
            shadow_from_arrays(0 * recipes, recipes, "IIZZ", uniform=False)
        ).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("bits", "recipes", "cause"),
    [
        ([[1, -1]], [[0, 1]], r"bits\[0, 1\] is -1"),
        ([[0, 2]], [[0, 1]], r"bits\[0, 1\] is 2"),
        ([[0, 1]], [[0.5, 1]], r"recipes\[0, 0\] is 0.5"),
        ([[0, 1]], [[1, 3]], r"recipes\[0, 1\] is 3"),
        ([[0, 1]], [["X", "Y"]], "must be numbers"),
        ([0, 1], [0, 1], r"shape \(shots, qubits\)"),
        ([[0, 1]], [[0], [1]], r"\(1, 2\), but recipes has \(2, 1\)"),
    ],
)
def test_bad_arrays(bits, recipes, cause):
    with pytest.raises(ValueError, match=cause):
        shadow_from_arrays(bits, recipes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2\n", "line 1: nothing follows"),
        ("Z 1 X 1\nZ 1 X 1", "line 1: expected the number of qubits"),
        ("2\nZ 1 X 1\nZ 1 X", "line 3: .*found 3 fields"),
        ("2\nZ 1 X -", "line 2: '-' is not a number"),
        ("2\nZ 1 X 0", "line 2: an outcome must be 1 or -1, not 0"),
        ("2\nZ 1 I 1", "line 2: 'I' is not one of the bases"),
        ("2\n1 X 0 1", "line 2: .*load_observables"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(FileFormatError, match=cause):
        load_shadow(tmp_path / "m.txt")
