"""The arithmetic of regular two-level designs, on which choosing, folding and blocking all rest.

A regular design of 2^m runs is a full factorial in m base factors, and every other factor is a product of
those. So, sign apart, each column can be written as a number of m bits that say which base factors it
multiplies: with A = 1, B = 2 and C = 4, the generator D = A:B:C makes D = 7. A product of columns is then their
XOR, and two effects are aliased when their numbers are equal.

A *word* is a set of factors whose product is 0, the intercept's column. The *word-length pattern* counts the
words of each length. Of two fractions, the one with fewer words at the first length where they differ has
less *aberration*, and the length of the shortest word is the *resolution*.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..columns.factors import Factor
from ..errors import FacrerandError, quoted, suggestion
from .cells import Cells, Effect, label
from .fractions import Generator, build_cells


def require_two_levels(factors: Iterable[Factor], what: str, fix: str) -> None:
    wide = [factor.name for factor in factors if len(factor.levels) != 2]
    if wide:
        raise FacrerandError(f"{what} needs two-level factors, and {quoted(wide)} has more. {fix}")


def positions_of(effect: Effect, names: Sequence[str]) -> list[int]:
    """Where an effect's factors stand among `names`, in increasing order."""
    for name in effect:
        if name not in names:
            raise FacrerandError(f"{label(effect)!r} uses {name!r}, which is not a factor. {suggestion(name, names)}")
    if len(set(effect)) < len(effect):
        raise FacrerandError(f"{label(effect)!r} names a factor twice. Name each factor once.")
    return sorted(names.index(name) for name in effect)


def column_of(effect: Effect, names: Sequence[str], columns: Sequence[int]) -> int:
    product = 0
    for position in positions_of(effect, names):
        product ^= columns[position]
    return product


def rebased(columns: Iterable[int]) -> list[int]:
    """The same design, renumbered so that the earliest independent columns are the base: 1, 2, 4 and so on."""
    # Gaussian elimination. Each pivot is a product of base columns, in the old numbering and in the new.
    pivots: list[tuple[int, int]] = []
    renumbered = []
    for remainder in columns:
        number = 0
        for old, new in pivots:
            if remainder ^ old < remainder:
                remainder, number = remainder ^ old, number ^ new
        if remainder:
            base = 1 << len(pivots)
            pivots.append((remainder, number ^ base))
            number = base
        renumbered.append(number)
    return renumbered


def regular_columns(cells: Cells) -> list[int] | None:
    """Each two-level factor's column number, or None if the cells are not a regular design."""
    # Comparing with the first cell takes the generators' signs away.
    differs = cells.codes != cells.codes[0]
    columns = rebased(int.from_bytes(np.packbits(bits).tobytes(), "big") for bits in differs.T)
    return columns if len(cells) == 1 << max(columns).bit_length() else None


def generators_from(names: Sequence[str], columns: Sequence[int]) -> tuple[Generator, ...]:
    """Generators, all with a plus sign, that define later factors by earlier ones."""
    base: list[str] = []
    generators = []
    for name, column in zip(names, rebased(columns)):
        if column == 1 << len(base):
            base.append(name)
        else:
            generators.append(Generator(name, 1, tuple(each for bit, each in enumerate(base) if column >> bit & 1)))
    return tuple(generators)


def effect_counts(columns: Iterable[int], runs: int, highest: int) -> np.ndarray:
    """`counts[c, order]` effects of that order fall on column c. So row 0 is the word-length pattern.

    Adding one factor at a time avoids listing the words, of which 32 factors in 64 runs have 67 million.
    """
    counts = np.zeros((runs, highest + 1), dtype=np.int64)
    counts[0, 0] = 1
    for column in columns:
        counts = with_factor(counts, column)
    return counts


def with_factor(counts: np.ndarray, column: int) -> np.ndarray:
    """The effect counts after one more factor: each old effect stays, and is also multiplied by the new factor."""
    grown = counts.copy()
    grown[:, 1:] += counts[np.arange(len(counts)) ^ column, :-1]
    return grown


def resolution_of(columns: Sequence[int], runs: int) -> int:
    """The length of a fraction's shortest word."""
    pattern = effect_counts(columns, runs, len(columns))[0]
    return int(np.flatnonzero(pattern)[1])


def word_lengths(names: Sequence[str], generators: Sequence[Generator]) -> dict[int, int]:
    """How many words there are of each length, from 3 to the number of factors.

    >>> word_lengths("ABCDE", [Generator("D", 1, ("A", "B")), Generator("E", -1, ("A", "C"))])
    {3: 2, 4: 1, 5: 0}
    """
    if not generators:
        return dict.fromkeys(range(3, len(names) + 1), 0)
    # Other factors are in no word, and may have any number of levels.
    involved = dict.fromkeys(name for generator in generators for name in (*generator.word, generator.factor))
    for name in involved:
        positions_of((name,), names)
    cells = build_cells([Factor(name) for name in involved], generators)
    columns = regular_columns(cells)
    assert columns is not None
    pattern = effect_counts(columns, len(cells), len(names))[0]
    return {length: int(pattern[length]) for length in range(3, len(names) + 1)}
