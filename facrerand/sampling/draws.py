"""Choose a sampler from the design alone, never from timings, and draw with it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .. import limits
from ..errors import FacrerandError, warn
from . import chunks, compiled
from .chunks import Pulse, Purpose
from .confounded import ConfoundedLayout
from .problem import Problem
from .reference import ReferenceSampler
from .rejection import LOOSEN, Rejection
from .staged import StagedLayout
from .stagewise import Stagewise, stage_problems
from .waves import InWaves, Replay, Source

SAMPLERS = ("auto", "reference", "fast", "walk")
# Work is counted in unit placements: units times the candidates expected for one acceptable draw.
_REFERENCE_WORK = 2e8  # Frozen: it decides which assignments come from the frozen stream.
_FAST_WORK_FOR_ONE = 5e9
_FAST_WORK_FOR_EACH_OF_MANY = 1.5e7
# Up to here a walk saves too little to give up exactness, however many units there are.
_FEW_CANDIDATES = 2_000
_USUAL_DRAWS = 1_999
_BEARABLE_NANOSECONDS = 1.2e11
_BEARABLE_WITHOUT_NUMBA = 6e11
_HOPELESS_NANOSECONDS = 3.6e13
_CHUNK_NANOSECONDS = 2e7
_TASK_NANOSECONDS, _FEWEST_TASKS = 6e7, 16
# Layouts with several shuffles, which no compiled sampler does as a whole.
_SEVERAL_SHUFFLES = {
    StagedLayout: "split plots or other designs in stages",
    ConfoundedLayout: "blocks that confound effects",
}


def _automatic(problem: Problem, count: int | None) -> str:
    """`count` is None for a study's own assignment."""
    if type(problem.layout) in _SEVERAL_SHUFFLES:
        return "reference"
    work = problem.layout.n_units * problem.expected_candidates
    if count is None:
        if work <= _REFERENCE_WORK or not problem.acceptance:
            return "reference"
        return "fast" if work <= _FAST_WORK_FOR_ONE else "walk"
    if not problem.balance.restricts and problem.layout.table is not None:
        return "reference"
    affordable = work <= _FAST_WORK_FOR_EACH_OF_MANY or problem.expected_candidates <= _FEW_CANDIDATES
    return "fast" if affordable or not problem.acceptance else "walk"


def _rejection(name: str, problem: Problem, count: int | None) -> Rejection:
    if name == "reference":
        return Rejection(name, problem, ReferenceSampler(problem), count)
    from .fast import fast_sampler

    return Rejection(name, problem, fast_sampler(problem, for_assigning=count is None), count)


def _without_numba(problem: Problem, sampler: str, count: int | None, obstacle: str) -> Source:
    if sampler != "auto":
        raise FacrerandError(f"sampler={sampler!r} needs numba, and {obstacle}. Use sampler='auto' or 'reference'.")
    source = _rejection("reference", problem, count)
    nanoseconds = source.draw_nanoseconds * (count or 1)
    if nanoseconds > _BEARABLE_WITHOUT_NUMBA:
        slowly = f"Or ask for sampler='reference', at roughly {nanoseconds / 6e10:,.0f} minutes of one core."
        raise FacrerandError(
            f"This criterion is too strict to draw from without numba, and {obstacle}. {LOOSEN} "
            f"{slowly * (nanoseconds <= _HOPELESS_NANOSECONDS)}".strip()
        )
    _warn_once_of(obstacle)
    return source


@cache
def _warn_once_of(obstacle: str) -> None:
    warn(
        f"Drawing with NumPy, since {obstacle}. The distribution is the same, but it is slower, and a seed gives "
        "other draws than it does with numba. Pass sampler='reference' to choose this yourself."
    )


def _in_several_shuffles(problem: Problem, sampler: str, count: int | None) -> Source:
    kind = _SEVERAL_SHUFFLES[type(problem.layout)]
    stages = stage_problems(problem) if sampler in ("auto", "fast") else None
    if stages is not None and not compiled.obstacle():
        engine = Stagewise(problem, [_rejection("fast", each, count) for each in stages])
        source = Rejection("fast", engine.problem, engine, count)
    elif sampler in ("auto", "reference"):
        source = _rejection("reference", problem, count)
    else:
        raise FacrerandError(f"sampler={sampler!r} cannot draw {kind}. Use sampler='auto' or 'reference'.")
    nanoseconds = source.draw_nanoseconds * (count or 1)
    if nanoseconds > (_BEARABLE_WITHOUT_NUMBA if sampler == "auto" else _HOPELESS_NANOSECONDS):
        raise FacrerandError(
            f"Drawing these {kind} would take roughly {nanoseconds / 6e10:,.0f} minutes of one core. {LOOSEN}"
            + f" Or ask for sampler={source.name!r} to wait." * (nanoseconds <= _HOPELESS_NANOSECONDS)
        )
    return source


