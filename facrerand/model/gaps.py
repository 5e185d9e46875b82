"""Covariates with missing values, for missing="indicator": fill the gaps, and add a term that marks them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..formulas.evaluate import fill_gaps, read_variables
from .study import Study


def with_gaps_filled(study: Study, rows: np.ndarray) -> Study:
    """Only the analysed `rows` count, for the mean and for the gaps."""
    formula, spelling = study.formula, study.formula.spelling
    names = [name for name in formula.right_variables if name not in study.cells.names]
    variables = read_variables(formula, list(map(spelling.placeholder, names)), study.data.iloc[rows])
    gaps = {name: values.isna().to_numpy() for name, values in variables.items() if values.isna().any()}
    indicators = fill_gaps(variables)
    if not gaps:
        return study
    # Covariates that are missing for the same units need one indicator between them.
    added = list({values.to_numpy().tobytes(): name for name, values in reversed(indicators.items())}.values())[::-1]
    spelling = replace(spelling, variables=(*spelling.variables, *added))
    terms = (*formula.terms, *((spelling.placeholder(name),) for name in added))
    counts = ", ".join(f"{name} ({where.sum():,})" for name, where in gaps.items())
    study = replace(
        study,
        formula=replace(formula, spelling=spelling, terms=terms),
        fills={name: variables[name].to_numpy()[where][0] for name, where in gaps.items()},
        notes=[*study.notes, f"Missing values of {counts} were filled in, and the model has a term that marks them."],
    )
    return replace(study, data=filled(study, study.data))


def filled(study: Study, data: pd.DataFrame) -> pd.DataFrame:
    """Any rows, with their gaps filled as the study's were."""
    for name, value in study.fills.items():
        if name in data:
            (values,) = read_variables(study.formula, [study.formula.spelling.placeholder(name)], data).values()
            is_text = isinstance(value, str)
            gaps, values = values.isna(), values.astype("category").cat.add_categories(value) if is_text else values
            data = data.assign(**{name: values.fillna(value), f"{name}[missing]": gaps.astype(float)})
    return data
