"""Saved shots give the values, errors and intervals that release 163e005 read from them.

The release read some shots in two ways that disagreed. `CHANGED` says which way is now taken, and why.
Mitigated shots now get another fit and another `systematic`, so they need only agree within the release's errors.
"""

import json
from fnmatch import fnmatch

import numpy as np
import pytest
from samples.frozen import VALUES, answer

FROZEN = json.loads(VALUES.read_text())
ERRORS, ALL = (
    {"stderr", "interval", "covariance"},
    {"value", "stderr", "interval", "covariance", "systematic"},
)
CHANGED = {
    # Wrong in the release. It took a list's joint sum for the Hamiltonian, and counted the outcomes of truncated
    # terms toward the allowance for them. It pulled a Pauli sum from a matrix's shots toward 0, and not its constant.
    "*/mitigated_list rdms_energy": ALL,
    "* truncated": {"interval"},
    "*/mitigated_matrix fidelity": ALL,
    # An observable gets the same weights, twins and prediction in a list as it does alone. See the test below.
    "* list_of_one": ALL,
    "*/gaussian_twin rdms_energy": ALL,
    "*/density_rotations rdms_energy": {"interval"},
    "*/lost_density rdms_energy": {"interval", "bias_bound"},
    # The way of lists: a calibration's error goes through the parity checks, which remove much of it.
    "*/gaussian_twin [dm]e*": ALL,
    "*/mitigated_optimal [dm]e*": ERRORS,
    **{
        f"*/{sample} {question}": ERRORS
        for sample in ("gaussian_twin", "mitigated_optimal", "mitigated_list")
        for question in ("postselection", "other", "fidelity")
    },
    # The way of lists: the covariance after extrapolation is that of the stages, to first order.
    "*/mitigated_[mp][ao]* others": {"covariance"},
    # The release scaled up the rounding errors of a constant outcome into a correlation.
    "*/gaussian_twin others": {"covariance"},
    "*/mitigated_list others": {"covariance"},
    # The way of rdms: weights that rest on the electron numbers do not serve shots that are not post-selected.
    "*/mitigated_density unmitigated": ALL,
    "*/mitigated_density readout": ALL,
    # The scatter between twirls is now taken under the weights of the whole stage, and not of each twirl.
    "*/mitigated_list unmitigated": ERRORS,
    "*/mitigated_list readout": ERRORS,
    # The way of energies: a calibration moves all stages in step.
    "*/mitigated_* purity": {"stderr", "interval", "systematic"},
}


def close(found, expected):
    return found == pytest.approx(expected, rel=1e-6, abs=1e-7)


def is_mitigated(sample):
    return any(word in sample for word in ("twin", "mitigated", "stages"))


def agrees(found, expected):
    """Within the release's own 95% interval. It kept none for density matrices, but their standard errors."""
    if "two" in expected:
        return (
            abs(np.subtract(found["two"], expected["two"])) <= 2 * np.array(expected["two_stderr"]) + 1e-7
        ).all()
    half_width = np.diff(np.reshape(expected["interval"], (-1, 2))).max() / 2
    return (abs(np.subtract(found["value"], expected["value"])) <= half_width + 1e-7).all()


@pytest.mark.parametrize("key", FROZEN)
def test_frozen_values(key):
    sample, question = key.split()
    found, expected = answer(sample, question), FROZEN[key]
    changed = set().union(*(names for pattern, names in CHANGED.items() if fnmatch(key, pattern)))
    if is_mitigated(sample) and question in ("readout", "postselection", "unmitigated"):
        changed |= {"systematic", "interval"}
    elif is_mitigated(sample):
        assert "value" in changed or agrees(found, expected)
        changed |= ALL | {"one", "two", "two_stderr", "bias_bound"}
    differing = {name for name in expected if not close(found[name], expected[name])} - changed
    if differing == {"interval"} and "calibrat" in key:
        # The way of lists: an interval leans toward the skew of the corrected outcomes, and not of the raw ones.
        ends, before = (np.reshape(each["interval"], (-1, 2)) for each in (found, expected))
        assert (abs(ends - before) <= 0.02 * np.diff(before) + 1e-7).all()
    else:
        assert differing == set()


@pytest.mark.parametrize("sample", [key.split()[0] for key in FROZEN if key.endswith("list_of_one")])
def test_a_list_of_one_is_the_observable_alone(sample):
    alone, listed = answer(sample, "default"), answer(sample, "list_of_one")
    if len(alone["value"]) > 1:  # the plan is for a list, and this is its joint sum
        if is_mitigated(sample):
            assert agrees(listed, FROZEN[f"{sample} list_of_one"])
            return
        alone = {name: FROZEN[f"{sample} list_of_one"][name] for name in alone}
    assert [name for name in alone if not close(listed[name], alone[name])] == []
