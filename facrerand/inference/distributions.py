"""All that differs between the kinds of event that an outcome can count, and between the scales of a comparison."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Scale:
    """Means are compared by weighting `forward` of each. `back` makes that a difference or a ratio.

    `slope` is the derivative of `forward`, and `null` what no effect looks like.
    """

    name: str
    forward: Function
    slope: Function
    back: Function
    null: float

    def __reduce__(self) -> str:
        """There is one of each, so it is pickled by its name."""
        return self.name.upper()


DIFFERENCE = Scale("difference", lambda means: means, np.ones_like, lambda values: values, 0.0)
RATIO = Scale("ratio", np.log, np.reciprocal, np.exp, 1.0)
ODDS_RATIO = Scale("odds_ratio", special.logit, lambda risks: 1 / (risks * (1 - risks)), np.exp, 1.0)
SCALES = {scale.name: scale for scale in (DIFFERENCE, RATIO, ODDS_RATIO)}


@dataclass(frozen=True)
class Distribution:
    """A family of generalized linear models with its canonical link, whose `mean` is the inverse of that link.

    One unit's log-likelihood is y times the linear predictor, less its `cumulant`. No mean is above `highest`.
    """

    name: str
    link: Scale
    mean: Function
    variance: Function
    cumulant: Function
    highest: float

    def __reduce__(self) -> str:
        return self.name.upper()


BINOMIAL = Distribution(
    "binomial", ODDS_RATIO, special.expit, lambda risks: risks * (1 - risks), lambda eta: np.logaddexp(0, eta), 1.0
)
POISSON = Distribution("poisson", RATIO, np.exp, lambda rates: rates, np.exp, np.inf)
DISTRIBUTIONS = {each.name: each for each in (BINOMIAL, POISSON)}
