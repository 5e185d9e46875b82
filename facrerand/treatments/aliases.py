"""Which effects share a column, found from the cells alone, so that given data and designs agree."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .cells import Cells, Effect, label

# With more factors than this, chains stop at three-factor interactions.
_FACTORS_LISTED_IN_FULL = 12


class Aliases:
    """A two-level column is held as an integer with a bit per cell, so a product is an XOR."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells = cells.corners
        self.all_cells = 2 ** len(cells) - 1
        self.low_cells = {
            factor.name: int.from_bytes(np.packbits(codes == 0, bitorder="little").tobytes(), "little")
            for factor, codes in zip(cells.factors, cells.codes.T)
            if len(factor.levels) == 2
        }

    def column(self, effect: Effect) -> tuple[tuple[int, frozenset[str]], int]:
        """A key that aliased effects share, and this effect's sign within their class."""
        negative = 0
        for name in effect:
            negative ^= self.low_cells.get(name, 0)
        sign = -1 if negative & 1 else 1
        return (negative ^ self.all_cells * (sign < 0), frozenset(effect).difference(self.low_cells)), sign

    def _effects(self, highest: int) -> Iterator[Effect]:
        for order in range(highest + 1):
            yield from itertools.combinations(self.cells.names, order)

    @cached_property
    def _classes(self) -> dict[object, list[Effect]]:
        count = len(self.cells.names)
        classes: dict[object, list[Effect]] = {}
        for effect in self._effects(count if count <= _FACTORS_LISTED_IN_FULL else 3):
            classes.setdefault(self.column(effect)[0], []).append(effect)
        return classes

    def of(self, effect: Effect) -> list[str]:
        """The signed labels of the effects that cannot be told from this one."""
        if self.cells.is_full:
            return []
        key, sign = self.column(effect)
        others = [other for other in self._classes.get(key, []) if set(other) != set(effect)]
        return ["-" * (self.column(other)[1] != sign) + label(other) for other in others]

    def distinct(self, effects: Sequence[Effect]) -> list[Effect]:
        """The first effect of each class, leaving out the intercept's."""
        first = {self.column(())[0]: Effect()}
        for effect in effects:
            first.setdefault(self.column(effect)[0], effect)
        return list(first.values())[1:]

    def spanning(self, preferred: Sequence[Effect]) -> list[Effect]:
        """One effect for every class of a regular design, `preferred` ones where they fit."""
        shortest = {self.column(())[0]: Effect()}
        for name in self.cells.names:
            for effect in list(shortest.values()):
                key = self.column((*effect, name))[0]
                if key not in shortest or len(effect) + 1 < len(shortest[key]):
                    shortest[key] = (*effect, name)
        effects = self.distinct([*preferred, *shortest.values()])
        return sorted(effects, key=lambda effect: (len(effect), [self.cells.names.index(name) for name in effect]))

    @cached_property
    def resolution(self) -> int | None:
        """The length of the shortest word in a regular fraction's defining relation."""
        lengths = {self.column(())[0][0]: 0}
        words = []
        for name in self.low_cells:
            column = self.column((name,))[0][0]
            if column in lengths:
                words.append(lengths[column] + 1)
            for product, length in list(lengths.items()):
                lengths[product ^ column] = min(lengths.get(product ^ column, length + 1), length + 1)
        return min(words, default=None)
