"""What units received of each factor, where that may differ from what they were assigned."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..columns.factors import Factor, natural_order
from ..columns.values import as_variable, column, distinct_values
from ..errors import FacrerandError, quoted, suggestion
from .study import Received, Study

_AN_AMOUNT = "one unit more"


def received_argument(given: Any) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(each, str) for pair in given.items() for each in pair):
        raise FacrerandError(
            f"received must give each factor the column of what was received, as in {{'offered': 'took'}}; got "
            f"{given!r:.60}."
        )
    return dict(given)


def with_received(study: Study, frame: pd.DataFrame, columns: Mapping[str, str]) -> Study:
    """`frame` is the user's whole table."""
    if columns and study.distribution is not None:
        raise FacrerandError(
            "received= is for a linear model, so leave family= out. Effects are then risk differences."
        )
    found, cautions = {}, list(study.cautions)
    for name, title in columns.items():
        if name not in study.cells.names or name not in study.formula.right_variables:
            raise FacrerandError(
                f"received names {name!r}, which is no factor of the model. Its keys are the assigned factors, and its "
                f"values are the columns of what was received. {suggestion(name, study.cells.names)}"
            )
        if title in study.formula.spelling.variables:
            raise FacrerandError(f"{title!r} is what was received of {name}, so take it out of the formula.")
        positions, meaning = _positions(study.cells.factor(name), column(frame, title, "received"))
        positions = pd.Series(np.append(positions, np.nan)[study.source_rows], index=study.data.index, name=title)
        found[name] = Received(positions, meaning)
        odd = positions[positions.notna() & ~positions.isin([0, 1])].unique()
        if meaning == _AN_AMOUNT and (len(odd) == 1 or odd.min(initial=0) < 0):
            cautions.append(
                f"{title!r} holds {odd.min():g}, so it is taken as an amount, and the effect is that of one unit more. "
                "If that is a code for missing, correct those rows."
            )
    return replace(study, received=found, cautions=cautions)


def _positions(factor: Factor, values: pd.Series) -> tuple[np.ndarray, str]:
    """Each row's level number, and what a step of one means. For two levels, any number will do."""
    rows, distinct = distinct_values(values)
    numbers = [factor.level_number(each) for place, each in enumerate(distinct) if (rows == place).any()]
    if None not in numbers or len(factor.levels) > 2:
        codes = replace(factor, name=str(values.name)).codes(
            values, f"Write what was received as a level of {factor.name}."
        )
        first, second, *more = factor.levels
        return np.where(codes < 0, np.nan, codes), f"{'each level' if more else second} against {first}"
    variable = as_variable(values, labels_allowed=True)
    if variable.dtype.kind == "f":
        if np.isinf(variable).any():
            raise FacrerandError(f"Column {values.name!r} has infinite values. Replace them with finite numbers.")
        return variable.to_numpy(), "1 against 0" if variable.dropna().isin([0, 1]).all() else _AN_AMOUNT
    labels = natural_order(list(variable.cat.categories))
    if labels is None or len(labels) != 2:
        raise FacrerandError(
            f"Column {values.name!r} holds {quoted(variable.cat.categories, 4)}. Write what was received as 0 and 1, "
            f"no and yes, or the levels of {factor.name}: {quoted(factor.levels)}."
        )
    return np.where(variable.isna(), np.nan, variable == labels[1]), f"{labels[1]} against {labels[0]}"
