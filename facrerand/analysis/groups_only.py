"""A model with groups and no factor, such as `strength ~ 1 + Error(batch/cask)`. It has variances, and no effects."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from ..columns.ids import combination_codes
from ..errors import FacrerandError, warn
from ..formulas.evaluate import outcome_column
from ..formulas.parse import Formula
from ..formulas.strata import Grouping
from ..model.components import components_table, steps_of
from ..tables.summary import Summary, Table
from ..units.strata import WITHIN
from .anova import Row, as_table


class _NoEffects(FacrerandError, AttributeError):
    pass


class GroupsOnly:
    """What `Analysis.fit` returns for such a model."""

    def __init__(self, text: str, formula: Formula, frame: pd.DataFrame, groupings: Sequence[Grouping]) -> None:
        if len(formula.outcomes) > 1:
            raise FacrerandError("A model with no factor takes one outcome. Fit each by itself.")
        y = outcome_column(formula, formula.outcomes[0], frame)
        name, observed = formula.spelling.restore(formula.outcomes[0]), y.notna().to_numpy()
        if y.dtype.kind != "f" or y.nunique() < 2:
            raise FacrerandError(
                f"The outcome {name!r} must hold numbers that vary. Check that it is the right column."
            )
        if not observed.all():
            warn(f"The outcome {name!r} is missing for {(~observed).sum():,} of {len(y):,} rows, which are left out.")
        groups = {":".join(each): combination_codes(frame, each, "group")[observed] for each in groupings}
        self._text, self.nobs = text, int(observed.sum())
        self._steps = steps_of(y.to_numpy()[observed], np.empty((self.nobs, 0)), groups)

    def variance_components(self) -> pd.DataFrame:
        """As `Results.variance_components`."""
        return components_table(self._steps)

    def anova(self) -> pd.DataFrame:
        """Each stratum's residual, after those before it."""
        last = self._steps[-1]
        rows = [
            Row(step.name, before.df - step.df, before.sum_sq - step.sum_sq, stratum=step.name)
            for before, step in zip(self._steps, self._steps[1:])
        ]
        table = as_table([*rows, Row("Residual", last.df, last.sum_sq, stratum=WITHIN)])
        table.insert(5, "p_randomization", np.nan)
        return table

    def summary(self) -> Summary:
        tables = [Table("", self.variance_components()), Table("Strata", self.anova()[["df", "sum_sq", "mean_sq"]])]
        note = "Variances are by the method of moments. One that comes out negative is shown as 0."
        return Summary(f"Variance components: {self._text}", [("Outcomes", f"{self.nobs:,}")], tables, [note])

    def __getattr__(self, name: str) -> NoReturn:
        raise _NoEffects(
            f"The model has no factor, so it has no {name!r}. It has variance_components(), anova() and summary()."
        )

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<Results of {self._text!r}: see .variance_components() or .anova()>"
