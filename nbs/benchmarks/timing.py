"""Timing for the benchmark notebooks. Both sides of a ratio are measured in the same run.

A missed target is recorded in the notebook's output, and the notebook runs on. `make bench` then runs this file on
the notebooks, which lists their misses and fails if there are any.
"""

import ctypes
import gc
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

MISSED = "MISSED"


def _verdict(met: bool) -> str:
    return "met" if met else MISSED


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
    print(f"{name}: {theirs / warm:.1f}× (target {target:g}×, {_verdict(theirs / warm >= target)})")
    print(f"    ours {warm:.4g} s, peer {theirs:.4g} s, our first call {first:.3g} s")


def limit(name: str, measured: float, most: float, unit: str) -> None:
    """Print a figure beside the most that it may be."""
    print(f"{name}: {measured:.3g} {unit} (limit {most:g} {unit}, {_verdict(measured <= most)})")


def at_least(name: str, measured: float, least: float, unit: str) -> None:
    """Print a figure beside the least that it may be."""
    print(f"{name}: {measured:.3g} {unit} (target {least:g} {unit}, {_verdict(measured >= least)})")


def peak_memory() -> float:
    """This process's peak memory in GB. On Linux, `ru_maxrss` would start from the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def reset_peak_memory() -> float:
    """Hand freed memory back and restart the peak from what is in use, which is returned. Needs Linux and glibc."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return peak_memory()


def _in_new_process(work: str, setup: str, baseline: str) -> tuple[float, float]:
    program = f"""import sys as _sys, time as _time
_sys.path.append({str(Path(__file__).parent)!r})
import timing as _timing
{setup}
_before = {baseline}
_start = _time.perf_counter()
{work}
print([_time.perf_counter() - _start, _timing.peak_memory() - _before])
"""
    done = subprocess.run([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True, check=True)
    took, peak = json.loads(done.stdout.splitlines()[-1])
    return took, peak


def isolated(work: str, setup: str = "") -> tuple[float, float]:
    """Run code in a new process. Returns the seconds of `work` alone, and the process's peak memory in GB."""
    return _in_new_process(work, setup, "0")


def own_cost(work: str, setup: str = "") -> tuple[float, float]:
    """As `isolated`, but the memory is only what `work` adds at its peak, without the imports and the setup."""
    return _in_new_process(work, setup, "_timing.reset_peak_memory()")


def misses(notebook: Path) -> list[str]:
    """The lines of a notebook's stored outputs that record a missed target."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    printed = "".join("".join(out.get("text", "")) for cell in cells for out in cell.get("outputs", []))
    return [line.strip() for line in printed.splitlines() if line.endswith(f", {MISSED})")]


def main(notebooks: Sequence[str]) -> int:
    """List the misses of these notebooks. The exit status is 1 if there are any."""
    found = [f"{name}: {line}" for name in notebooks for line in misses(Path(name))]
    print("\n".join(found) or "Every target was met")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
