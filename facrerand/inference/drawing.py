"""The assignments that a test compares with the observed one: all the acceptable ones, or a sample of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..sampling import chunks
from ..sampling.bundling import Bundles, bundle_sizes, bundled
from ..sampling.draws import draw_many
from ..sampling.enumeration import acceptable_set
from ..sampling.problem import Problem

# Sets up to this size are listed in full even when fewer draws were asked for.
_ALWAYS_ENUMERATED = 5_000
_MOST_BYTES_KEPT = 64_000_000
ENUMERATION = "enumeration"
Reduce = Callable[[np.ndarray, chunks.Pulse], Any]


class _Kept:
    """What a fit leaves for later tables. It can all be made again, so a pickle or a copy leaves it out."""

    def __init__(self) -> None:
        self.bundles: Bundles | None = None
        self.draws: tuple[list[np.ndarray], str] | None = None

    def __reduce__(self) -> tuple[type, tuple]:
        return _Kept, ()


@dataclass(frozen=True)
class Drawing:
    """For one study. The same values give the same draws, so that tables made later agree with the first."""

    draws: int
    seed: int
    sampler: str
    n_jobs: int | None
    _kept: _Kept = field(default_factory=_Kept, init=False, repr=False, compare=False)

    def bundles(self, problem: Problem, observed: np.ndarray) -> Bundles | None:
        """None if the units themselves are to be shuffled."""
        if self._kept.bundles is None and self.sampler == "auto" and (sizes := bundle_sizes(problem)) is not None:
            self._kept.bundles = bundled(problem, observed, sizes, self.seed)
        return self._kept.bundles

    def apply(self, reduce: Reduce, problem: Problem, observed: np.ndarray) -> tuple[Iterable[Any], str]:
        """What `reduce` makes of each chunk of draws, and the name of the sampler."""
        if self._kept.draws is None and self.sampler == "auto":
            with chunks.one_blas_thread:
                everything = acceptable_set(problem, max(self.draws + 1, _ALWAYS_ENUMERATED))
            if everything is not None:
                self._kept.draws = [everything], ENUMERATION
        if self._kept.draws is not None:
            parts, sampler = self._kept.draws
            return chunks.run(_OnPart(reduce, parts), list(map(len, parts)), self.n_jobs, "Refitting"), sampler
        layout = problem.layout
        keeps = self.draws * layout.n_units * np.dtype(layout.cell_type).itemsize <= _MOST_BYTES_KEPT
        work = _WithCells(reduce) if keeps else reduce
        results, sampler = draw_many(problem, self.draws, self.seed, self.sampler, self.n_jobs, work, observed)
        return self._keeping(results, sampler) if keeps else results, sampler

    def _keeping(self, results: Iterable[tuple[np.ndarray, Any]], sampler: str) -> Iterator[Any]:
        parts = []
        for cells, result in results:
            parts.append(cells)
            yield result
        self._kept.draws = parts, sampler


@dataclass(frozen=True)
class _WithCells:
    reduce: Reduce

    def __call__(self, cells: np.ndarray, pulse: chunks.Pulse) -> tuple[np.ndarray, Any]:
        return cells, self.reduce(cells, pulse)


@dataclass(frozen=True)
class _OnPart:
    reduce: Reduce
    parts: list[np.ndarray]

    def __call__(self, number: int, pulse: chunks.Pulse) -> Any:
        return self.reduce(self.parts[number], pulse)
