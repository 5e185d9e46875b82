"""The grid of cell means. Every mean and every contrast is a linear function of it.

A mean is the model's row at some factors' levels, averaged equally over the other factors' levels and over
the units' covariates. A prediction is the model's row for one new unit. Either can be estimated only if it
puts no weight on what the design lost.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..columns.factors import Factor
from ..columns.values import as_labels, as_variable, column, plain, refuse_missing
from ..errors import FacrerandError, listing, suggestion
from ..formulas.evaluate import Piece, piece_of, read_variables
from ..linear import RANK_TOLERANCE
from ..partitions import group_means
from .columns import AVERAGED, Level
from .model import Model


@dataclass(frozen=True, eq=False)
class Grid:
    """A row for each combination of the `variables`' levels, with the last changing fastest.

    `rows` are the model's columns there, the estimable and then the dropped ones, less their means over the
    data. A mean is thus the outcome's own mean plus a row times the coefficients. `counts` are the units seen.
    A row has the factors at its `positions`, and the units' covariates as in its entry of `covariates`.
    """

    variables: tuple[Factor, ...]
    rows: np.ndarray
    counts: np.ndarray
    positions: np.ndarray
    covariates: list[Mapping[str, Piece]]

    @property
    def index(self) -> pd.Index:
        levels, names = [each.levels for each in self.variables], [each.name for each in self.variables]
        return pd.MultiIndex.from_product(levels, names=names) if len(names) > 1 else pd.Index(levels[0], name=names[0])


def names_of(model: Model, given: Any, argument: str) -> list[str]:
    """The variables in "A", "A:B" or a list of such."""
    known, blocks = [*model.study.cells.names, *model.variables], model.study.units.block_columns
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
        raise FacrerandError(f"{argument} takes variables of the model, as in 'A' or 'A:B'; got {given!r:.60}.")
    names = []
    for text in texts:
        for name in [text] if text in known else [part.strip("~` ") for part in re.split(r"[:*|]", text)]:
            name = name if name in known else name.removeprefix("factor(").removeprefix("C(").removesuffix(")")
            if name not in known:
                fix = suggestion(name, known)
                if name in blocks and argument == "means":
                    fix = "Means average over the blocks. For fitted values in one block, use predict()."
                elif name in model.study.source.columns or name in model.study.data.columns:
                    fix = f"Cross it with the factors in the formula, as in {model.study.cells.names[0]}*{name}."
                raise FacrerandError(f"{name!r} is not a variable of the model. {fix}")
            names.append(name)
    return list(dict.fromkeys(names))


def grid_of(model: Model, names: Sequence[str]) -> Grid:
    cells = model.study.cells
    variables = [cells.factor(name) if name in cells.names else _subgroups(model, name) for name in names]
    shape = [len(each.levels) for each in variables]
    limits.require_at_most(math.prod(shape), limits.CELLS, "combinations of levels", "Name fewer variables.")
    numbers = dict(zip(names, np.indices(shape).reshape(len(shape), -1)))
    codes = np.column_stack([numbers.get(name, np.full(math.prod(shape), AVERAGED)) for name in cells.names])
    covariates: list[Mapping[str, Piece]] = [model.pieces] * len(codes)
    subgroups = [each for each in variables if each.name not in cells.names]
    for chosen in itertools.product(*(range(len(each.levels)) for each in subgroups)) if subgroups else ():
        pieces = _pieces_with(model, {each.name: each.levels[number] for each, number in zip(subgroups, chosen)})
        for row in np.flatnonzero(np.all([numbers[each.name] == at for each, at in zip(subgroups, chosen)], axis=0)):
            covariates[row] = pieces
    observed = [
        cells.codes[model.row_cells, cells.names.index(each.name)]
        if each.name in cells.names
        else each.codes(model.variables[each.name])
        for each in variables
    ]
    # Centre points are at no level, so they count only where no factor with a centre is named.
    at_a_level = np.all([codes < size for codes, size in zip(observed, shape)], axis=0)
    places = np.ravel_multi_index([each[at_a_level] for each in observed], shape)
    units = None if model.weighting.counts is None else model.weighting.counts[at_a_level]
    counts = np.bincount(places, units, len(codes)).astype(np.int64)
    return Grid(tuple(variables), rows_at(model, codes, covariates), counts, codes, covariates)


def rows_at(model: Model, positions: np.ndarray, covariates: Sequence[Mapping[str, Piece]]) -> np.ndarray:
    """As a `Grid` has them."""
    columns, mean = [*model.columns, *model.dropped], model.weighting.mean
    distinct = {id(pieces): pieces for pieces in covariates}
    averages = {key: [mean(each.at_covariates(pieces)) for each in columns] for key, pieces in distinct.items()}
    rows = np.column_stack([each.at_levels(positions) for each in columns])
    rows *= np.reshape([averages[id(pieces)] for pieces in covariates], rows.shape)
    rows[outside_nest(model, positions)] = np.nan
    return rows - mean(model.matrix(columns))


def estimable_weights(model: Model, rows: np.ndarray) -> np.ndarray:
    """Rows over all columns as weights over the estimable ones; NaN where they lean on a lost one."""
    weights, on_lost = np.split(rows, [len(model.columns)], axis=1)
    sizes = np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-6)
    leaning = ~(np.abs(on_lost - weights @ model.aliasing) <= 10 * RANK_TOLERANCE * sizes).all(axis=1)
    return np.where(leaning[:, None], np.nan, weights)


def rows_for(model: Model, data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """For new units: rows as a `Grid` has them but centred on their own blocks, those blocks or -1, and cautions."""
    cells, columns = model.study.cells, [*model.columns, *model.dropped]
    used = {name for each in columns for name in each.factors(cells)}
    marked = model.study.formula.spelling.marked_as_categories
    absent = [
        name for name in [*cells.names, *model.variables] if name in (*used, *model.variables) and name not in data
    ]
    if absent:
        raise FacrerandError(f"A prediction needs every variable of the model. Add {listing(absent)} to the new rows.")
    codes = np.full((len(data), len(cells.factors)), AVERAGED)
    numbers = {name: _numbers(column(data, name, "predict")) for name in model.curves.codings}
    for position, factor in enumerate(cells.factors):
        if factor.name in used and factor.name not in numbers:
            codes[:, position] = _positions(
                factor, column(data, factor.name, "predict"), factor.name in marked and factor.centre is None
            )
    variables = read_variables(model.study.formula, list(model.pieces), data)
    refuse_missing(variables, "A prediction needs every covariate of the model.")
    pieces = _pieces_for(model, variables) if variables else {}
    rows = np.column_stack([each.at_levels(codes, numbers) * each.at_covariates(pieces) for each in columns])
    rows[outside_nest(model, codes)] = np.nan
    blocks = _blocks_of(model, data)
    return rows - in_blocks(model, model.matrix(columns))[blocks], blocks, _position_cautions(model, codes, numbers)


def in_blocks(model: Model, values: np.ndarray) -> np.ndarray:
    """Each block's mean of the analysed rows' `values`, and last of all the average block's."""
    return np.vstack([group_means(values, model.blocks, model.weighting.in_means), model.weighting.mean(values)])


