"""Whole fits of ordinary studies, beside what one could do instead. The data are simulated.

A fit runs from the data frame to the table of all effects, with p-values and intervals.
"""

import contextlib
import importlib.util
import io
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from timing import CORES, DRAWS, comparison, comparisons_header, paired, verdict

import facrerand as fr

PAPER = "(A + B + C + D + E)^2"
# pyfixest's time is proportional to its draws, and all of them would take minutes.
PYFIXEST_DRAWS = 100


class Study:
    """Normal covariates, outcomes that depend on them, and the default tiers if the design is `balanced`.

    With `groups`, the column "group" has groups of that many units, for `options` to name.
    """

    def __init__(
        self,
        effects: str,
        n: int,
        n_covariates: int,
        balanced: bool,
        block_size: int = 0,
        groups: int = 0,
        n_outcomes: int = 10,
        **options,
    ) -> None:
        random, names = np.random.default_rng(0), [f"x{number}" for number in range(n_covariates)]
        units = pd.DataFrame(random.normal(size=(n, n_covariates)), columns=names)
        signal = units.sum(axis=1) / 3
        units = units.assign(**{f"y{number}": signal + random.normal(size=n) for number in range(n_outcomes)})
        if groups:
            units["group"] = np.arange(n) // groups
        if block_size:
            units["block"], options["blocks"] = np.arange(n) // block_size, "block"
        self.effects, self.covariates = effects, " + ".join(names)
        self.design = fr.Design(effects, self.covariates if balanced else None, units, **options)
        self.assignment = self.design.assign(seed=1)
        self.data = self.assignment.to_frame()

    def formula(self, joined_by: str = "+", n_outcomes: int = 1) -> str:
        """Covariates are `joined_by` + to adjust for them, by * for Lin's model, or by nothing to leave them out."""
        outcomes = " + ".join(f"y{number}" for number in range(n_outcomes))
        return f"{outcomes} ~ {self.effects}" + f" {joined_by} ({self.covariates})" * bool(
            joined_by and self.covariates
        )

    def fit(self, joined_by: str = "+", n_outcomes: int = 1, **options) -> pd.DataFrame:
        analysis = fr.Analysis(self.formula(joined_by, n_outcomes), self.data, self.assignment)
        return analysis.fit(draws=DRAWS, seed=1, n_jobs=CORES, **options).tidy()

    def draw(self) -> np.ndarray:
        return self.design.sample(DRAWS, seed=1, n_jobs=CORES)

    def plain_loop(self) -> None:
        """The least that a NumPy user would write: cell totals, with no criterion, errors or intervals."""
        random, cells, y = np.random.default_rng(1), self.assignment.cells.astype(np.intp), self.data["y0"].to_numpy()
        for _ in range(DRAWS):
            np.bincount(random.permutation(cells), y)

    def by_statsmodels(self, joined_by: str = "+") -> pd.Series:
        return smf.ols(self.formula(joined_by), self.data).fit(cov_type="HC2").bse

    def by_pyfixest(self) -> pd.Series:
        import pyfixest

        fit = pyfixest.feols(f"y0 ~ {self.effects} + {self.covariates}", self.data, vcov="HC2")
        with contextlib.redirect_stderr(io.StringIO()):  # Its progress bar.
            return fit.ritest("A", reps=PYFIXEST_DRAWS, type="randomization-t", rng=np.random.default_rng(1))


def whole_fits() -> None:
    huge, large = Study("A*B*C", 100_000, 0, False), Study("A*B", 20_000, 9, False)
    paper, lin = Study(PAPER, 1376, 9, True), Study("A*B*C", 5000, 10, True)
    fours = Study("A*B", 4000, 4, True, block_size=4)
    comparisons_header()
    comparison("2^3, n = 100,000, no covariates, over the plain loop", 1, huge.fit, huge.plain_loop)
    comparison("2^2, n = 20,000, nine covariates, over the plain loop", 1.5, large.fit, large.plain_loop)
    comparison("2^2 in 1,000 blocks of four, four balanced, over the plain loop", 20, fours.fit, fours.plain_loop)
    comparison("Lin's model, 2^3, n = 5,000, ten balanced, over its draws", 2, partial(lin.fit, "*"), lin.draw)
    comparison("Lin's model, the paper's design, over its draws", 3, partial(paper.fit, "*"), paper.draw)
    for name, study in (("the paper's design", paper), ("n = 20,000", large), ("n = 100,000", huge)):
        comparison(f"Ten outcomes over one, {name}", 4, partial(study.fit, n_outcomes=10), study.fit, 3)
    for name, study in (("no covariates", huge), ("nine covariates", Study("A*B*C", 100_000, 9, False))):
        name = f"Asymptotic, n = 100,000, {name}, over statsmodels with HC2"
        comparison(name, 5, partial(study.fit, method="asymptotic"), study.by_statsmodels)


def beside_pyfixest() -> None:
    if importlib.util.find_spec("pyfixest") is None:
        print("\nFor the comparison with pyfixest, install the benchmarks extra.")
        return
    print("\n| Units | pyfixest, one coefficient | facrerand, all effects | Ratio | Target |")
    print("| --: | --: | --: | --: | :-- |")
    for n, target in ((1376, 50), (20_000, 50), (100_000, 200)):
        study, scale = Study("A*B", n, 9, False), DRAWS / PYFIXEST_DRAWS
        slow, fast, ratio = paired(study.by_pyfixest, study.fit, 3) * np.array([scale, 1, scale])
        print(f"| {n:,} | {slow:.0f} s | {fast:.2f} s | {ratio:.0f} | {verdict(ratio, target, True)} |", flush=True)
