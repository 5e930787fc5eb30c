"""Saved shots give the values, errors and intervals that release 163e005 read from them."""

import json

import pytest
from samples.frozen import VALUES, answer

FROZEN = json.loads(VALUES.read_text())


@pytest.mark.parametrize("key", FROZEN)
def test_frozen_values(key):
    found = answer(*key.split())
    for name, expected in FROZEN[key].items():
        assert found[name] == pytest.approx(expected, rel=1e-6, abs=1e-7), name