def _subgroups(model: Model, name: str) -> Factor:
    """A covariate that has levels, or two values, as if it were a factor."""
    values = model.variables[name]
    if values.dtype.kind != "f":
        return Factor(name, tuple(values.cat.categories))
    if values.nunique() > 2 and name not in model.study.formula.spelling.marked_as_categories:
        raise FacrerandError(
            f"{name!r} is a number in the model, so it has no subgroups. results.moderators() says how effects "
            f"change with it. If its values are groups, write factor({name}) in the formula."
        )
    return Factor(name, tuple(map(plain, np.unique(values))))


def _positions(factor: Factor, values: pd.Series, marked: bool) -> np.ndarray:
    """A numeric two-level factor may be set anywhere, and its effect is then taken as a straight line."""
    numbers = as_variable(values, labels_allowed=True)
    if marked or len(factor.levels) > 2 or not factor.is_numeric or numbers.dtype.kind != "f":
        return factor.complete_codes(values)
    refuse_missing({factor.name: numbers}, "A prediction needs every factor of the model.")
    low, high = factor.levels
    return np.where(numbers == factor.centre, 0.5, (numbers - low) / (high - low))


def _numbers(values: pd.Series) -> np.ndarray:
    numbers = as_variable(values)
    if numbers.dtype.kind != "f":
        raise FacrerandError(f"Column {values.name!r} must hold plain numbers, in the model and in the new rows.")
    refuse_missing({str(values.name): numbers}, "A prediction needs every factor of the model.")
    return numbers.to_numpy()


