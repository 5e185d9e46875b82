"""The search for a fraction of a given size in which chosen effects each have a column of their own.

Factors get columns one at a time, the least harmful column first. A choice that would alias two of the effects
is never made, and one that cannot beat the best fraction so far is dropped (branch and bound). There are far
too many fractions to try, so the search counts its steps, never seconds, and says whether it finished.

The order of the search and its budgets decide which design a user gets: once released, they must not change.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .catalogue import FRACTIONS
from .words import effect_counts, resolution_of, with_factor

# Steps for each search: among the catalogue's columns, and among all columns.
_STEPS_TO_RELABEL = 5_000
_STEPS_TO_BUILD = 12_000
# The numbers of words of length 3 to 6 are each under 2^16, so one integer holds them and compares them in order.
_PLACE_VALUES = np.array([1 << 48, 1 << 32, 1 << 16, 1], dtype=np.int64)


@dataclass(frozen=True)
class Outcome:
    """Each factor's column in the best fraction found. Without one, `proved` says that none exists."""

    columns: tuple[int, ...] | None
    proved: bool = False


def catalogued_columns(runs: int, n_factors: int) -> tuple[int, ...]:
    """Every factor's column in the fraction of minimum aberration."""
    return (*(1 << bit for bit in range(runs.bit_length() - 1)), *FRACTIONS[runs][n_factors])


def separate(n_factors: int, effects: frozenset[int], runs: int, resolution: int) -> Outcome:
    """The best fraction found, of at least that resolution, that keeps `effects` apart.

    An effect is a number with a bit for each of its factors. The intercept and all main effects must be there.
    """
    if len(effects) > runs:
        return Outcome(None, proved=True)
    best = catalogued_columns(runs, n_factors)
    highest = resolution_of(best, runs)
    if highest < resolution:
        return Outcome(None, proved=True)
    demands = _Demands(n_factors, effects)
    if demands.met_by(best):
        return Outcome(best)
    # Factors that all interact with each other need resolution V among themselves.
    n_linked = _count_linked(demands.order, effects)
    if n_linked in FRACTIONS[runs] and resolution_of(catalogued_columns(runs, n_linked), runs) < 5:
        return Outcome(None, proved=True)

    relabelled = _Search(demands, runs, highest, among=best).run(_STEPS_TO_RELABEL)
    if relabelled.columns:
        return relabelled
    for least in range(highest, resolution - 1, -1):
        outcomes = [_Search(demands, runs, least).run(_STEPS_TO_BUILD)]
        if least == 4 and not outcomes[0].proved:
            # Products of odd numbers of base factors always have resolution IV, and with many factors nothing
            # else has. A search among all columns tends to leave them early and not to find its way back.
            outcomes.append(_Search(demands, runs, least, only_odd=True).run(_STEPS_TO_BUILD))
        found = [outcome.columns for outcome in outcomes if outcome.columns]
        if found:
            return Outcome(min(found, key=lambda columns: effect_counts(columns, runs, n_factors)[0].tolist()))
    return outcomes[0]


def _count_linked(order: Sequence[int], effects: frozenset[int]) -> int:
    """The size of one set of factors, gathered in this order, whose two-factor interactions are all wanted."""
    linked: list[int] = []
    for factor in order:
        if all(1 << factor | 1 << other in effects for other in linked):
            linked.append(factor)
    return len(linked)


class _Demands:
    """What the effects ask of the factors, laid out in the order in which factors get their columns."""

    def __init__(self, n_factors: int, effects: frozenset[int]) -> None:
        groups = _hardest_first(_interchangeable(n_factors, effects), effects)
        self.order = [factor for group in groups for factor in group]
        # At each step, how many factors of the same group are still to come, this one included.
        self.left_in_group = [left for group in groups for left in range(len(group), 0, -1)]
        # involves[step, e] is 1 if effect e has that step's factor.
        self.involves = np.array([[effect >> factor & 1 for effect in sorted(effects)] for factor in self.order])
        # Two effects can be compared once the last factor that only one of them has gets its column.
        first, second = np.triu_indices(len(effects), 1)
        differ = self.involves[:, first] != self.involves[:, second]
        last = n_factors - 1 - differ[::-1].argmax(axis=0)
        self.pairs = [(first[last == step], second[last == step]) for step in range(n_factors)]

    def met_by(self, columns: Sequence[int]) -> bool:
        products = np.bitwise_xor.reduce(self.involves * np.array(columns)[self.order, None], axis=0)
        return len(np.unique(products)) == len(products)


def _interchangeable(n_factors: int, effects: frozenset[int]) -> list[list[int]]:
    """Groups of factors that can swap names without changing the set of effects."""
    groups: list[list[int]] = []
    for factor in range(n_factors):
        for group in groups:
            both = 1 << factor | 1 << group[0]
            if all(effect ^ both in effects for effect in effects if (effect & both).bit_count() == 1):
                group.append(factor)
                break
        else:
            groups.append([factor])
    return groups


