"""Draws for a design in stages, where each stage first meets the constraints that depend on it alone.

The stages are shuffled independently, so their costs add. A candidate that then fails a constraint on several stages is
thrown away whole, which keeps the draws uniform.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..partitions import indicators
from .problem import Balance, Layout, Problem
from .rejection import Rejection
from .staged import StagedLayout

_ROUNDING = 1e-9
# To join the stages and check the whole criterion.
_NANOSECONDS_PER_UNIT = 15.0


def stage_problems(problem: Problem) -> list[Problem] | None:
    """None unless the stages are plain shuffles of known counts, as in a test, and some constraint is one stage's."""
    layout = problem.layout
    if not isinstance(layout, StagedLayout) or not problem.balance.restricts or not problem.acceptance:
        return None
    if any(type(stage) is not Layout or stage.fixed_table is None for stage in layout.stages):
        return None
    stages = [_of_stage(layout, problem.balance.multiplied_out, number) for number in range(len(layout.stages))]
    return stages if any(each.balance.restricts for each in stages) else None


def _of_stage(layout: StagedLayout, balance: Balance, number: int) -> Problem:
    stage, n_covariates = layout.stages[number], balance.covariates.shape[1]
    assert balance.cell_sizes is not None and stage.table is not None
    # A unit's weight in each contrast, by what this stage dealt it and then by what the others did.
    weights = np.moveaxis((balance.contrasts / balance.cell_sizes[:, None])[layout.cell_of], number, 0)
    weights = weights.reshape(stage.n_cells, -1, weights.shape[-1])
    is_own = np.ptp(weights, axis=1).max(axis=0) <= _ROUNDING * np.abs(weights).max(axis=(0, 1))
    df = np.diff(balance.bounds)
    entries = np.split(balance.mixing.indices // n_covariates, balance.mixing.indptr[balance.bounds[1:-1]])
    kept = np.array([is_own[contrasts].all() for contrasts in entries]) & np.isfinite(balance.thresholds)
    if not kept.any():
        return Problem.unrestricted(stage)
    mixing = balance.mixing[np.flatnonzero(kept.repeat(df))]
    contrasts, covariates = map(np.unique, np.divmod(mixing.indices, n_covariates))
    own = Balance(
        covariates=indicators(layout.groups[number]).T @ balance.covariates[:, covariates],
        contrasts=weights[:, 0, contrasts] * stage.table.sum(axis=0)[:, None],
        mixing=mixing[:, (contrasts[:, None] * n_covariates + covariates).ravel()].sorted_indices(),
        bounds=np.append(0, df[kept].cumsum()),
        thresholds=balance.thresholds[kept] * (1 + _ROUNDING),
    )
    return Problem(stage, own, float(special.chdtr(df[kept], own.thresholds).prod()))


class Stagewise:
    """An engine for `Rejection`. Its `problem` has the acceptance among candidates that every stage has passed."""

    def __init__(self, problem: Problem, stages: Sequence[Rejection]) -> None:
        assert isinstance(problem.layout, StagedLayout)
        self.layout, self.stages = problem.layout, stages
        passed = math.prod(each.problem.acceptance for each in stages)
        self.problem = replace(problem, acceptance=min(1, problem.acceptance / passed))
        for_stages = sum(each.draw_nanoseconds for each in stages)
        self.nanoseconds_per_unit = _NANOSECONDS_PER_UNIT + for_stages / self.layout.n_units

    def table(self, bits: np.random.PCG64) -> np.ndarray:
        return np.asarray(self.layout.table)

    def search(self, table: np.ndarray, bits: np.random.PCG64, out: np.ndarray, most: int) -> tuple[int, int]:
        count = math.ceil(min(most, len(out) * self.problem.expected_candidates))
        seeds = map(np.random.SeedSequence, bits.random_raw(len(self.stages)).tolist())
        cells = self.layout.joined([stage.draw(seed, count, lambda _: None) for stage, seed in zip(self.stages, seeds)])
        batches = np.array_split(cells, math.ceil(count / self.problem.batch_size))
        found = cells[np.concatenate(list(map(self.problem.balance.accepts, batches)))][: len(out)]
        out[: len(found)] = found
        return len(found), count
