"""The attributes by which the maketables package prints results beside pyfixest's and statsmodels' models.

It has a plug-in protocol, but takes anything with `params`, `bse` and `pvalues` for a statsmodels fit first. So
both sets of names are here.
"""

from typing import Any

import pandas as pd

from ..report.findings import Findings

_NAMES = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "p_value": "p",
    "conf_low": "ci95l",
    "conf_high": "ci95u",
}


class ForMaketables:
    """Effects and moderators are on the scale of effects. Covariates have no p-values, and so never get stars."""

    @property
    def _findings(self) -> Findings:
        raise NotImplementedError

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._findings.model.outcome.name

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance that the model explains, blocks included."""
        return self._findings.r_squared

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return "design" if self._findings.credits_design else self._findings.error_kind

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        findings = self._findings
        effects = findings.effects.copy()
        # maketables calls its intervals 95%, whatever level the fit was asked for.
        effects[["conf_low", "conf_high"]] = findings.tested.each(lambda test: test.intervals(0.05))
        table = pd.concat([each for each in (effects, findings.moderators, findings.covariates) if len(each)])
        return table.rename(columns=_NAMES).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return self.endog_names

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self._findings.model.study.units.block_column

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        study = self._findings.model.study
        clusters = study.units.cluster_column if study.mixed_clusters is None else study.mixed_clusters.name
        return {"vcov_type": self.cov_type, "clustervar": clusters}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"control_mean": "Control mean", "draws": "Randomization draws"}

    def __maketables_stat__(self, key: str) -> Any:
        findings = self._findings
        model = findings.model
        known = {"N": model.n_outcomes, "r2": findings.r_squared, "control_mean": model.control_mean}
        return {**known, "draws": findings.n_draws}.get(key)
