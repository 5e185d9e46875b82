"""Ratios within one run. Both sides run back to back in each round, so that drifting speed affects them alike."""

import os
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

DRAWS, ROUNDS, CORES = 1999, 5, 2
Work = Callable[[], object]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def paired(first: Work, second: Work, rounds: int = ROUNDS) -> tuple[float, float, float]:
    """The median times of both, and the median of first over second. Both run once before, to compile."""
    first(), second()
    times = np.array([(seconds(first), seconds(second)) for _ in range(rounds)])
    return (*np.median(times, axis=0), np.median(times[:, 0] / times[:, 1]))


def verdict(value: float, target: float | None, at_least: bool) -> str:
    if target is None:
        return ""
    met = value >= target if at_least else value <= target
    return f"{'at least' if at_least else 'at most'} {target:g}: {'met' if met else 'MISSED'}"


def comparisons_header() -> None:
    print("\n| Comparison | First | Second | Ratio | Target |\n| :-- | --: | --: | --: | :-- |")


def comparison(name: str, target: float | None, first: Work, second: Work, rounds: int = ROUNDS) -> None:
    slow, fast, ratio = paired(first, second, rounds)
    print(f"| {name} | {slow:.2f} s | {fast:.2f} s | {ratio:.2f} | {verdict(ratio, target, False)} |", flush=True)


def in_new_process(code: str, **environment: str) -> str:
    """What the code prints. It can import the benchmarks' modules."""
    command, folder = [sys.executable, "-c", code], os.path.dirname(os.path.abspath(__file__))
    return subprocess.check_output(command, env={**os.environ, **environment}, text=True, cwd=folder)
