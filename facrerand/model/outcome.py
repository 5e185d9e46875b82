"""An outcome as numbers. Two labels become 0 and 1, so that effects are differences in risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..columns.factors import declared_factors, observed_factor
from ..columns.scales import is_in_code_order, labelled_scale
from ..errors import FacrerandError, listing, quoted
from ..formulas.evaluate import outcome_column
from .orders import direction_doubt
from .study import Study

_FEWEST_MEASUREMENTS = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """`values` has a row for each row of the study, and is missing where the outcome is.

    With `trials` the values are shares of them, and with `exposure` they are rates. `offset` is a logit's.
    `per` names the exposure, and `labels` are those that were coded 0 and 1.
    """

    name: str
    values: pd.Series
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    trials: pd.Series | None = None
    trials_are_units: bool = False
    exposure: pd.Series | None = None
    offset: pd.Series | None = None
    is_whole: bool = True
    per: str | None = None
    labels: tuple[object, ...] | None = None


def read_outcome(study: Study, code: str) -> Outcome:
    formula = study.formula
    name = formula.spelling.restore(code)
    if set(formula.spelling.variables_in(code)) & set(study.cells.names) or code in formula.pieces:
        raise FacrerandError(
            f"In {study.text!r} the outcome is also a factor or a covariate. Keep it on the left only. To test "
            "against a margin, use contrast(..., value=)."
        )
    values = outcome_column(formula, code, study.data)
    if values.isna().all():
        raise FacrerandError(f"The outcome {name!r} is missing in every row. Fill it in.")
    declared = name in study.outcome_levels
    if values.dtype.kind == "f" and not declared:
        return Outcome(name, values, cautions=_copied_values(study, name, values))
    scale = labelled_scale(study.source, name) if name in study.source and not declared else None
    if scale is not None and len(scale.labels) > 2:
        codes = np.append(scale.codes.to_numpy(), np.nan)[study.source_rows]
        coding_text = listing((f"{code:g} = {label}" for code, label in scale.labels.items()), 12)
        note = f"The outcome is analysed by its codes: {coding_text}."
        doubt = f"{name!r} has yes and no among its labels, so its codes may be no scale. Recode it as two labels."
        no_scale = {"yes", "no"} <= {label.strip().casefold() for label in scale.labels.values()}
        return Outcome(name, pd.Series(codes, index=values.index, name=name), (note,), (doubt,) * no_scale)
    labels = study.data[name] if name in study.data else values.rename(name)
    coding = declared_factors(study.outcome_levels, list(study.outcome_levels)).get(name)
    if len(coding.levels if coding else values.dropna().unique()) != 2:
        raise FacrerandError(
            f"The outcome {name!r} holds text or categories ({quoted(values.dropna().unique(), 4)}). Give numbers, "
            "or exactly two labels such as no and yes."
        )
    coding = coding or observed_factor(labels)
    events = pd.Series(coding.codes(labels.where(values.notna())), index=values.index, name=name, dtype=float)
    note = f"The outcome is coded 0 = {coding.levels[0]}, 1 = {coding.levels[1]}."
    by_codes = is_in_code_order(study.source, name)
    cautions = [] if declared else direction_doubt(coding, labels, outcome=True, by_codes=by_codes)
    return Outcome(name, events.where(events >= 0), (note,), tuple(cautions), labels=coding.levels)


def _copied_values(study: Study, name: str, values: pd.Series) -> tuple[str, ...]:
    """A merged cell, or a join, copies one measurement to several rows. They would be counted as replicates."""
    y, cells = values.to_numpy(), study.unit_cells[study.units.of_row]
    is_copy = (y[1:] == y[:-1]) & (cells[1:] == cells[:-1])
    starts = np.flatnonzero(np.append(True, ~is_copy))
    originals = y[starts]
    all_are_copied = np.diff(starts, append=len(y)).min() > 1
    are_measurements = len(np.unique(originals)) > max(0.8 * len(originals), _FEWEST_MEASUREMENTS - 1)
    if study.units.cluster_column is not None or not (all_are_copied and are_measurements):
        return ()
    return (
        f"Every value of {name!r} is repeated in the next row, and each row is counted as a unit. If one measurement "
        "was copied to several rows, as by a merged cell, keep one row of each.",
    )
