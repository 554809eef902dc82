"""The time and the peak memory of a whole process. Linux only."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

ONE_THREAD = dict.fromkeys(["POLARS_MAX_THREADS", "RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
# The process reports its own peak, since `ru_maxrss` would count its parent's too.
PROLOGUE = """import atexit, os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr))
"""


class Measured(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def measured(code, *arguments, environment=None):
    """Run Python code on two cores, timed by the clock. Only `environment` can limit its threads."""
    environment = environment or {name: value for name, value in os.environ.items() if name not in ONE_THREAD}
    environment = environment | {"PYTHONDONTWRITEBYTECODE": ""}  # A checkout then has byte code, as an install has.
    command, began = [sys.executable, "-c", PROLOGUE + code, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    peak = int(done.stderr.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return Measured(time.perf_counter() - began, peak, done.stdout)
