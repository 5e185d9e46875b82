"""The factorial effects of each stratum with the measures of their noise, for the half-normal and Pareto plots.

Curvature is no factorial effect, so it is left out. Effects of unequal precision are comparable only after each is
divided by its `spread`: its standard error over that of the stratum's most precise effect, were all variances equal.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..errors import FacrerandError
from ..inference.variances import pseudo_standard_error
from .results import Results, findings_of

_FEWEST_FOR_PSE = 3


@dataclass(frozen=True, eq=False)
class EffectSizes:
    """`table` has `estimate`, `significant`, `spread`, `size` and `quantile`, in order of rising `size`.

    `size`, `lenth` (`pse`, `me`, `sme`) and `error` are on the scale of the most precise effect. `lenth` is None with
    too few effects. `error` is the typical standard error, and None where no residual is left to give one.
    """

    stratum: str
    table: pd.DataFrame
    lenth: pd.Series | None
    error: float | None


def effect_sizes(results: Results) -> list[EffectSizes]:
    findings, found = findings_of(results), []
    alpha = findings.settings.alpha
    errors = results.bse if findings.design_errors is None else findings.design_errors
    if not np.isfinite(results.effects).all():
        raise FacrerandError("Some effects are infinite, as a cell has no events. Use plot.effects, with a scale=.")
    for stratum, fit in results._fitted.own.strata:
        numbers = np.array(stratum.columns[: fit.regression.n_effects])
        factorial = np.array([not findings.model.columns[number].centred_factors for number in numbers])
        if not factorial.any():
            continue
        spreads = np.sqrt(fit.unscaled.diagonal()[: len(numbers)])
        smallest = spreads[factorial].min()
        effects = findings.effects.iloc[numbers[factorial]]
        table = effects[["estimate"]].assign(
            significant=effects["p_value"] <= alpha, spread=(spreads[factorial] / smallest).round(12)
        )
        table["size"] = table["estimate"].abs() / table["spread"]
        if fit.kind == "Lenth":
            lenth, error = findings.lenth.loc[stratum.name] * smallest / spreads.min(), None
        else:
            lenth = _lenth(table["size"].to_numpy(), alpha) if len(table) >= _FEWEST_FOR_PSE else None
            error = float(np.sqrt(((errors[table.index] / table["spread"]) ** 2).mean()))
        table = table.sort_values("size", kind="stable")
        table["quantile"] = special.ndtri(0.5 + (np.arange(len(table)) + 0.5) / (2 * len(table)))
        found.append(EffectSizes(stratum.name, table, lenth, error))
    return found


def _lenth(sizes: np.ndarray, alpha: float) -> pd.Series:
    pse = pseudo_standard_error(sizes[None])[0]
    chances = np.array([1 - alpha / 2, (1 + (1 - alpha) ** (1 / len(sizes))) / 2])
    return pd.Series([pse, *(pse * special.stdtrit(len(sizes) / 3, chances))], index=["pse", "me", "sme"])
