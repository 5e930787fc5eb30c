"""The help of `plan` and `expectation` leads to every method and its options."""

import pytest

import shadowlab as sl
from shadowlab.planners.registry import ADAPTIVE_METHODS


@pytest.mark.parametrize("method", sl.methods())
def test_the_help_lists_the_method_and_explains_its_options(method):
    assert f"\n    {method}: " in sl.expectation.__doc__
    assert (f"\n    {method}: " in sl.plan.__doc__) == (method not in ADAPTIVE_METHODS)
    options = sl.method_options(method)
    assert options.help and [name for name in options if name not in options.help] == []
