"""A budget that keeps to the limits but not to the memory is refused with its size."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

import shadowlab as sl
from shadowlab.measurement import memory
from shadowlab.operators import limits

H = sl.molecule("H2")
STATE = sl.hartree_fock_state(H)
REFUSAL = r"1,000,000,000 shots needs about [\d,.]+ GB of memory, but only 3.5 GB"


@pytest.fixture
def capped(monkeypatch):
    monkeypatch.setattr(limits, "memory_left", lambda: 3_500_000_000)


@pytest.mark.parametrize("method", sl.methods())
def test_every_method_refuses_too_many_shots(capped, method):
    with pytest.raises(ValueError, match=REFUSAL):
        sl.expectation(H, STATE, 10**9, method)


@pytest.mark.parametrize("backend", [None, "aer", "fake_manila"])
def test_every_simulator_refuses_a_plan_that_is_too_large(capped, backend):
    plan = sl.plan(H, 10**9, "ldf")
    with pytest.raises(ValueError, match=REFUSAL):
        sl.measure(plan, STATE, backend=backend)
    with pytest.raises(ValueError, match="GB of memory"):
        sl.Estimator(backend, "ldf", default_shots=10**9, max_shots=10**9).run([(STATE, H)]).result()


@pytest.mark.parametrize("method", ["shadows", "clifford_shadows", "derandomized", "shadow_grouping"])
def test_a_planner_that_draws_every_shot_refuses_too(capped, method):
    with pytest.raises(ValueError, match=REFUSAL):
        sl.plan(H, 10**9, method)


def test_a_statevector_that_is_too_large_is_refused(capped):
    with pytest.raises(ValueError, match="28 qubits needs about 12.9 GB"):
        sl.measure(sl.Plan.from_bases("Z" * 28, {"Z" * 28: 1}), sl.ghz_state(28))


@pytest.mark.parametrize("method", ["ldf", "shadows", "sic_povm"])
def test_the_size_that_is_named_covers_the_true_peak(monkeypatch, method):
    sl.expectation(H, STATE, 100, method)  # imports and compiles
    named = []
    monkeypatch.setattr(memory, "check_memory", lambda needed, *_: named.append(needed))
    tracemalloc.start()
    sl.expectation(H, STATE, 10**6, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(named) / 2 < peak < max(named)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_the_cap_of_ulimit_is_seen():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3_500_000_000, 3_500_000_000))\n"
        "import shadowlab as sl; sl.expectation('Z', [1, 0], 10**8)"
    )
    root = Path(sl.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True, check=False)
    assert "100,000,000 shots needs about 4.8 GB" in done.stderr
