"""Refit every family of estimates on one set of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..errors import FacrerandError
from ..sampling import chunks
from ..sampling.bundling import Bundles
from ..sampling.problem import Problem
from .drawing import ENUMERATION, Drawing
from .families import Family
from .pvalues import Counter
from .refit import Draws, Refit
from .refit_by_counts import SAMPLER, draws_from_counts
from .refit_in_groups import InGroups, in_bundles, in_clusters
from .refitting import Refitting


@dataclass(frozen=True, eq=False)
class Reference:
    """A family's draws. `observed_joint` holds the joint statistics that the draws' are compared with.

    `n_bundles` is None if the units themselves were shuffled.
    """

    attempted: Draws
    observed_joint: np.ndarray
    sampler: str
    n_bundles: int | None

    @cached_property
    def draws(self) -> Draws:
        return self.attempted.fitted()

    @property
    def counter(self) -> Counter:
        return Counter(len(self.draws.usable), self.sampler == ENUMERATION)


def references_for(
    families: Sequence[Family],
    nulls: Sequence[str],
    problem: Problem,
    observed: np.ndarray,
    drawing: Drawing,
    otherwise: str,
) -> list[Reference]:
    """`otherwise` is advice that ends any refusal."""
    kept = 8 * drawing.draws * sum(len(family.law.estimates.values) for family in families)
    limits.require_at_most(kept, limits.ARRAY_ENTRIES, "null statistics to keep", f"Lower draws.{otherwise}")
    is_counted = families[0].linear.fit.regression.is_counted
    bundles = None if is_counted else drawing.bundles(problem, observed)
    if bundles is not None:
        problem, observed = bundles.problem, bundles.cells
    with chunks.one_blas_thread:
        refits, in_groups = zip(*(_refit_of(*each, bundles, drawing) for each in zip(families, nulls)))
    if is_counted:
        by_family, sampler = [draws_from_counts(refit, drawing) for refit in refits], SAMPLER
    else:
        with chunks.one_blas_thread:
            reduce = Refitting(refits, [each.view for each in families], drawing.draws, problem.balance.restricts)
        try:
            parts, sampler = drawing.apply(reduce, problem, observed)
            by_family = [Draws.join(own) for own in zip(*parts)]
        except FacrerandError as error:
            raise FacrerandError(f"{error}{otherwise}") from None
    if not np.all([draws.usable for draws in by_family], axis=0).any():
        raise FacrerandError(
            f"The model could not be fitted in any of the {drawing.draws:,} draws, as each left a cell with no "
            f"outcome or aliased a covariate. Drop the highest interactions or some covariates.{otherwise}"
        )
    references = []
    for family, draws, refit, grouped in zip(families, by_family, refits, in_groups):
        draws, joint = (draws, refit.observed_joint) if grouped is None else grouped.restated(draws, family)
        draws = draws.pooled(refit.gaps) if family.scored else draws
        references.append(Reference(draws, joint, sampler, None if bundles is None else len(bundles.cells)))
    return references


def _refit_of(family: Family, null: str, bundles: Bundles | None, drawing: Drawing) -> tuple[Refit, InGroups | None]:
    linear = family.linear
    refit = Refit(linear.fit, linear.estimates, [*family.groups], null, family.law.estimates)
    if bundles is not None:
        grouped: InGroups | None = in_bundles(refit, linear, bundles)
    else:
        grouped = in_clusters(refit) if drawing.sampler == "auto" else None
    if grouped is not None:
        return grouped.refit, grouped
    refit.as_observed(refit.regression.unit_cells)  # It refuses a model whose refits cannot be trusted.
    return refit, None
