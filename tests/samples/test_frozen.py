"""Saved shots give the values, errors and intervals that release 163e005 read from them."""

import json

import pytest
from samples.frozen import VALUES, answer

FROZEN = json.loads(VALUES.read_text())
# The release took the joint sum of a list for its Hamiltonian.
WRONG = {"163e005/mitigated_list rdms_energy"}


@pytest.mark.parametrize("key", [key for key in FROZEN if key not in WRONG])
def test_frozen_values(key):
    found = answer(*key.split())
    for name, expected in FROZEN[key].items():
        assert found[name] == pytest.approx(expected, rel=1e-6, abs=1e-7), name
