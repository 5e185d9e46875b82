"""Work in chunks through joblib. A chunk's stream depends on its number alone, not on who runs it."""

import enum
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
import numpy as np
import threadpoolctl
from tqdm import tqdm

Result = TypeVar("Result")
# Long work calls this often, with the draws it has done if it knows. It raises to stop the work.
Pulse = Callable[[float | None], None]
# A kernel returns this often, so that Ctrl-C and the progress bar get their turn.
SLICE_NANOSECONDS = 5e7
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


class Purpose(enum.IntEnum):
    """Keeps streams apart when one seed serves several ends. TABLES, WAVES and BLOCK_SIZES are frozen."""

    TABLES = 0
    DRAWS = 1
    HUB = 2
    MIXING = 3
    WAVES = 4
    BLOCK_SIZES = 5
    BUNDLES = 6


def seed_for(seed: int, purpose: Purpose, chunk: int = 0) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), chunk))


def seed_of_wave(seed: int, number: int) -> int:
    """Waves count from 0. Each has a stream of its own, or one seed for all would deal them all alike."""
    return int(seed_for(seed, Purpose.WAVES, number - 1).generate_state(1, np.uint64)[0]) if number else seed


def streams(seed: np.random.SeedSequence) -> tuple[np.random.PCG64, np.random.PCG64]:
    """One stream for the shuffles and one for the tables of counts."""
    tables = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, int(Purpose.TABLES)))
    return np.random.PCG64(seed), np.random.PCG64(tables)


def _interactive() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(total: float, label: str) -> Iterator[Pulse]:
    """A bar that appears only for a person, and only once the work has taken two seconds."""
    options = {"delay": 2, "leave": False, "miniters": 0, "smoothing": 0.1, "bar_format": _BAR}
    with tqdm(total=total, desc=label, disable=not _interactive(), **options) as bar:
        yield lambda done: bar.update(0 if done is None else done - bar.n)


@cache
def _thread_pools() -> Any:
    return threadpoolctl.ThreadpoolController()


class _OneBlasThread:
    """BLAS's thread count is process-wide, so the first chunk in sets it and the last out restores it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _thread_pools().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


class _Stop:
    """Lets threads see that the caller has gone, after Ctrl-C or an error in another chunk."""

    raised = False

    def __call__(self, _: float | None) -> None:
        if self.raised:
            raise InterruptedError


def _run_chunk(work: Callable[[int, Pulse], Result], chunk: int, pulse: Pulse) -> Result:
    with one_blas_thread:
        return work(chunk, pulse)


def run(work: Callable[[int, Pulse], Result], sizes: Sequence[int], n_jobs: int | None, label: str) -> Iterator[Result]:
    """`work(chunk, pulse)` for every chunk, in order."""
    stop = _Stop()
    with one_blas_thread, progress(sum(sizes), label) as pulse:
        if len(sizes) == 1:
            yield work(0, pulse)
            return
        try:
            parallel = joblib.Parallel(n_jobs, prefer="threads", batch_size=1, return_as="generator")
        except ValueError:  # Some backends cannot hand results over as they come.
            parallel = joblib.Parallel(n_jobs, prefer="threads", batch_size=1)
        try:
            results = parallel(joblib.delayed(_run_chunk)(work, chunk, stop) for chunk in range(len(sizes)))
            for result, done in zip(results, np.cumsum(sizes).tolist()):
                pulse(done)
                yield result
        finally:
            stop.raised = True
