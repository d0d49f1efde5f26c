"""Timing on one core, and the answers of the Rust library. Import this first: it pins the process."""

import json
import os
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def _export() -> dict[str, Any]:
    command = ["cargo", "bench", "--quiet", "--bench", "export", "--", "export"]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).resolve().parents[2]))


ANSWERS = _export()

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def report(name: str, job: Callable[[], object], seconds: float = 3.0) -> None:
    """Prints the median time of the job. The first call, which compiles, does not count."""
    job()
    times: list[float] = []
    while len(times) < 3 or sum(times) < seconds:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    print(f"{name}: {1e3 * statistics.median(times):.4g} ms", flush=True)
