"""Whether treatment affects who is missing: the same design and test, with "is missing" for the outcome."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import FacrerandError
from ..inference.tested import Tested
from ..model.estimands import effects
from ..model.model import Model
from ..model.outcome import Outcome
from .fitting import Fitted, fit_model
from .testing import test_of, tested_table

_SPECIFIC_UNDER = 0.05


def require_missing_units(model: Model, what: str) -> None:
    if not model.n_missing:
        raise FacrerandError(
            f"No unit lacks its {model.outcome.name}, so {what} has nothing to go on. Units that dropped out need a "
            "row with an empty outcome, unless the assignment is given."
        )
    if model.outcome.trials_are_units:
        raise FacrerandError(f"{what} counts the units that are missing, and an empty row of trials does not say that.")


def attrition_test(fitted: Fitted, *, draws: bool = True) -> tuple[Fitted, Tested, pd.DataFrame]:
    """Covariates and sampling weights are left out, since a missing unit may have none."""
    model, study = fitted.model, fitted.model.study
    require_missing_units(model, "attrition()")
    formula, factors = study.formula, set(study.cells.names)
    terms = [term for term in formula.terms if set(formula.spelling.variables_in(" ".join(term))) <= factors]
    if not terms:
        raise FacrerandError("attrition() tests the terms that have only factors, and the formula has none. Add them.")
    plain = replace(formula, terms=tuple(terms), offsets=())
    study = replace(study, formula=plain, distribution=None, weights=None, received={}, fills_gaps=False, cautions=[])
    is_missing = model.outcome.values.isna().astype(float).where(model.units_in_rows > 0)
    settings = replace(fitted.settings, alternative="two-sided", drawing=fitted.settings.drawing if draws else None)
    own = fit_model(Model(study, model.code, Outcome(f"missing {model.outcome.name}", is_missing)), "HC2", settings)
    wanted = effects(own.model)
    tested = test_of(own, wanted)
    return own, tested, tested_table(own, wanted, tested) if draws else pd.DataFrame(index=wanted.labels)


def uneven_attrition(fitted: Fitted) -> str | None:
    """For the warning about missing outcomes: the effect that most plainly moves who is missing, if any does."""
    if not fitted.model.n_missing:
        return None
    with suppress(FacrerandError):
        _, tested, table = attrition_test(fitted, draws=False)
        p_values, estimates = tested.p_adjusted, tested.each(lambda test: test.reading.values)
        worst = int(np.nan_to_num(p_values, nan=1).argmin())
        if p_values[worst] < _SPECIFIC_UNDER:
            return f"{table.index[worst]} changes the share that is missing by {estimates[worst]:+.2f}"
    return None
