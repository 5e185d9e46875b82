"""Numeric columns for a formula's covariates and outcome. No row is ever dropped."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import limits
from ..columns.values import as_variable, column, refuse_missing, rows_named
from ..errors import FacrerandError, quoted
from ..memory import require_memory
from .functions import CATEGORY_FUNCTIONS, FUNCTIONS
from .parse import Formula, pieces_of

Term = tuple[str, ...]
_ASKS_FOR_GAPS = re.compile(r"\b(isna|isnan|isnull|notna|notnull|isfinite)\(")
_KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])
_FEWER_COLUMNS = "Use fewer covariates, or merge the levels of text columns."


def read_variables(formula: Formula, pieces: Sequence[str], data: pd.DataFrame) -> dict[str, pd.Series]:
    """The clean columns that the given pieces of a formula use."""
    categories = formula.spelling.marked_as_categories
    variables = {}
    for name in formula.spelling.variables_in(" ".join(pieces)):
        values = as_variable(column(data, name, "formula"), labels_allowed=name in categories)
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise FacrerandError(
                f"Column {name!r} has infinite values ({rows_named(values.index, np.isinf(values))}). "
                "Replace them with finite numbers."
            )
        variables[name] = values
    return variables


def balance_columns(formula: Formula, data: pd.DataFrame, missing: str) -> pd.DataFrame:
    """The covariates of a balance formula, with any gaps filled and marked if `missing` asks for it."""
    variables = read_variables(formula, formula.pieces, data)
    if missing == "raise":
        refuse_missing(
            variables, "Fill them in, or pass missing='indicator' to fill with the mean and balance the gaps too."
        )
    indicators = fill_gaps(variables)
    return pd.concat(term_columns(formula, formula.terms, variables), axis=1).assign(**indicators)


def fill_gaps(variables: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Fill numbers with their mean, and return indicators of where. Among categories, a gap becomes one more."""
    indicators = {}
    for name, values in variables.items():
        gaps = values.isna()
        if gaps.all():
            raise FacrerandError(f"Column {name!r} has no values at all. Take it out of the formula.")
        if gaps.any() and values.dtype.kind == "f":
            variables[name] = values.fillna(values.mean())
            indicators[f"{name}[missing]"] = gaps.astype(float)
        elif gaps.any():
            variables[name] = values.cat.add_categories("(missing)").fillna("(missing)")
    return indicators


def term_columns(formula: Formula, terms: Sequence[Term], variables: dict[str, pd.Series]) -> list[pd.DataFrame]:
    """For each term, its columns as patsy codes them beside an intercept."""
    if not terms:
        return []
    if not variables:
        raise FacrerandError(f"A term of {formula.text!r} uses no column of the data. Remove it.")
    index = next(iter(variables.values())).index
    evaluated = {piece: _evaluate(formula, piece, variables, index) for piece in pieces_of(terms)}
    frame, description = _coded(formula, terms, evaluated, index)
    return [frame.iloc[:, description.term_slices[_patsy_term(term)]] for term in terms]


def _patsy_term(term: Term) -> Any:
    return patsy.Term([patsy.LookupFactor(piece) for piece in term])


def _coded(
    formula: Formula, terms: Sequence[Term], evaluated: dict[str, Any], index: pd.Index
) -> tuple[pd.DataFrame, Any]:
    """The intercept and the terms' columns, and patsy's description of them."""
    width = sum(math.prod(_width(evaluated[piece]) for piece in term) for term in terms)
    limits.require_at_most(width, limits.COLUMNS, "covariate columns", _FEWER_COLUMNS)
    limits.require_at_most(width * len(index), limits.ARRAY_ENTRIES, "covariate values", _FEWER_COLUMNS)
    require_memory(width * len(index), f"{width:,} covariate columns", _FEWER_COLUMNS)
    try:
        description = patsy.ModelDesc([], [patsy.INTERCEPT, *map(_patsy_term, terms)])
        matrix = patsy.dmatrix(description, evaluated, NA_action=_KEEP_ALL_ROWS)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise _cannot_evaluate(formula, formula.text, error) from None
    names = [formula.spelling.restore(name).replace("[T.", "[") for name in matrix.design_info.column_names]
    frame = pd.DataFrame(np.asarray(matrix), index=index, columns=names)
    if not np.isfinite(matrix).all():
        for name, values in frame.items():
            _refuse_not_finite(name, values)
    return frame, matrix.design_info


@dataclass(frozen=True, eq=False)
class Piece:
    """One covariate's columns. A categorical one also has its `levels`, and each row's number among them."""

    name: str
    columns: pd.DataFrame
    levels: tuple[Any, ...] = ()
    codes: np.ndarray | None = None


