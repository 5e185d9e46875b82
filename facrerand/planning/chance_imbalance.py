"""How large the standardized differences would be with no balance criterion, for the Love plot.

The answer comes from drawing the design's own base randomization, so it holds whatever the blocks, clusters and
cell sizes are. The seed is fixed: one design always gives one figure.
"""

import numpy as np
import pandas as pd
from scipy import special

from ..allotment.plan import Plan
from ..sampling.draws import draw_many
from ..sampling.problem import Problem
from .imbalance import SquaredDifferences, effect_contrasts, standardized

_DRAWS = 4000
COVERAGE = 0.95


def chance_limits(plan: Plan) -> pd.DataFrame:
    """Covariates by effects: the size that a difference stays under with about the chance `COVERAGE`."""
    contrasts = effect_contrasts(plan, plan.effects)
    squares = SquaredDifferences(standardized(plan, plan.covariates), contrasts.to_numpy())
    parts, _ = draw_many(Problem.unrestricted(plan.layout), _DRAWS, 0, "auto", 1, squares)
    limits = special.ndtri((1 + COVERAGE) / 2) * np.sqrt(sum(parts) / _DRAWS)
    return pd.DataFrame(limits.T, index=plan.covariates.columns, columns=contrasts.columns)
