"""Refuse a covariate that was computed from the factors.

Such a column would stay put while the draws move the factors, so the null distribution would be wrong.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import FacrerandError
from ..linear import centred
from .columns import Column
from .names import BLOCK_WORDS, named_like
from .study import Study

# Chance rarely makes a covariate constant in every cell once it has had this many chances to differ.
_CHANCES_TO_DIFFER = 4


def refuse_functions_of_factors(study: Study, columns: Sequence[Column], units: np.ndarray) -> None:
    """`units` has the randomized unit of each analysed row."""
    spelling, row_cells = study.formula.spelling, study.unit_cells[units]
    chances = np.count_nonzero(np.bincount(units)) - np.count_nonzero(np.bincount(row_cells))
    # The first column with each set of covariates is the one without factors, if there is one.
    for column in {column.picks: column for column in reversed(columns)}.values():
        variables = spelling.variables_in(" ".join(column.part.covariates))
        if column.by_row is None or set(variables) <= set(study.balanced):
            continue
        values = centred(column.by_row[:, None])
        if centred(values, row_cells).any() or not centred(values, study.units.blocks[units]).any():
            continue
        if _is_period(study, variables, values, units):
            continue
        if chances >= _CHANCES_TO_DIFFER or _is_product_of_factors(study.cells.codes[row_cells], values[:, 0]):
            name = spelling.restore(":".join(column.part.covariates))
            fix = f"If it names the blocks, pass blocks={variables[0]!r}."
            if _varies_within_people(study, values, units):
                fix = f"If it was fixed beforehand, as a cross-over's period is, write factor({variables[0]})."
            raise FacrerandError(
                f"The covariate {name!r} is a function of the factors: it has one value in each cell. Take it "
                "out, and write interactions as A:B so that every draw rebuilds them. " + fix
            )


def _varies_within_people(study: Study, values: np.ndarray, units: np.ndarray) -> bool:
    """Whether it varies within groups that keep one level of some factor, as a cross-over's people keep a sequence."""
    groups = (study.units.plots[0].of_unit if study.units.plots else study.units.blocks)[units]
    factors_vary = centred(study.cells.codes[study.unit_cells[units]], groups).any(axis=0)
    return not factors_vary.all() and bool(centred(values, groups).any())


def _is_period(study: Study, variables: list[str], values: np.ndarray, units: np.ndarray) -> bool:
    """In a cross-over, the sequence and the treatment tell the period. Yet no draw should move it."""
    marked = study.formula.spelling.marked_as_categories
    names_groups = all(name in marked or named_like(name, BLOCK_WORDS) for name in variables)
    return names_groups and _varies_within_people(study, values, units)


def _is_product_of_factors(codes: np.ndarray, column: np.ndarray) -> bool:
    """Whether a two-valued column is a parity of the factors (±1 coding), or their conjunction (0/1)."""
    if len(np.unique(column)) != 2:
        return False
    high = column > 0
    shared = (codes[high] == codes[high][0]).all(axis=0)
    if high.sum() > 1 and np.array_equal((codes[:, shared] == codes[high][0, shared]).all(axis=1), high):
        return True
    # Gaussian elimination over GF(2), on columns held as integers.
    basis: list[int] = []
    for bits in (np.ones(len(codes), dtype=bool), *(codes.T == 1), high):
        vector = int.from_bytes(np.packbits(bits).tobytes(), "big")
        for known in basis:
            vector = min(vector, vector ^ known)
        basis.append(vector)
    return not basis[-1]
