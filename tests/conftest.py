"""Settings and fixtures that all tests share."""

import os

import pytest
from hypothesis import HealthCheck, settings

from shadowlab.lab.comparison.benchmark_set import FOLDER_VARIABLE, benchmark_hamiltonian

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def benchmark_file():
    """Load one of the papers' Hamiltonian files by molecule and encoding, or skip if they are not at hand."""
    if not os.environ.get(FOLDER_VARIABLE):
        pytest.skip(f"set {FOLDER_VARIABLE} to the folder of the benchmark files")
    return benchmark_hamiltonian
