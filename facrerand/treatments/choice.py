"""From `runs=` and `resolution=` to generators.

With main effects alone the answer is in the catalogue. Interactions that the user wants estimated may be aliased
there, and then `separation` searches. That search may run out of steps, so errors are careful to tell "none
does", which is proved, from "none was found". The same request must give the same generators in every release.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..arguments import is_integer
from ..columns.factors import Factor
from ..errors import FacrerandError, counted, listing, warn
from .catalogue import FRACTIONS
from .cells import Effect
from .fractions import Generator
from .separation import Outcome, catalogued_columns, separate
from .words import generators_from, positions_of, require_two_levels, resolution_of

_MOST_RUNS = max(FRACTIONS)


def choose_generators(
    factors: Sequence[Factor], *, runs: Any = None, resolution: Any = None, effects: Iterable[Effect] = ()
) -> tuple[Generator, ...]:
    """The generators of the best fraction of `runs` runs, or of the smallest with at least that `resolution`.

    All main effects, and the interactions in `effects`, are kept apart from each other and from the mean.
    No generators means the full factorial.

    >>> [str(generator) for generator in choose_generators([Factor(name) for name in "ABCDE"], resolution=5)]
    ['E = A:B:C:D']
    """
    names = [factor.name for factor in factors]
    _check_arguments(factors, runs, resolution)
    wanted = {sum(1 << position for position in positions_of(effect, names)) for effect in effects}
    wanted |= {0, *(1 << position for position in range(len(names)))}
    request = _Request(len(names), frozenset(wanted), int(resolution or 3))
    columns = _smallest(request) if runs is None else _of_size(request, int(runs))
    return generators_from(names, columns)


def _check_arguments(factors: Sequence[Factor], runs: Any, resolution: Any) -> None:
    if runs is None and resolution is None:
        raise FacrerandError("To choose a fraction, give runs= or resolution=.")
    if resolution is not None and (not is_integer(resolution) or resolution < 3):
        raise FacrerandError(f"resolution must be a whole number, 3 or more, such as 4 for IV; got {resolution!r}.")
    if runs is not None and (not is_integer(runs) or runs < 2 or int(runs).bit_count() != 1):
        raise FacrerandError(f"For a regular fraction, runs must be a power of two, such as 8, 16 or 32; got {runs!r}.")
    if not factors:
        raise FacrerandError("There are no factors to choose a fraction for. Name them in the formula.")
    limits.require_at_most(len(factors), limits.FACTORS, "factors", "Use fewer.")
    require_two_levels(factors, "Choosing a fraction", "Write generators= for the two-level factors instead.")


@dataclass(frozen=True)
class _Request:
    """`effects` have a bit for each of their factors, and include the intercept and the main effects."""

    n_factors: int
    effects: frozenset[int]
    resolution: int

    @property
    def full_runs(self) -> int:
        return 2**self.n_factors

    @property
    def has_interactions(self) -> bool:
        return len(self.effects) > self.n_factors + 1

    @property
    def needs_full(self) -> bool:
        """Whether counting alone rules out every fraction."""
        return self.resolution > self.n_factors or 2 * len(self.effects) > self.full_runs

    def sizes(self) -> list[int]:
        """The numbers of runs to try in turn. None is skipped, so the first that works is the smallest."""
        sizes = [runs for runs in FRACTIONS if runs < self.full_runs]
        if self.full_runs <= 2 * _MOST_RUNS or (self.needs_full and self.full_runs <= limits.CELLS):
            sizes.append(self.full_runs)
        return sizes

    def attempt(self, runs: int) -> Outcome:
        if runs == self.full_runs:
            limits.require_at_most(runs, limits.CELLS, "cells", "Use fewer runs.")
            return Outcome(tuple(1 << position for position in range(self.n_factors)))
        return separate(self.n_factors, self.effects, runs, self.resolution)

    def failure(self, size: str, proved: bool) -> str:
        aims = [f"has resolution {self.resolution} or more"] * (self.resolution > 3)
        aims += ["keeps the main effects and the formula's interactions apart"] * self.has_interactions
        fraction = f"regular fraction of {self.n_factors} factors in {size} runs"
        if proved:
            return f"No {fraction} {' and '.join(aims)}."
        return f"No {fraction} was found that {' and '.join(aims)}, though the search could not try them all."

    def ask_less(self) -> str:
        ways = ["lower resolution="] * (self.resolution > 3)
        ways += ["name fewer interactions"] * self.has_interactions
        return " or ".join(ways) or "use fewer factors"

    def beyond_the_catalogue(self) -> str:
        full = f"use runs={self.full_runs} for the full factorial" * (self.full_runs <= limits.CELLS)
        if self.needs_full:
            return f"No fraction of any size will do: {full or 'it takes the full factorial, which is too large'}."
        larger = "write generators= for a larger one, with no runs= or resolution="
        return f"Fractions are chosen up to {_MOST_RUNS} runs: {larger}{f', or {full}' * bool(full)}."


def _smallest(request: _Request) -> tuple[int, ...]:
    unsettled: list[int] = []
    for runs in request.sizes():
        outcome = request.attempt(runs)
        if outcome.columns:
            if unsettled:
                warn(
                    f"{request.failure(listing(unsettled), proved=False)} The design has {runs} runs, and may not "
                    f"be the smallest. Pass runs={runs} to accept it."
                )
            return outcome.columns
        if not outcome.proved:
            unsettled.append(runs)
    failure = request.failure(f"up to {_MOST_RUNS}", proved=not unsettled)
    raise FacrerandError(f"{failure} {request.beyond_the_catalogue()} Or {request.ask_less()}.")


def _of_size(request: _Request, runs: int) -> tuple[int, ...]:
    if runs > request.full_runs:
        raise FacrerandError(
            f"runs={runs} is more than the {request.full_runs} combinations of {counted(request.n_factors, 'factor')}. "
            f"It counts distinct combinations: use runs={request.full_runs}, and a larger data= to replicate them."
        )
    if _MOST_RUNS < runs < request.full_runs:
        raise FacrerandError(f"runs={runs} is too many. {request.beyond_the_catalogue()}")
    outcome = request.attempt(runs)
    if outcome.columns:
        return outcome.columns

    if runs <= request.n_factors:
        cause = f"{runs} runs hold at most {counted(runs - 1, 'factor')}, and there are {request.n_factors}."
        otherwise = "use fewer factors"
    else:
        cause, otherwise = request.failure(str(runs), outcome.proved), request.ask_less()
        highest = resolution_of(catalogued_columns(runs, request.n_factors), runs)
        if highest < request.resolution:
            cause += f" The best has resolution {highest}."
    for larger in request.sizes():
        if larger > runs and request.attempt(larger).columns:
            full = " (the full factorial)" * (larger == request.full_runs)
            raise FacrerandError(f"{cause} Use runs={larger}{full}, or {otherwise}.")
    if runs < _MOST_RUNS:
        cause += f" None that would do was found with up to {_MOST_RUNS} runs."
    raise FacrerandError(f"{cause} {request.beyond_the_catalogue()} Or {otherwise}.")
