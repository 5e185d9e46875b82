"""Designs whose effects are not plain contrasts of cell means, such as Plackett-Burman's.

In a regular design two effects are either wholly aliased or not at all, and an estimate is the same whatever
else is in the model. Here effects are partly aliased and runs may repeat unequally, so an effect's estimator
is taken from the least-squares fit of the formula's model.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ..errors import FacrerandError, listing
from .cells import Cells, Effect, label


def _model_matrix(cells: Cells, effects: Sequence[Effect]) -> np.ndarray:
    """The effects' columns, then the mean of the corners and that of any centre points."""
    means = [each[:, None] for each in (~cells.at_centre, cells.at_centre) if each.any()]
    return np.hstack([*map(cells.regressors, effects), *means])


def keeps_apart(cells: Cells, effects: Sequence[Effect]) -> bool:
    matrix = _model_matrix(cells, effects)
    return matrix.shape[1] <= len(cells) and np.linalg.matrix_rank(matrix) == matrix.shape[1]


def without_cells(cells: Cells, kept: np.ndarray) -> Cells:
    for factor, codes in zip(cells.factors, cells.codes[kept].T):
        if unused := [level for number, level in enumerate(factor.levels) if number not in codes]:
            raise FacrerandError(f"sizes gives no unit {factor.name} = {listing(unused)}. Take that level out instead.")
    return Cells(cells.factors, cells.codes[kept])


def estimable_among(cells: Cells, effects: Sequence[Effect]) -> list[Effect]:
    """In order, each effect that these cells can tell from the earlier ones."""
    kept: list[Effect] = []
    for effect in effects:
        kept += [effect] * bool(keeps_apart(cells, [*kept, effect]))
    return kept


def fitted_contrasts(cells: Cells, shares: np.ndarray, effects: Sequence[Effect]) -> dict[Effect, np.ndarray]:
    """For each effect, the weights that its estimator puts on the cell means when all of `effects` are fitted."""
    if not keeps_apart(cells, effects):
        raise FacrerandError(
            f"These runs cannot keep apart the effects {listing(map(label, effects), 12)}. Name fewer interactions."
        )
    matrix = _model_matrix(cells, effects)
    weighted = matrix.T * (shares / shares.sum())
    weights = 2 * np.linalg.solve(weighted @ matrix, weighted).T
    ends = np.cumsum([len(cells.column_labels(effect)) for effect in effects])
    return dict(zip(effects, np.split(weights, ends, axis=1)))


def partial_aliases(cells: Cells, effects: Sequence[Effect], shares: np.ndarray | None = None) -> pd.DataFrame:
    """For two-level factors, the share of each omitted term (column) that a fit of `effects` adds to each (row).

    The omitted terms are the other main effects and two-factor interactions. This is the alias matrix
    (X1'X1)^-1 X1'X2, with X1 for the fitted terms, X2 for the omitted ones, and each cell weighted by its share.
    """
    fitted = set(map(frozenset, effects))
    short = [term for order in (1, 2) for term in combinations(cells.names, order)]
    omitted = [term for term in short if frozenset(term) not in fitted]
    omitted_columns = np.hstack([np.empty((len(cells), 0)), *map(cells.regressors, omitted)])
    roots = np.sqrt(np.ones(len(cells)) if shares is None else shares)[:, None]
    matrix = np.linalg.pinv(roots * _model_matrix(cells, effects), rcond=1e-10) @ (roots * omitted_columns)
    return pd.DataFrame(matrix[: len(effects)].round(12), list(map(label, effects)), list(map(label, omitted)))


def largest_partial_alias(cells: Cells, effects: Sequence[Effect]) -> float:
    """The largest share of an omitted term in an estimate, apart from whole ones. 0 if none."""
    if cells.is_full or any(len(factor.levels) > 2 for factor in cells.factors):
        return 0.0
    shares = np.abs(partial_aliases(cells, effects).to_numpy())
    return float(shares[np.abs(shares - shares.round()) > 1e-6].max(initial=0))


def generalized_word_lengths(cells: Cells, shares: np.ndarray) -> dict[int, float]:
    """For two-level factors. Each set of factors counts as a word by the squared mean of its product.

    MacWilliams' identity gives the sums from the distances between runs, so no set is listed.
    """
    codes, shares, count = cells.corners.codes, shares[~cells.at_centre], len(cells.factors)
    counts = shares // np.gcd.reduce(shares)
    pairs = np.zeros(count + 1, dtype=np.int64)
    np.add.at(pairs, (codes[:, None] != codes).sum(axis=2), np.outer(counts, counts))

    def krawtchouk(length: int, apart: int) -> int:
        return sum((-1) ** j * math.comb(apart, j) * math.comb(count - apart, length - j) for j in range(length + 1))

    return {
        length: sum(int(each) * krawtchouk(length, apart) for apart, each in enumerate(pairs)) / int(pairs.sum())
        for length in range(3, count + 1)
    }