def _position_cautions(model: Model, positions: np.ndarray, numbers: Mapping[str, np.ndarray]) -> list[str]:
    cells, found = model.study.cells, []
    two_level = np.array([len(factor.levels) == 2 for factor in cells.factors])
    outside = (two_level & ((positions < 0) | (positions > 1))).any(axis=0)
    for name, values in numbers.items():
        levels = cells.factor(name).levels
        outside[cells.names.index(name)] = ((values < min(levels)) | (values > max(levels))).any()
    if outside.any():
        names = listing(np.array(cells.names)[outside])
        found.append(f"Some rows set {names} outside the levels that were tried, so those predictions extrapolate.")
    curvature = sum(column.at_levels(positions) for column in model.columns if column.centred_factors)
    if cells.at_centre.any() and ((positions % 1 > 0).any(axis=1) & (curvature == 0)).any():
        found.append(
            "Between the corners and the centre, predictions follow the plane through the corners. Centre points "
            "show whether there is curvature, and not which factor causes it."
        )
    return found


def outside_nest(model: Model, positions: np.ndarray) -> np.ndarray:
    """Rows that fix a nested factor at a level which the outer level lacks, or may lack."""
    outside, free = np.zeros(len(positions), dtype=bool), np.isnan(positions)
    for each in model.columns:
        levels = [level for level in each.levels if isinstance(level, Level)]
        outer = [level for level in levels if level.indicator]
        here = np.all(
            [free[:, level.position] | (positions[:, level.position] == level.number) for level in outer], axis=0
        )
        for level in (level for level in levels if outer and not level.two_level):
            outside |= here & ~free[:, level.position] & ~np.isin(positions[:, level.position], level.among)
    return outside


def _pieces_with(model: Model, fixed: Mapping[str, Any]) -> dict[str, Piece]:
    """The covariates of the analysed units, had all of them been in one subgroup."""
    variables = dict(model.variables)
    for name, level in fixed.items():
        variables[name] = pd.Series(level, index=variables[name].index, dtype=variables[name].dtype, name=name)
    return _pieces_for(model, variables)


def _pieces_for(model: Model, variables: Mapping[str, pd.Series]) -> dict[str, Piece]:
    """New rows are evaluated below the analysed ones, so that they get the same levels and the same scale."""
    formula, count, stacked = model.study.formula, len(model.rows), {}
    for name, old in model.variables.items():
        new = variables[name]
        if old.dtype.kind != "f" or name in formula.spelling.marked_as_categories:
            groups = _subgroups(model, name)
            new = pd.Series(np.array(groups.levels, dtype=object)[groups.codes(new)], dtype=old.dtype)
        elif new.dtype.kind != "f" or model.study.data[name].dtype.kind in "mM":
            raise FacrerandError(f"Column {name!r} must hold plain numbers, in the model and in the new rows.")
        stacked[name] = pd.concat([old, new], ignore_index=True)
    pieces = {}
    for code, old_piece in model.pieces.items():
        both = piece_of(formula, code, stacked, n_learned=count)
        old_values, again = old_piece.columns.to_numpy(), both.columns.to_numpy()[:count]
        if old_values.shape != again.shape or not np.allclose(
            old_values, again, atol=1e-8 * np.abs(old_values).max(initial=0)
        ):
            raise FacrerandError(
                f"{both.name!r} depends on all the rows at once, so it cannot be carried over to new ones. "
                "Use scale(), center() or poly(), or compute the column first."
            )
        codes = None if both.codes is None else both.codes[count:]
        pieces[code] = Piece(both.name, both.columns.iloc[count:], both.levels, codes)
    return pieces


def _blocks_of(model: Model, data: pd.DataFrame) -> np.ndarray:
    """Each new row's block, or -1 for all if the table does not name blocks."""
    names = model.study.units.block_columns
    if not names or not set(names) <= set(data.columns):
        return np.full(len(data), -1)
    one_row_each = model.study.data.iloc[model.rows[np.unique(model.blocks, return_index=True)[1]]]
    old, new = [], []
    for name in names:
        groups = Factor(name, tuple(as_labels(one_row_each[name]).cat.categories))
        old.append(groups.codes(one_row_each[name]))
        new.append(groups.complete_codes(data[name]))
    blocks = pd.MultiIndex.from_arrays(old).get_indexer(pd.MultiIndex.from_arrays(new))
    if (blocks < 0).any():
        raise FacrerandError(
            f"Some new rows are in a block of {model.study.units.block_column} that has no outcomes. Drop the block "
            "columns to predict for the average block."
        )
    return blocks
