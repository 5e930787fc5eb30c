"""Timing for the benchmark notebooks. Both sides of a ratio are measured in the same run."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path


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


def peak_memory() -> float:
    """This process's peak memory in GB. On Linux, `ru_maxrss` would start from the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def isolated(work: str, setup: str = "") -> tuple[float, float]:
    """Run code in a new process. Returns the seconds of `work` alone, and the process's peak memory in GB."""
    program = f"""import sys as _sys, time as _time
_sys.path.append({str(Path(__file__).parent)!r})
from timing import peak_memory as _peak_memory
{setup}
_start = _time.perf_counter()
{work}
print([_time.perf_counter() - _start, _peak_memory()])
"""
    done = subprocess.run([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True, check=True)
    took, peak = json.loads(done.stdout.splitlines()[-1])
    return took, peak
