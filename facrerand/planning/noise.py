"""What a plan assumes of the outcome: its spread, and how that is shared among covariates, clusters and whole plots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..allotment.plan import Plan
from ..arguments import number_in
from ..errors import FacrerandError, warn
from ..units.units import block_columns
from .laws import AMPLE_DF

_UNEQUAL = 1.5
# Each cluster is dear, so their number is found from the t test for longer.
_AMPLE_CLUSTERS = 300


@dataclass(frozen=True)
class Noise:
    """`r2` is the covariates' share of the variance, in each stratum.

    Whole plots add noise of their own. `plot_sds` has its size for each kind, by name. For a binary outcome, `risk` is
    that at a factor's low level, and `sd` is 1 until an effect is given. Unequal clusters are worth only the share
    `evenness` of their degrees of freedom. With no criterion, the model takes out the share `adjusted` of the variance.
    """

    sd: float
    r2: float
    plot_sds: Mapping[str, float] = field(default_factory=dict)
    risk: float | None = None
    evenness: float = 1.0
    adjusted: float = 0.0
    ample_df: int = AMPLE_DF

    def scale_at(self, effect: float) -> float:
        """What multiplies every error. A binary outcome's spread is that at the two levels' average risk."""
        if self.risk is None:
            return 1.0
        if not 0 <= self.risk + effect <= 1:
            raise FacrerandError(
                f"With risk={self.risk:g}, effect is a difference in risk, and {effect:g} would take it outside 0 "
                f"to 1. For a risk ratio r, give effect={self.risk:g} * (r - 1)."
            )
        average = self.risk + effect / 2
        return math.sqrt(average * (1 - average))

    def detectable(self, unscaled: np.ndarray, direction: float) -> np.ndarray:
        """The sizes d that equal `unscaled` times the scale at d. NaN where the risk cannot move so far."""
        if self.risk is None:
            return unscaled
        room, squares = self.risk if direction < 0 else 1 - self.risk, unscaled**2
        half_slope, curvature = squares * (2 * room - 1) / 4, 1 + squares / 4
        sizes = (half_slope + np.sqrt(half_slope**2 + curvature * squares * room * (1 - room))) / curvature
        return np.where(sizes <= room, sizes, np.nan)


def noise_for(plan: Plan, sd: Any, r2: Any, whole_plot_sd: Any, risk: Any = None, icc: Any = None) -> Noise:
    """From the arguments of `Design.power`."""
    kinds = [plots.name for plots in plan.units.large_plots]
    if (sd is None) == (risk is None):
        raise FacrerandError("Give either sd=, or for a binary outcome risk=, its chance at a factor's low level.")
    if risk is not None:
        if kinds or (plan.units.cluster_column is not None and icc is None):
            fix = (
                "Give sd= and whole_plot_sd= in its place." if kinds else "Give icc= too, their intraclass correlation."
            )
            raise FacrerandError(f"risk= cannot tell how alike the units of a cluster or a whole plot are. {fix}")
        risk, sd = number_in("risk", risk, 0, 1), 1
        if plan.shares.max() > _UNEQUAL * plan.shares.min():
            warn(
                "risk= gives every cell the variance of the average risk. With cells this unequal the figures are "
                "rough: power is lower than shown if the small cells have the more variable outcome."
            )
    if whole_plot_sd is not None and not kinds:
        raise FacrerandError("whole_plot_sd is for split plots, and this design is not one. Leave it out.")
    by_kind = dict.fromkeys(kinds, whole_plot_sd)
    if isinstance(whole_plot_sd, Mapping):
        by_kind = {":".join(block_columns(key, "A key of whole_plot_sd")): sd for key, sd in whole_plot_sd.items()}
    if kinds and (whole_plot_sd is None or set(by_kind) != set(kinds)):
        each = f" One number serves for every kind; or give one for each, as in {dict.fromkeys(kinds, 0.5)}."
        raise FacrerandError(
            "A split plot has noise at several levels. Give whole_plot_sd=, the standard deviation of the noise "
            "that a whole plot's units share; it may be 0." + each * (len(kinds) > 1)
        )
    plot_sds = {name: number_in("whole_plot_sd", by_kind[name], 0, math.inf, "[)") for name in kinds}
    sd, r2 = number_in("sd", sd, 0, math.inf), number_in("r2", r2, 0, 1, "[]")
    share, evenness = _of_cluster_means(plan, icc)
    adjusted = 0 if any(np.isfinite(plan.thresholds)) else min(r2, 1 - 1e-9)
    ample_df = AMPLE_DF if icc is None else _AMPLE_CLUSTERS
    return Noise(sd * math.sqrt(share), r2, plot_sds, risk, evenness, adjusted, ample_df)


def at_this_size(plan: Plan, noise: Noise, icc: float | None) -> Noise:
    """Among a few clusters, a large one also enlarges its arm's total of rows, which takes back some of its variance.

    This is the first-order term of that. It fades as a study grows, so sample sizes leave it out.
    """
    if icc is None:
        return noise
    sizes = np.bincount(plan.units.of_row)
    variances = sizes * (1 + (sizes - 1) * icc)
    sizes, variances = sizes / sizes.mean(), variances / variances.mean()
    n_arms = min(
        len(plan.cells), max(math.prod(len(plan.cells.factor(name).levels) for name in each) for each in plan.effects)
    )
    change = (n_arms - 1) / len(sizes) * (3 * sizes.var() - 2 * (np.mean(sizes * variances) - 1))
    return replace(noise, sd=noise.sd * math.exp(change / 2))


def _of_cluster_means(plan: Plan, icc: Any) -> tuple[float, float]:
    """The variance that each cluster counts with, as a share of sd², and how even the clusters are.

    The analysis weights clusters by their rows, so unequal sizes add variance and cost degrees of freedom.
    """
    name, sizes = plan.units.cluster_column, np.bincount(plan.units.of_row)
    if icc is None:
        if sizes.max() > 1:
            warn(
                f"With no icc=, sd is taken to be that of the means of {name}, and not of the rows. If it is the "
                "rows', also pass icc=, their intraclass correlation. If it is the means', pass icc=1."
            )
        return 1.0, 1.0
    if name is None:
        raise FacrerandError("icc is for a design with clusters=, and this one has none. Leave it out.")
    icc = number_in("icc", icc, 0, 1, "[]")
    of_totals = sizes * (1 + (sizes - 1) * icc)
    return float(of_totals.mean() / sizes.mean() ** 2), float(sizes.mean() ** 2 / (sizes**2).mean())