def piece_of(formula: Formula, code: str, variables: dict[str, pd.Series], n_learned: int | None = None) -> Piece:
    name = formula.spelling.restore(code)
    if not formula.spelling.variables_in(code):
        raise FacrerandError(f"A term of {formula.text!r} uses no column of the data. Remove it.")
    index = next(iter(variables.values())).index
    value = _evaluate(formula, code, variables, index, n_learned)
    undefined = pd.isna(np.asarray(_unboxed(value))).all()
    constant = [each for each in formula.spelling.variables_in(code) if undefined and variables[each].nunique() == 1]
    if constant:
        raise FacrerandError(f"{name!r} is undefined, as {constant[0]!r} is constant. Take it out of the formula.")
    frame, description = _coded(formula, [(code,)], {code: value}, index)
    (found,) = description.factor_infos.values()
    if found.type != "categorical":
        return Piece(name, frame.iloc[:, 1:].copy())  # A view would keep the intercept in memory.
    codes = pd.Index(found.categories).get_indexer(np.asarray(_unboxed(value)))
    return Piece(name, frame.iloc[:, 1:], found.categories, codes)


def outcome_column(formula: Formula, code: str, data: pd.DataFrame) -> pd.Series:
    """The outcome as floats or categories, missing where a column that it needs is missing."""
    name = formula.spelling.restore(code)
    variables = read_variables(formula, [code], data)
    if not variables:
        raise FacrerandError(f"The outcome {name!r} uses no column of the data. Name one before the ~.")
    if name in variables:
        return variables[name]
    if formula.spelling.bare_variable(code):
        raise FacrerandError(
            f"The outcome {name!r} would be categories, and an outcome is numbers or two labels. Write it plainly, "
            "and correct any cell that is not a number."
        )
    known = np.all([values.notna() for values in variables.values()], axis=0)
    is_complete = known
    if _ASKS_FOR_GAPS.search(code):
        known = np.ones(len(data), dtype=bool)
    observed = {variable: values[known] for variable, values in variables.items()}
    values = np.asarray(_evaluate(formula, code, observed, data.index[known]))
    if values.dtype.kind not in "biuf" or values.size != known.sum():
        raise FacrerandError(f"The outcome {name!r} must give one number for each row.")
    outcome = pd.Series(np.nan, index=data.index, name=name)
    outcome[known] = values.ravel().astype(float)
    _refuse_not_finite(name, outcome[is_complete])
    return outcome


def _evaluate(
    formula: Formula, piece: str, variables: dict[str, pd.Series], index: pd.Index, n_learned: int | None = None
) -> Any:
    """Transformations such as scale() learn from the first `n_learned` rows, by default all."""
    data = {}
    for name in formula.spelling.variables_in(piece):
        values = variables[name].reset_index(drop=True)
        if name in formula.spelling.marked_as_categories and values.dtype.kind == "f":
            # So that the labels read region[2], not region[2.0].
            whole = (values % 1 == 0).all() and values.abs().max() < 2**31
            values = values.astype(int) if whole and piece.partition("(")[0] in CATEGORY_FUNCTIONS else values
        data[formula.spelling.placeholder(name)] = values
    learned = data if n_learned is None else {name: values[:n_learned] for name, values in data.items()}
    factor, state = patsy.EvalFactor(piece), dict[str, Any]()
    try:
        with np.errstate(all="ignore"):
            for step in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([FUNCTIONS]))):
                factor.memorize_chunk(state, step, learned)
                factor.memorize_finish(state, step)
            result = factor.eval(state, data)
    except Exception as error:  # The piece is the user's own code, and may raise anything.
        raise _cannot_evaluate(formula, formula.spelling.restore(piece), error, variables) from None
    if np.shape(_unboxed(result))[:1] != (len(index),):
        raise FacrerandError(f"{formula.spelling.restore(piece)!r} must give one value for each row.")
    return result


def _unboxed(value: Any) -> Any:
    """The values inside what patsy's C() returns."""
    return value.data if hasattr(value, "contrast") else value


def _width(value: Any) -> int:
    values = np.asarray(_unboxed(value))
    if hasattr(value, "contrast") or values.dtype.kind not in "biuf":
        return len(pd.unique(values.ravel()))
    return len(value.cat.categories) if hasattr(value, "cat") else math.prod(values.shape[1:])


def _cannot_evaluate(
    formula: Formula, what: str, error: Exception, variables: dict[str, pd.Series] | None = None
) -> FacrerandError:
    reason = formula.spelling.restore(str(error.__cause__ or error).partition("\n")[0])
    text = [name for name, values in (variables or {}).items() if name in what and values.dtype.kind != "f"]
    fix = f"Column {quoted(text)} holds text, not numbers." if text else "Correct it, or compute the column first."
    return FacrerandError(f"Cannot evaluate {what!r}: {reason}. {fix}")


def _refuse_not_finite(name: object, values: pd.Series) -> None:
    bad = ~np.isfinite(values.to_numpy())
    if bad.any():
        raise FacrerandError(
            f"{name!r} is infinite or undefined for {rows_named(values.index, bad)}, as the log of zero "
            "or of a negative number is. Change the transformation or correct those values."
        )
