"""Blocks that are smaller than a replicate, made by giving up chosen interactions.

Splitting the cells by the signs of q effects, the *words*, makes 2^q blocks. The words and all their products
(the generalized interactions) are then constant within each block and cannot be estimated there, nor can their
aliases in a fraction. Every other effect is balanced in every block, and loses nothing.

With *partial* confounding the replicates give up different words. An effect is then estimated from the replicates
that keep it, and their share is its *information*.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from ..arguments import is_integer
from ..errors import FacrerandError, counted, quoted
from .block_search import least_harmful
from .cells import Cells, Effect, label
from .refusals import BadSplit
from .words import column_of, positions_of, rebased, regular_columns, require_two_levels

Words = tuple[Effect, ...]


@dataclass(frozen=True, eq=False)
class Confounding:
    """`words[r]` are the independent effects whose signs split replicate r into blocks."""

    cells: Cells
    words: tuple[Words, ...]

    @property
    def blocks_in_replicate(self) -> int:
        return 2 ** len(self.words[0])

    def lost(self, replicate: int = 0) -> list[Effect]:
        """The words and all their products, shortest first. In a fraction each stands for its aliases too."""
        products: list[set[str]] = [set()]
        for word in self.words[replicate]:
            products += [product ^ set(word) for product in products]
        return _in_order([tuple(product) for product in products[1:]], self.cells.names)

    def block_of_cells(self, replicate: int = 0) -> np.ndarray:
        """Each cell's block within the replicate. Blocks are numbered from 0, in the order of their first cells."""
        signs = np.zeros(len(self.cells), dtype=np.int64)
        for word in self.words[replicate]:
            signs = 2 * signs + self.cells.codes[:, positions_of(word, self.cells.names)].sum(axis=1) % 2
        numbers = {sign: number for number, sign in enumerate(dict.fromkeys(signs.tolist()))}
        return np.array([numbers[sign] for sign in signs.tolist()])

    def groups(self, replicate: int = 0) -> np.ndarray:
        """A row for each block of the replicate, holding the numbers of its cells."""
        return np.argsort(self.block_of_cells(replicate), kind="stable").reshape(self.blocks_in_replicate, -1)

    def confounded_in(self, effect: Effect) -> list[int]:
        """The replicates, counted from 0, in whose blocks this effect is constant."""
        column = column_of(effect, self.cells.names, self._columns)
        return [replicate for replicate, lost in enumerate(self._lost_columns) if column in lost]

    def information(self, effect: Effect) -> Fraction:
        """The share of replicates that can estimate this effect within blocks."""
        return 1 - Fraction(len(self.confounded_in(effect)), len(self.words))

    @cached_property
    def _columns(self) -> list[int]:
        return _columns_of(self.cells)

    @cached_property
    def _lost_columns(self) -> list[set[int]]:
        spans = {}
        for words in dict.fromkeys(self.words):
            span = {0}
            for word in words:
                column = column_of(word, self.cells.names, self._columns)
                span |= {each ^ column for each in span}
            spans[words] = span
        return [spans[words] for words in self.words]


def read_confounding(
    given: Any, cells: Cells, *, blocks: Any = None, replicates: Any = None, effects: Iterable[Effect] = ()
) -> Confounding:
    """What `confound=` asks for: words for all replicates, a list with the words of each, or "auto".

    `blocks` is the number of blocks in one replicate. "auto" needs it, and written words are checked against it.
    """
    if isinstance(given, str) and given.strip().lower() == "auto" and given.strip() not in cells.names:
        return choose_confounding(cells, blocks, replicates=1 if replicates is None else replicates, effects=effects)
    if replicates is not None:
        _check_replicates(replicates)
    if isinstance(given, str):
        words = (parse_words(given, cells),) * (replicates or 1)
    elif isinstance(given, list | tuple) and given and all(isinstance(text, str) for text in given):
        parsed = {text: parse_words(text, cells) for text in dict.fromkeys(given)}
        words = tuple(parsed[text] for text in given)
    else:
        raise FacrerandError(
            "confound must be 'auto', text such as 'A:B:C' or 'A:B:C; B:C:D', or a list with such a text for "
            f"each replicate; got {given!r:.80}."
        )
    if replicates is not None and len(words) != replicates:
        raise FacrerandError(
            f"confound is a list of {len(words)}, and the design has {counted(replicates, 'replicate')}. Give one "
            "entry for each replicate. To confound several effects in one replicate, join them with ';'."
        )
    if len({len(each) for each in words}) > 1:
        raise FacrerandError(
            "The entries of confound make different numbers of blocks. Give every replicate the same number of "
            "independent effects."
        )
    confounding = Confounding(cells, words)
    if blocks is not None and _word_count(blocks, cells) != len(words[0]):
        raise FacrerandError(
            f"confound splits a replicate into {confounding.blocks_in_replicate} blocks, not {blocks}. For {blocks} "
            f"blocks name {counted(_word_count(blocks, cells), 'independent effect')}, or use confound='auto'."
        )
    if lost := _lost_factors(confounding):
        raise BadSplit(
            f"confound loses the main effect of {quoted(lost)} in every replicate, since the products of confounded "
            "effects, and their aliases, are lost with them. A factor that must be constant within blocks calls for "
            "a split plot. Otherwise choose other effects.",
            confounding.blocks_in_replicate,
        )
    return confounding


