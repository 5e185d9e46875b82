"""The tiers of a study that grows: what each wave is to balance, from the units that had arrived by then.

A wave's imbalance is the sum of the tiers' Mahalanobis distances over all units so far, each divided by the threshold
that it would have in a study assigned at once. It depends on the covariates only through their span. So a column that
a later wave brings, such as a new category, changes nothing for the earlier ones.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linear import column_scales, orthonormal
from ..partitions import firsts, renumbered
from ..sampling.cumulative import Arrival, Metric, Tally
from ..treatments.cells import Cells
from .criterion import Constraint
from .thresholds import chi2_quantile
from .tiers import TierRequest

METHOD = "cumulative"
_MOST_SLOTS = 64
_ROUNDING, _NO_VARIANCE = 1e-12, 1e-9


def slots_of_cells(shares: np.ndarray) -> np.ndarray:
    """The shares in lowest terms. If that takes many slots, the nearest ratio that takes fewer."""
    lowest, most = shares // np.gcd.reduce(shares), max(_MOST_SLOTS, 2 * len(shares))
    if lowest.sum() <= most:
        return lowest
    chances = shares / shares.sum()
    options = [np.rint(chances * total).clip(1) for total in range(len(shares), most + 1)]
    return min(options, key=lambda each: round(np.abs(each / each.sum() / chances - 1).max(), 9)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Growth:
    """`covariates` has a row for each unit, and `columns` gives each balance formula's columns in it.

    If the design `is_symmetric`, any cell can be relabelled as any other without changing the tiers' distances.
    """

    tiers: Sequence[TierRequest]
    covariates: np.ndarray
    columns: Mapping[str, np.ndarray]
    blocks: np.ndarray
    cells: Cells
    shares: np.ndarray
    is_symmetric: bool

    @cached_property
    def cell_of_slot(self) -> np.ndarray:
        return np.arange(len(self.shares)).repeat(slots_of_cells(self.shares))

    def tally(self) -> Tally:
        """For one study."""
        return Tally(self.cell_of_slot, int(self.blocks.max()) + 1, self.covariates.shape[1], 1)

    def arrivals(self, waves: Sequence[np.ndarray]) -> Iterator[Arrival]:
        """`waves` lists each one's units. Earlier waves may be joined without changing the later ones."""
        contrasts: dict[tuple[str, int], np.ndarray] = {}
        for arrival, covariance in self._running(waves):
            for formula, whitener in self._whiteners(covariance).items():
                key = formula, whitener.shape[1]
                if key not in contrasts:
                    contrasts[key] = self._weighted_contrasts(*key)
                if contrasts[key].size and whitener.size:
                    arrival.metrics.append(Metric(contrasts[key], whitener))
            yield arrival

    def _running(self, waves: Sequence[np.ndarray]) -> Iterator[tuple[Arrival, np.ndarray]]:
        """Each wave's arrival, with no metrics yet, and the covariance within blocks of all the units up to it."""
        order, n_blocks = np.concatenate(waves), int(self.blocks.max()) + 1
        # Measured from its block's first unit, a covariate that has not varied yet is exactly zero.
        values = self.covariates - self.covariates[order[firsts(self.blocks[order])]][self.blocks]
        values = np.where(np.abs(values) > _ROUNDING * np.abs(self.covariates), values, 0)
        values /= column_scales(values)
        counts, means = np.zeros(n_blocks), np.zeros((n_blocks, values.shape[1]))
        scatter, n_units = np.zeros((values.shape[1], values.shape[1])), 0
        for wave in waves:
            units, blocks, sizes = _by_block(wave, self.blocks)
            own, before = values[units], counts[blocks, None]
            sums = np.add.reduceat(own, sizes.cumsum() - sizes) if len(units) > 1 else own
            shifts = (sums - sizes[:, None] * means[blocks]) / (before + sizes[:, None])
            counts[blocks] += sizes
            means[blocks] += shifts
            own -= means[blocks].repeat(sizes, axis=0)
            scatter += own.T @ own + shifts.T @ (before * shifts)
            n_units += len(units)
            yield Arrival(units, own, blocks, sizes, shifts, [], len(self.cell_of_slot)), scatter / max(n_units, 1)

    def _whiteners(self, covariance: np.ndarray) -> dict[str, np.ndarray]:
        """For each formula, a matrix that turns all the covariates into an orthonormal basis of its own."""
        found = {}
        for formula, columns in self.columns.items():
            columns = columns[covariance[columns, columns] > 0]
            sds = np.sqrt(covariance[columns, columns])[:, None]
            variances, axes = np.linalg.eigh(covariance[columns[:, None], columns] / sds / sds.T)
            kept = variances > _NO_VARIANCE
            found[formula] = np.zeros((len(covariance), np.count_nonzero(kept)))
            found[formula][columns] = axes[:, kept] / np.sqrt(variances[kept]) / sds
        return found

    @cached_property
    def _bases(self) -> list[list[np.ndarray]]:
        """For each tier and each of its groups of effects, orthonormal contrasts among the cells."""
        by_tier = []
        for tier in self.tiers:
            joined = (np.hstack([self.cells.contrasts(effect) for effect in group]) for group in tier.groups)
            by_tier.append([orthonormal(each / column_scales(each))[0] for each in joined])
        return by_tier

    def _thresholds(self, number: int, rank: int) -> np.ndarray:
        """Of one tier, whose covariates have this many independent columns."""
        tier = self.tiers[number]
        if tier.thresholds is not None:
            return np.array(tier.thresholds)
        df = max(rank, 1) * np.array([basis.shape[1] for basis in self._bases[number]])
        return chi2_quantile((tier.accept or 1) ** (1 / len(df)), df)

    def _weighted_contrasts(self, formula: str, rank: int) -> np.ndarray:
        """Rows that weigh the slots' totals of this formula's covariates."""
        rows = [
            basis.T / np.sqrt(max(threshold, _ROUNDING))
            for number, tier in enumerate(self.tiers)
            for basis, threshold in zip(self._bases[number], self._thresholds(number, rank))
            if tier.balance == formula and threshold < np.inf
        ]
        contrasts, n_slots = np.vstack([np.empty((0, len(self.cells))), *rows]), len(self.cell_of_slot)
        if self.is_symmetric or not rows:
            return contrasts
        # Favouring some contrasts would send unusual units to the larger cells, and so bias the estimates.
        return (np.eye(n_slots) - 1 / n_slots) * np.sqrt((contrasts**2).sum() / (n_slots - 1))

    @cached_property
    def _ranks(self) -> dict[str, int]:
        _, covariance = next(self._running([np.arange(len(self.blocks))]))
        return {formula: each.shape[1] for formula, each in self._whiteners(covariance).items()}

    @property
    def constraints(self) -> list[Constraint]:
        return [
            Constraint(number + 1, group, basis.shape[1] * self._ranks[tier.balance])
            for number, tier in enumerate(self.tiers)
            for group, basis in zip(tier.groups, self._bases[number])
        ]

    @property
    def thresholds(self) -> tuple[float, ...]:
        by_tier = (self._thresholds(number, self._ranks[tier.balance]) for number, tier in enumerate(self.tiers))
        return tuple(value for own in by_tier for value in own.tolist())

    def distances(self, unit_cells: np.ndarray, waves: Sequence[np.ndarray]) -> np.ndarray:
        """Waves by constraints: the distances after each wave. NaN until all cells fill and a covariate varies."""
        n_cells = len(self.cells)
        tally, found = Tally(np.arange(n_cells), int(self.blocks.max()) + 1, self.covariates.shape[1], 1), []
        for arrival, covariance in self._running(waves):
            tally.take_in(arrival, unit_cells[arrival.units, None])
            found.append(self._distances_of(tally.totals[..., 0], tally.counts[..., 0], covariance))
        return np.array(found)

    def _distances_of(self, totals: np.ndarray, table: np.ndarray, covariance: np.ndarray) -> list[float]:
        sizes = table.sum(axis=0)[:, None]
        if not sizes.all():
            return [np.nan] * sum(map(len, self._bases))
        unbiased = 1 - table.any(axis=1).sum() / sizes.sum()
        whiteners, found = self._whiteners(covariance), []
        for tier, bases in zip(self.tiers, self._bases):
            means = totals / sizes @ whiteners[tier.balance]
            for basis in bases:
                imbalances = basis.T @ means
                spread = basis.T @ (basis / sizes)
                distance = unbiased * (imbalances * np.linalg.solve(spread, imbalances)).sum()
                found.append(float(distance) if means.size else np.nan)
        return found


def _by_block(units: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The units block after block, with blocks in the order of their first units; those blocks; and their sizes."""
    own = blocks[units]
    if len(units) <= 1:
        return units, own, np.ones(len(units), dtype=np.intp)
    groups = renumbered(own)
    places = renumbered(firsts(groups)[groups])
    return units[np.argsort(places, kind="stable")], own[firsts(places)], np.bincount(places)