def _source(problem: Problem, sampler: str, count: int | None) -> Source:
    in_bundles = "With sampler='auto' a fit shuffles bundles of units, unless the blocks or cells are small."
    limits.require_at_most(problem.layout.n_units, limits.UNITS, "units to shuffle singly", in_bundles)
    if isinstance(problem, InWaves):
        return Replay(problem, [_source(each.problem, sampler, count) for each in problem.parts])
    name = _automatic(problem, count) if sampler == "auto" else sampler
    if type(problem.layout) in _SEVERAL_SHUFFLES:
        return _in_several_shuffles(problem, sampler, count)
    if problem.balance.whitener is not None:
        problem = replace(problem, balance=problem.balance.multiplied_out)
    if name != "reference" and (obstacle := compiled.obstacle()):
        return _without_numba(problem, sampler, count, obstacle)
    if name != "walk":
        source = _rejection(name, problem, count)
        if source.draw_nanoseconds * (count or 1) > _HOPELESS_NANOSECONDS and sampler != "auto":
            by_walk = "" if compiled.obstacle() else "Use sampler='auto' or 'walk'. "
            raise FacrerandError(
                f"sampler={name!r} would take over ten hours: about one candidate in "
                f"{problem.expected_candidates:.3g} is acceptable. {by_walk}{LOOSEN}"
            )
        return source
    from .walk import CannotMix, Walk

    try:
        with chunks.progress(1, "Checking that the walk mixes") as pulse:
            walk = Walk(problem, pulse)
    except CannotMix as error:
        if sampler == "walk":
            raise FacrerandError(f"{error} {LOOSEN}") from None
        exact = _rejection("fast", problem, count)
        nanoseconds = exact.draw_nanoseconds * (count or 1)
        if nanoseconds <= _BEARABLE_NANOSECONDS:
            return exact
        slowly = f"Or ask for sampler='fast', at roughly {nanoseconds / 6e10:,.0f} minutes of one core."
        raise FacrerandError(f"{error} {LOOSEN} {slowly * (nanoseconds <= _HOPELESS_NANOSECONDS)}".strip()) from None
    if sampler == "walk":
        return walk
    exact = _rejection("fast", problem, count)
    return exact if exact.draw_nanoseconds <= walk.draw_nanoseconds else walk


def obstacle_to_testing(problem: Problem) -> str | None:
    """Why a test with the default draws would be refused, if it would. Better known before the study is run.

    This is advice. Where it cannot be had there is none, and the assignment stands.
    """
    try:
        by_walk = _automatic(problem, _USUAL_DRAWS) == "walk" and not compiled.obstacle()
        if by_walk or type(problem.layout) in _SEVERAL_SHUFFLES:
            _source(problem, "auto", _USUAL_DRAWS)
    except FacrerandError as error:
        return str(error)
    except Exception:  # Such as a kernel that does not compile here.
        return None
    return None


def is_frozen(problem: Problem, sampler: str) -> bool:
    """Whether the study's own assignment would come from the frozen stream."""
    return (_automatic(problem, None) if sampler == "auto" else sampler) == "reference"


def draw_assignment(problem: Problem, seed: int, sampler: str) -> tuple[np.ndarray, str]:
    """A study's own assignment, and the name of the sampler that drew it."""
    source = _source(problem, sampler, None)
    with chunks.one_blas_thread, chunks.progress(1, "Searching for an acceptable assignment") as pulse:
        return source.draw(np.random.SeedSequence(seed), 1, pulse)[0], source.name


def _unchanged(cells: np.ndarray, _: Pulse) -> np.ndarray:
    return cells


@dataclass(frozen=True)
class _Task:
    """Makes `size` of the `count` draws, in whole chunks that each have a stream, and reduces them together."""

    source: Source
    seed: int
    chunk_size: int
    size: int
    count: int
    reduce: Callable[[np.ndarray, Pulse], Any]

    def __call__(self, task: int, pulse: Pulse) -> Any:
        parts, end = [], min((task + 1) * self.size, self.count)
        for start in range(task * self.size, end, self.chunk_size):
            seed = chunks.seed_for(self.seed, Purpose.DRAWS, start // self.chunk_size)
            parts.append(self.source.draw(seed, min(self.chunk_size, end - start), _from(start % self.size, pulse)))
        return self.reduce(np.concatenate(parts), pulse)


def _from(done_before: int, pulse: Pulse) -> Pulse:
    return lambda done: pulse(None if done is None else done_before + done)


def draw_many(
    problem: Problem,
    count: int,
    seed: int,
    sampler: str,
    n_jobs: int | None,
    reduce: Callable[[np.ndarray, Pulse], Any] = _unchanged,
    observed: np.ndarray | None = None,
) -> tuple[Iterator[Any], str]:
    """What `reduce` makes of each chunk of draws, and the sampler's name.

    Reducing inside the chunk keeps memory free of draws times units. Give `observed` for a test.
    """
    source = _source(problem, sampler, count)
    if observed is not None:
        source.start_from(observed, seed)
    cost = max(source.draw_nanoseconds, 300 * problem.layout.n_units)
    chunk_size = int(np.clip(_CHUNK_NANOSECONDS / cost, 4, 512))  # Frozen, since it decides the streams.
    if isinstance(problem, InWaves):
        chunk_size = problem.chunk_size
    # Cheap chunks are joined, or handing them out would take longer than drawing them.
    joined = min(_TASK_NANOSECONDS / source.draw_nanoseconds, count / _FEWEST_TASKS) // chunk_size
    size = chunk_size * max(1, int(joined))
    sizes = [min(size, count - start) for start in range(0, count, size)]
    work = _Task(source, seed, chunk_size, size, count, reduce)
    return chunks.run(work, sizes, n_jobs, "Drawing assignments"), source.name