def parse_words(text: str, cells: Cells) -> Words:
    """The independent effects in a text such as "A:B:C; B:C:D". One that follows from those before is left out."""
    names, columns = cells.names, _columns_of(cells)
    words: list[Effect] = []
    parts = list(filter(str.strip, re.split(r"[;,\n]", text)))
    for part in parts:
        word = tuple(name.strip().strip("`") for name in re.split("[:*]", part))
        if len(word) == 1 and word[0] not in names and word[0] and set(word[0]) <= set(names):
            word = tuple(word[0])  # The textbooks' ABC.
        if column_of(word, names, columns) == 0:
            raise BadSplit(
                f"{label(word)!r} is in the fraction's defining relation, so it has one sign in every run and "
                "cannot split them into blocks. Confound another effect.",
                2 ** len(parts),
            )
        words += _in_order([word], names)
    if not words:
        raise FacrerandError(f"confound names no effect; got {text!r}. Write it as 'A:B:C' or 'A:B:C; B:C:D'.")
    return _independent(words, names, columns)


def choose_confounding(
    cells: Cells, blocks: Any, *, replicates: Any = 1, effects: Iterable[Effect] = (), spread: bool = False
) -> Confounding:
    """The least harmful words for so many `blocks` in a replicate. `effects` are those of the formula.

    Every replicate gets the same words, unless `spread` asks to share the loss out among effects.
    """
    names, columns = cells.names, _columns_of(cells)
    n_words = _word_count(blocks, cells)
    _check_replicates(replicates)
    wanted = [(column_of(effect, names, columns), len(effect)) for effect in _in_order(effects, names)]
    choices, proved = least_harmful(columns, wanted, n_words, replicates if spread else 1)
    shortest = _shortest_effects(names, columns)
    named = [_independent(_in_order([shortest[each] for each in lost], names), names, columns) for lost in choices]
    confounding = Confounding(cells, tuple(named[replicate % len(named)] for replicate in range(replicates)))
    if lost := _lost_factors(confounding):
        split = f"way to split these {len(cells)} runs into {blocks} blocks"
        cause = f"No {split} keeps" if proved and len(choices) == 1 else f"No {split} was found that keeps"
        raise FacrerandError(
            f"{cause} every main effect: the best loses {quoted(lost)}. Use fewer blocks, or more runs."
        )
    return confounding


def require_splittable(cells: Cells) -> None:
    fix = "Use blocks that hold every combination, and leave out confound=."
    require_two_levels(cells.factors, "Confounding with blocks", fix)


def _columns_of(cells: Cells) -> list[int]:
    require_splittable(cells)
    columns = regular_columns(cells)
    if columns is None:
        raise FacrerandError(
            "Confounding with blocks needs a full factorial or a regular fraction, which a Plackett-Burman design "
            "is not. Use a number of runs that is a power of two, or blocks that hold every combination."
        )
    return columns


def _word_count(blocks: Any, cells: Cells) -> int:
    if not is_integer(blocks) or blocks < 2 or int(blocks).bit_count() != 1:
        raise FacrerandError(
            f"Confounding splits a replicate into 2, 4, 8 or a higher power of two blocks; got {blocks!r}."
        )
    if blocks >= len(cells):
        raise FacrerandError(
            f"{blocks} blocks in a replicate of {len(cells)} runs leave nothing to compare within a block. "
            "Use fewer blocks, so that each has two runs or more."
        )
    return int(blocks).bit_length() - 1


def _check_replicates(replicates: Any) -> None:
    if not is_integer(replicates) or replicates < 1:
        raise FacrerandError(f"The number of replicates must be a whole number, 1 or more; got {replicates!r}.")
    limits.require_at_most(int(replicates), limits.UNITS, "replicates", "Use fewer.")


def _lost_factors(confounding: Confounding) -> list[str]:
    return [name for name in confounding.cells.names if confounding.information((name,)) == 0]


def _in_order(effects: Iterable[Effect], names: Sequence[str]) -> list[Effect]:
    """The distinct effects, shortest first, each with its factors in the design's order."""
    positions = {tuple(positions_of(effect, names)) for effect in effects}
    return [tuple(names[place] for place in each) for each in sorted(positions, key=lambda each: (len(each), each))]


def _shortest_effects(names: Sequence[str], columns: Sequence[int]) -> dict[int, Effect]:
    """An effect of the lowest order on each column."""
    shortest: dict[int, Effect] = {0: ()}
    for name, column in zip(names, columns):
        for product, effect in list(shortest.items()):
            if product ^ column not in shortest or len(effect) + 1 < len(shortest[product ^ column]):
                shortest[product ^ column] = (*effect, name)
    return shortest


def _independent(effects: Sequence[Effect], names: Sequence[str], columns: Sequence[int]) -> Words:
    """The effects that are not products of earlier ones."""
    words: list[Effect] = []
    for effect, number in zip(effects, rebased(column_of(effect, names, columns) for effect in effects)):
        if number == 1 << len(words):
            words.append(effect)
    return tuple(words)
