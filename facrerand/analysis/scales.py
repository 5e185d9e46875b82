"""Which scales an outcome can be compared on."""

from typing import Any

import numpy as np

from ..arguments import number_in, one_of
from ..errors import FacrerandError, warn
from ..inference.distributions import BINOMIAL, DIFFERENCE, ODDS_RATIO, SCALES, Scale
from ..model.model import Model
from ..model.names import is_named_like_a_logarithm
from ..model.transformations import has_no_ratios, transformation_of

LINK = "link"


def scale_named(model: Model, name: Any) -> Scale | None:
    """None is the model's own scale."""
    if name is None or one_of("scale", name, [*SCALES, LINK]) == LINK:
        return None
    scale, outcome = SCALES[one_of("scale", name, list(SCALES))], model.outcome.name
    if scale is DIFFERENCE:
        return scale if model.study.distribution else None
    if transformation_of(model) is None:
        model.require_assigned("A ratio of means")
    if scale is ODDS_RATIO and not (model.is_binary or model.study.distribution is BINOMIAL):
        raise FacrerandError(f"Odds are for a binary outcome, and {outcome!r} is not one. Use scale='ratio'.")
    if has_no_ratios(model):
        raise FacrerandError(
            f"A ratio of means of {outcome} is no ratio of the outcome itself. Put a plain log() on the left, as in "
            "log(y) or log(after / before). For counts with zeros, fit the outcome as it is with family='poisson'."
        )
    if transformation_of(model) is None and not model.study.distribution and is_named_like_a_logarithm(outcome):
        warn(
            f"These are ratios of means of {outcome!r}, which is named like a logarithm. For ratios of geometric "
            f"means, write log(exp({outcome})) on the left, or log() of the original column."
        )
    return scale


def value_on(model: Model, name: Any, scale: Scale | None, value: Any) -> float | None:
    """The `value` to test against, on the `scale` that the user gave this `name`."""
    if value is None:
        return None
    if name is None and model.study.distribution is not None and value != 0:
        raise FacrerandError(
            f"Say which scale value={value!r} is on. For a margin such as five points of risk, pass "
            "scale='difference'. For a ratio, pass scale='ratio'. For the model's own log scale, pass scale='link'."
        )
    if scale is not None and scale.null:
        return number_in("On a ratio's scale, value", value, 0, np.inf)
    value = number_in("value", value, -np.inf, np.inf)
    if (model.is_binary or model.study.distribution is BINOMIAL) and (scale or not model.study.distribution):
        return number_in("For a difference in risk, such as 0.05 for five points, value", value, -1, 1)
    return value
