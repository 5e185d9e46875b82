"""Compiling, interruption and memory, each measured in a process of its own."""

import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import in_new_process, seconds, verdict

# Each job prints the seconds that it spent in numba's compiler, from assigning to the fitted table.
JOB = """
from numba.core import event
from studies import PAPER, Study
with event.install_timer("numba:compile", print):
    {}
"""
JOBS = {
    "the paper's design, assigned and fitted": "Study(PAPER, 1376, 9, True).fit()",
    "Lin's model in 32 blocks": "Study(PAPER, 1376, 9, True, block_size=43).fit('*')",
    "1,000 blocks of four": "Study('A*B', 4000, 4, True, block_size=4).fit()",
    "Lin's model with no criterion": "Study('A*B', 9000, 9, False).fit('*')",
    "acceptance 1e-12, by the walk": "Study(PAPER, 1376, 9, True, tiers=(1e-8, 1e-4)).fit()",
    "acceptance 1e-4, which tries the walk too": "Study(PAPER, 1376, 9, True, tiers=(1e-3, 0.07)).fit()",
}
LOADING = """
import time
from studies import PAPER, Study
study = Study(PAPER, 1376, 9, True)
for _ in range(2):
    start = time.perf_counter()
    study.design.sample(1, seed=1)
    print(time.perf_counter() - start)
"""
LARGE_FIT = """
import time
from resources import peak_gigabytes
import numpy as np, pandas as pd, facrerand as fr
names = [f"x{number}" for number in range(20)]
table = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 21)), columns=["y", *names])
assignment = fr.Design("~ (A+B+C+D+E)^2", "+".join(names), table).assign(seed=1)
start = time.perf_counter()
fr.Analysis("y ~ (A+B+C+D+E)^2 +" + "+".join(names), table, assignment).fit(draws=1999, seed=1, n_jobs=2)
print(peak_gigabytes(), time.perf_counter() - start)
"""
INTERRUPTED = """
import signal, facrerand as fr
signal.signal(signal.SIGINT, signal.default_int_handler)
schools = fr.datasets.schools()
assignment = fr.Design("~ (A+B+C+D+E)^2", "+".join(schools.columns[1:10]), schools).assign(seed=1)
analysis = fr.Analysis("teachers ~ (A+B+C+D+E)^2", schools, assignment)
analysis.fit()
print(flush=True)
analysis.fit(draws=100_000)
"""


def peak_gigabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux the other figure would be the parent process's peak, if that is higher.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def seconds_to_interrupt() -> float:
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        process.stdout.readline()
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        return seconds(process.wait)


def row(name: str, value: float, target: float | None = None) -> None:
    print(f"| {name} | {value:.2f} | {verdict(value, target, False)} |", flush=True)


def compiling() -> None:
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            printed = in_new_process(JOB.format(job), NUMBA_CACHE_DIR=cache)  # Empty if nothing was compiled.
            row(f"Compiling for {name}, seconds", float(printed or 0), 10)


def resources() -> None:
    print("\n| Measure | Value | Target |\n| :-- | --: | :-- |")
    compiling()
    in_new_process(LOADING)  # So that the next finds the cache filled.
    first, again = map(float, in_new_process(LOADING).split())
    row("Loading compiled code in a later process, seconds", first - again)
    row("From Ctrl-C during a fit to exit, seconds", seconds_to_interrupt(), 1)
    peak, duration = map(float, in_new_process(LARGE_FIT).split())
    row("Peak memory with 100,000 units and 20 covariates, GB", peak, 2)
    row("Time of that fit, seconds", duration)