def _hardest_first(groups: list[list[int]], effects: frozenset[int]) -> list[list[int]]:
    """Factors tied most to those before them come next, so that a dead end shows early."""
    ordered: list[list[int]] = []
    placed = 0

    def difficulty(group: list[int]) -> tuple[int, int]:
        own = [effect for effect in effects if effect >> group[0] & 1]
        return len(own) + sum(bool(effect & placed) for effect in own), len(own)

    while len(ordered) < len(groups):
        ordered.append(max((group for group in groups if group not in ordered), key=difficulty))
        placed |= sum(1 << factor for factor in ordered[-1])
    return ordered


@dataclass(frozen=True)
class _Partial:
    """A fraction whose first few factors have columns."""

    columns: tuple[int, ...]
    # Each effect's column, counting only those factors.
    products: np.ndarray
    counts: np.ndarray
    aberration: int
    # The columns that the next factor need not try, because an interchangeable one has tried them.
    tried: np.ndarray


class _Search:
    """One depth-first search. Given `among`, it only deals those columns out, and the first success ends it.

    Otherwise it would meet each fraction under many numberings. Two rules leave out only such copies. A factor
    takes a product of the base factors so far, or becomes the next base factor. And within a group of
    interchangeable factors the base factors come first, and the others try each set of columns in one order.
    """

    def __init__(
        self, demands: _Demands, runs: int, resolution: int, among: Sequence[int] = (), only_odd: bool = False
    ) -> None:
        self.demands, self.runs, self.resolution = demands, runs, resolution
        self.relabelling = bool(among)
        self.allowed = np.zeros(runs, dtype=bool)
        self.allowed[[column for column in among or range(runs) if column.bit_count() % 2 or not only_odd]] = True
        self.none_tried = np.zeros(runs, dtype=bool)
        self.best: _Partial | None = None

    def run(self, steps: int) -> Outcome:
        products = np.zeros(self.demands.involves.shape[1], dtype=np.int64)
        start = _Partial((), products, effect_counts((), self.runs, max(5, self.resolution)), 0, self.none_tried)
        taken = sum(1 for _ in itertools.islice(self._visit(start), steps))
        if self.best is None:
            return Outcome(None, proved=taken < steps)
        return Outcome(tuple(column for _, column in sorted(zip(self.demands.order, self.best.columns))))

    def _visit(self, partial: _Partial) -> Iterator[None]:
        """Search all that follows from `partial`, yielding at each step so that the caller can stop."""
        yield
        step = len(partial.columns)
        if step == len(self.demands.order):
            self.best = partial
            return
        left = self.demands.left_in_group[step]
        usable = self._usable(partial)
        if not self.relabelling:
            next_base = 1 << max(partial.columns, default=0).bit_length()
            if next_base < self.runs and usable[next_base] and self._could_win(partial.aberration):
                yield from self._visit(self._extended(partial, next_base, 0, self.none_tried))
            if next_base << (len(self.demands.order) - step - left) < self.runs:
                return  # The later groups are too few to complete the base.
            usable[next_base:] = False

        # A factor makes a word with each effect already on its column, and later factors only add to those.
        columns = np.flatnonzero(usable)
        harms = partial.counts[columns, 2:6] @ _PLACE_VALUES
        ranking = np.argsort(harms, kind="stable")
        columns, harms = columns[ranking].tolist(), harms[ranking].tolist()
        tried = ~usable
        for place in range(len(columns) - left + 1):
            if not self._could_win(partial.aberration + sum(harms[place : place + left])):
                return
            tried[columns[place]] = True
            handed_on = tried.copy() if left > 1 else self.none_tried
            yield from self._visit(self._extended(partial, columns[place], harms[place], handed_on))

    def _usable(self, partial: _Partial) -> np.ndarray:
        """Which columns the next factor can take without making too short a word or aliasing two of the effects."""
        usable = self.allowed & ~partial.tried & ~partial.counts[:, : self.resolution - 1].any(axis=1)
        first, second = self.demands.pairs[len(partial.columns)]
        usable[partial.products[first] ^ partial.products[second]] = False
        return usable

    def _could_win(self, aberration: int) -> bool:
        return self.best is None or (not self.relabelling and aberration < self.best.aberration)

    def _extended(self, partial: _Partial, column: int, harm: int, tried: np.ndarray) -> _Partial:
        return _Partial(
            columns=(*partial.columns, column),
            products=partial.products ^ column * self.demands.involves[len(partial.columns)],
            counts=with_factor(partial.counts, column),
            aberration=partial.aberration + harm,
            tried=tried,
        )
