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
from .imbalance import Differences

_DRAWS = 4000
COVERAGE = 0.95


def chance_limits(plan: Plan) -> pd.DataFrame:
    """Covariates by effects: the size that a difference stays under with about the chance `COVERAGE`."""
    differences = Differences(plan, plan.covariates, plan.effects)
    parts, _ = draw_many(Problem.unrestricted(plan.layout), _DRAWS, 0, "auto", 1, differences.sum_of_squares)
    return differences.table(special.ndtri((1 + COVERAGE) / 2) * np.sqrt(sum(parts) / _DRAWS))
