"""Timing for the benchmark notebooks. Both sides of a ratio are measured in the same run."""

import json
import subprocess
import sys
import time
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The best wall time of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def race(
    name: str, ours: Callable[[], object], peer: Callable[[], object], target: float, peer_repeats: int = 1
) -> None:
    """Print how many times faster `ours` is. Its first call, which compiles or loads kernels, is shown apart."""
    first, warm, theirs = seconds(ours), seconds(ours, 3), seconds(peer, peer_repeats)
    verdict = "met" if theirs / warm >= target else "MISSED"
    print(f"{name}: {theirs / warm:.1f}× (target {target:g}×, {verdict})")
    print(f"    ours {warm:.4g} s, peer {theirs:.4g} s, our first call {first:.3g} s")


def limit(name: str, measured: float, most: float, unit: str) -> None:
    """Print a figure beside the most that it may be."""
    print(f"{name}: {measured:.3g} {unit} (limit {most:g} {unit}, {'met' if measured <= most else 'MISSED'})")


def isolated(work: str, setup: str = "") -> tuple[float, float]:
    """Run code in a new process. Returns the seconds of `work` alone, and the process's peak memory in GB."""
    program = f"""import resource as _resource, sys as _sys, time as _time
{setup}
_start = _time.perf_counter()
{work}
_took = _time.perf_counter() - _start
_peak = _resource.getrusage(_resource.RUSAGE_SELF).ru_maxrss * (1 if _sys.platform == "darwin" else 1024)
print([_took, _peak / 1e9])
"""
    done = subprocess.run([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True, check=True)
    took, peak = json.loads(done.stdout.splitlines()[-1])
    return took, peak
