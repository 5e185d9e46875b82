"""How much of the outcome's variance belongs to each kind of group, by the method of moments.

The kinds enter the model one at a time, largest first. What each leaves in the residual has a known expectation in
terms of the variances, and those equations are solved (Henderson's third method). In balanced data this is the
textbook's solution from the mean squares.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ..errors import FacrerandError
from ..linear import column_scales, orthonormal
from ..partitions import GroupTerms, are_same, count, indicators, largest_first, renumbered


@dataclass(frozen=True)
class Step:
    """What is left once the groups of `name`, and those before it, are in the model.

    The expectation of `sum_sq` is `df` times the rows' variance, plus `loadings` times the groups' variances.
    """

    name: str
    sum_sq: float
    df: int
    loadings: list[float]


def steps_of(y: np.ndarray, fixed: np.ndarray, groupings: Mapping[str, np.ndarray]) -> list[Step]:
    """The first step has no groups. Groupings that repeat another, or only name the rows, are passed over."""
    kinds: dict[str, np.ndarray] = {}
    named = [(name, renumbered(groups)) for name, groups in groupings.items()]
    for name, groups in largest_first(named, lambda pair: pair[1]):
        if 1 < count(groups) < len(y) and not any(are_same(groups, other) for other in kinds.values()):
            kinds[name] = groups
    if not kinds:
        raise FacrerandError(
            "The study has no groups, so all its variance is the residual's. Name them in the formula, as in "
            "y ~ A + Error(batch/cask)."
        )
    steps, entered = [], [np.zeros(len(y), dtype=np.intp)]
    for name, groups in {"": entered[0], **kinds}.items():
        entered.append(groups)
        terms = GroupTerms.of(entered)
        basis = orthonormal(terms.removed_from(fixed) / column_scales(fixed))[0]
        within = terms.removed_from(y[:, None])[:, 0]
        left, absorbed = within - basis @ (basis.T @ within), terms.basis()
        members = [indicators(each).T for each in kinds.values()]
        loadings = [len(y) - (each @ absorbed).power(2).sum() - ((each @ basis) ** 2).sum() for each in members]
        steps.append(Step(name, float(left @ left), len(y) - terms.rank - basis.shape[1], loadings))
    return steps


def components_table(steps: list[Step]) -> pd.DataFrame:
    for before, step in zip(steps, [*steps[1:], Step("the rows", 0, 0, [])]):
        if before.df == step.df:
            raise FacrerandError(
                f"The model leaves no degrees of freedom among {step.name}, so that variance cannot be estimated. Take "
                "the terms that use them up out of the formula."
            )
    expectations = np.array([[*step.loadings, step.df] for step in steps])
    estimates = linalg.solve_triangular(expectations, [step.sum_sq for step in steps])
    variances = estimates.clip(min=0)
    columns = {"variance": variances, "std_dev": np.sqrt(variances), "share": variances / (variances.sum() or 1)}
    index = pd.Index([*(step.name for step in steps[1:]), "Residual"], name="stratum")
    return pd.DataFrame({**columns, "untruncated": estimates}, index=index)
