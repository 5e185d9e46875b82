"""One outcome's results, as the analysis hands them to reports and figures."""

from dataclasses import dataclass

import pandas as pd

from ..inference.default_test import Settings, Test
from ..inference.distributions import Scale
from ..inference.tested import Tested
from ..model.model import Model


@dataclass(frozen=True, eq=False)
class Findings:
    """`moderators` are on the scale of `effects`, and `covariates` leaves them out.

    `design_errors` are the effects' errors with credit for the balance, where those are not the reported ones.
    `lenth` has a row for each stratum. `scale` is that of the effects, if it is not the model's own.
    """

    model: Model
    tested: Tested
    settings: Settings
    r_squared: float
    effects: pd.DataFrame
    moderators: pd.DataFrame
    covariates: pd.DataFrame
    credits_design: bool
    design_errors: pd.Series | None
    lenth: pd.DataFrame
    cautions: list[str]
    scale: Scale | None = None
    first_stage: pd.DataFrame | None = None

    @property
    def by_stratum(self) -> list[tuple[str, Test, pd.Index]]:
        """Each stratum's name, its test, and the effects in it. The name is empty if there is only one."""
        strata = self.model.strata
        place = {number: place for place, stratum in enumerate(strata) for number in stratum.columns}
        pairs = sorted(zip(self.tested.tests, self.tested.rows), key=lambda pair: place[pair[1][0]])
        return [(strata[place[rows[0]]].name, test, self.effects.index[rows]) for test, rows in pairs]

    @property
    def error_kind(self) -> str:
        return " and ".join(dict.fromkeys(test.fit.kind for _, test, _ in self.by_stratum))

    @property
    def n_draws(self) -> int:
        return 0 if self.tested.usable is None else int(self.tested.usable.sum())
