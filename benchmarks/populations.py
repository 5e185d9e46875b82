"""What a row of the validation study is: a design, and every unit's outcome in every cell."""

import zlib
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import real_data
from scipy import optimize, stats

import facrerand as fr

R2 = 0.6
NINE = " + ".join(f"x{number}" for number in range(1, 10))


@dataclass(frozen=True)
class Scenario:
    """By default a 2^3, balanced on three covariates that explain 60% of the outcome and are not in the model.

    Factor A has an effect of two standard errors and B one of `other`; every other effect is zero on average.

    With `spreads`, a standard deviation for each cell, every run also draws new normal errors, or with `skewed`
    exponential ones outside the first cell. `table` says what is judged: "effects", "anova", "simple" (B at each level
    of A), "pairwise" or "control" (of cells), or "subgroups".
    """

    name: str
    n: int
    outcome: str = "normal"
    effects: str = "A*B*C"
    balance: str | None = "x1 + x2 + x3"
    adjustment: str = ""
    other: float = 0
    design: dict = field(default_factory=dict)
    null: str = "effect"
    sampler: str | None = None
    # (1 + draws) * 0.05 is whole, so an exact test has exactly the stated size.
    draws: int = 199
    spreads: tuple[float, ...] = ()
    skewed: bool = False
    table: str = "effects"
    dropped: str = ""
    fit: dict = field(default_factory=dict)
    n_outcomes: int = 1
    # In place of two standard errors, the effect that the classical t test finds with this chance.
    classical_power: float | None = None
    # Cells of two or three units with unequal variances are allowed more.
    most_size: float = 0.06

    @property
    def model(self) -> str:
        outcomes = " + ".join(["y", "y2", "y3"][: self.n_outcomes])
        return f"{outcomes} ~ ({self.effects}){self.dropped}{self.adjustment}"

    @property
    def constant_effects(self) -> bool:
        return self.outcome in ("normal", "skewed", "missing", "noise") and len(set(self.spreads)) < 2

    def build(self) -> tuple[fr.Design, np.ndarray, pd.Series]:
        """The design, every unit's outcome in every cell, and the true effects."""
        random = np.random.default_rng(zlib.crc32(f"{self.n} {self.outcome}".encode()))
        units, signal, noise = self._population(random)
        design = fr.Design(f"~ {self.effects}", self.balance, units, **{"tiers": (0.05, 0.25), **self.design})
        contrasts = design.contrasts().drop(columns="Intercept")
        a, b = (contrasts.iloc[:, column].to_numpy() for column in (0, 1))
        base = (signal + noise)[:, None]
        outcomes = base + np.zeros(len(a))
        if self.outcome == "unequal variances":
            outcomes = base * np.where(b > 0, 1.5, 0.5)
        elif self.outcome == "one noisy corner":
            outcomes = base * np.where((a > 0) & (b > 0), 3, 1)
        elif self.outcome == "varying effects":
            outcomes = outcomes + np.outer(units["x1"], b) / 2 + np.outer(random.normal(size=self.n), a) / 2
        elif self.outcome == "opposite slopes":
            outcomes = np.outer(signal, np.where((a > 0) & (b > 0), -1, 1)) + noise[:, None]
        elif self.outcome == "slope in the largest cell":
            outcomes = np.where((a < 0) & (b < 0), 2 * signal[:, None] + noise[:, None], noise[:, None])
        elif self.outcome == "slope at one level":
            outcomes = np.outer(2 * signal, a > 0) + noise[:, None]
        elif self.outcome == "slope in one subgroup":
            outcomes = (2 * signal * (units["group"] == "rest") + noise).to_numpy()[:, None] + np.zeros(len(a))
        elif self.outcome == "effects grow with cluster size":
            sizes = units.groupby("cluster")["x1"].transform("size")
            outcomes = base + np.outer(sizes / sizes.std(), a + b) / 2
        elif self.outcome == "noise":
            outcomes = np.zeros_like(outcomes)
        elif self.outcome == "scaled signal":
            outcomes = np.outer(signal, self.spreads)
        sd = np.sqrt(outcomes.var() + np.mean(np.square(self.spreads or 0)))
        size = self._standard_errors(design) * design.power(1, sd, 0)["std_error"].iloc[0]
        if "clusters" in self.design:
            size *= pd.Series(signal + noise).groupby(units["cluster"]).mean().std() / outcomes.std()
        if self.outcome == "five events":
            outcomes = (base >= np.sort(base, axis=0)[-5]) + np.zeros(len(a))
        elif "binary" in self.outcome:
            cut = np.quantile(base, 0.9 if "rare" in self.outcome else 0.6)
            outcomes = (base + size * a * 0.7 > cut).astype(float)
        elif self.outcome != "real":
            outcomes = outcomes - outcomes.mean(axis=0) + (size * a + self.other * b) / 2
        truth = 2 * np.linalg.lstsq(design.contrasts().to_numpy(float), outcomes.mean(axis=0), rcond=None)[0][1:]
        if self.outcome == "missing":
            outcomes[random.random(self.n) < 0.15] = np.nan
        return design, outcomes, pd.Series(truth, index=contrasts.columns)

    def _standard_errors(self, design: fr.Design) -> float:
        if self.classical_power is None:
            return 2
        data = design.assign(seed=0).to_frame()
        df = fr.Analysis(self.model, data.assign(y=data["x9"]), factors=list(design.cells)).fit(draws=1).df_resid
        critical = stats.t.ppf(0.975, df)
        return optimize.brentq(lambda shift: stats.nct.sf(critical, df, shift) - self.classical_power, 0, 30)

    def _population(self, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        if self.outcome == "real":
            units = real_data.read("nyc_schools_with_scores.csv")
            return units, units["overall_score_2009_10"].to_numpy(), np.zeros(len(units))
        units = pd.DataFrame(random.normal(size=(self.n, 9)), columns=NINE.split(" + "))
        noise = random.normal(size=self.n)
        if "clusters" in self.design:
            count = self.n // 10
            units["cluster"] = np.append(
                np.arange(count), random.choice(count, self.n - count, p=random.dirichlet([6] * count))
            )
            units["x1"] += random.normal(size=count)[units["cluster"]]
            noise += random.normal(size=count)[units["cluster"]] / 2
            units["block"] = np.digitize(units["cluster"], [10, 27])
        else:
            units["block"] = np.digitize(np.arange(self.n), self.n * np.array([0.03, 0.1, 0.3, 0.45, 0.8]))
            units["triple"] = np.arange(self.n) // 3
        units["group"] = np.where(np.arange(self.n) % 10 < 3, "minority", "rest")
        if self.outcome == "noise":
            return units, noise, noise
        covariates = np.column_stack([np.ones(self.n), units[(self.balance or "x1").split(" + ")]])
        signal = covariates.sum(axis=1)
        # The population's R² is then exactly the stated one.
        noise -= covariates @ np.linalg.lstsq(covariates, noise, rcond=None)[0]
        signal, noise = (signal - signal.mean()) / signal.std() * R2**0.5, noise / noise.std() * (1 - R2) ** 0.5
        if "blocks" in self.design:
            signal = signal + random.normal(size=self.n)[units[self.design["blocks"]]] / 2
        if self.outcome == "skewed":
            signal, noise = np.exp(signal + noise), 0 * noise
        return units, signal, noise
