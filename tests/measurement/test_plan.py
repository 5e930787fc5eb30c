"""What a plan says about itself."""

from dataclasses import replace

import pytest

import shadowlab as sl


@pytest.mark.parametrize(
    ("info", "served"),
    [
        ({}, ""),
        ({"observables": ["ZZ", "XI", "IZ"]}, "3 observables, "),
        ({"density_matrices": {"a": 1}}, ""),
    ],
)
def test_a_plan_for_a_list_of_observables_counts_them(info, served):
    plan = replace(sl.Plan.from_bases("ZZ", {"ZZ": 7, "XZ": 3}), info=info)
    assert repr(plan) == f"Plan(custom, {served}2 qubits, 10 shots, 2 circuits)"
    assert repr(plan) in plan._repr_html_()
