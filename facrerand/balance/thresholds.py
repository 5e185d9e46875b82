"""Thresholds for the tiers: χ² quantiles, checked or replaced by a pilot.

The pilot has a fixed seed and uses the reference sampler. Its sizes and rules decide which
assignment a seed gives, so they are frozen with the stream.

One frozen rule has a flaw. A constraint that exactly 20 of the pilot's assignments are expected to pass is
checked or not by the last bit of a χ² probability, and its unchecked threshold may be one that nothing
meets. So such a design is calibrated both ways. The frozen thresholds keep every assignment that they can
give, and the checked ones serve where the search with those fails.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..errors import FacrerandError
from ..sampling import chunks, reference
from ..sampling.problem import SLACK, Layout, Problem
from .criterion import Criterion
from .tiers import TierRequest

METHODS = ("auto", "chi2", "empirical")
_PILOT_SEED = 20_160_101
_PILOT_WORK = 16_000_000
_PILOT_SIZES = (500, 100_000)
_PILOT_TABLES = 10
_PILOT_ROUNDS = 4
# Conditioning stops when fewer candidates than this would be left; from there rates multiply. Where
# distances depend on each other, as in small studies, that errs more than noise does, so it goes on longer.
_ENOUGH_PASSES = 200
_FEWEST_PASSES = 20
# A little under 25%, to leave room for the pilot's own error.
_TOLERANCE = 0.18
# A threshold is out of reach if nothing passes it in this many rounds of the pilot, where 20 a round should.
_ROUNDS_TO_REACH = 4


@dataclass(frozen=True)
class Calibration:
    """For each constraint its threshold; for each tier how they were set and its estimated pass rate.

    Where a design was calibrated both ways, `attempts` holds the frozen way and then the checked one.
    """

    thresholds: tuple[float, ...]
    methods: tuple[str, ...]
    rates: tuple[float, ...]
    attempts: tuple["Calibration", ...] = ()


class _TooStrict(FacrerandError):
    pass


def chi2_quantile(chance: float | np.ndarray, df: np.ndarray) -> np.ndarray:
    return 2 * special.gammaincinv(df / 2, chance)


def chi2_chance(threshold: np.ndarray, df: np.ndarray) -> np.ndarray:
    return special.gammainc(df / 2, threshold / 2)


def remaining_variance(threshold: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The paper's v_a. Where both chances underflow, its limit for a small threshold."""
    chance = chi2_chance(threshold, df)
    ratio = chi2_chance(threshold, df + 2) / np.maximum(chance, 1e-280)
    return np.where(chance > 1e-280, ratio, threshold / (df + 2))


def calibrate(tiers: Sequence[TierRequest], criterion: Criterion, layout: Layout, method: str) -> Calibration:
    if not tiers:
        return Calibration((), (), ())
    problem = Problem(layout, criterion.balance([np.inf] * len(criterion.constraints)))
    distances = _pilot_distances(problem, math.prod(tier.accept or 1 for tier in tiers))
    checked, tied = _calibrate(tiers, criterion, distances, method, SLACK)
    if not tied:
        return checked
    try:
        frozen, _ = _calibrate(tiers, criterion, distances, method, 1)
    except _TooStrict:
        return checked
    if frozen.thresholds == checked.thresholds:
        return frozen
    moved = np.array(frozen.thresholds) < checked.thresholds
    reachable = _within_reach(problem, np.where(moved, frozen.thresholds, np.inf))
    return replace(frozen if reachable else checked, attempts=(frozen, checked))


def _calibrate(
    tiers: Sequence[TierRequest], criterion: Criterion, distances: np.ndarray, method: str, slack: float
) -> tuple[Calibration, bool]:
    """The calibration, and whether it was `slack` that made some constraint measurable."""
    tied = False
    survivors = np.ones(distances.shape[1], dtype=bool)
    thresholds: list[float] = []
    methods, rates = [], []
    # The χ² tiers' joint pass rate so far over the stated one, and the variance of its log.
    drift, drift_variance = 1.0, 0.0
    for number, tier in enumerate(tiers, start=1):
        own = [index for index, constraint in enumerate(criterion.constraints) if constraint.tier == number]
        constraints = [criterion.constraints[index] for index in own]
        df = np.array([constraint.df for constraint in constraints])
        if tier.thresholds is not None:
            limits = np.array([tier.thresholds[tier.groups.index(each.effects)] for each in constraints])
            used = "given"
        else:
            limits, used = chi2_quantile((tier.accept or 1) ** (1 / len(df)), df), "chi2"
        dependent = _dependent(distances[: own[-1] + 1])
        enough, errors = (_FEWEST_PASSES, 1.5) if dependent else (_ENOUGH_PASSES, 3)
        pilot = _TierPilot(distances[own], df, chi2_chance(limits, df), survivors, enough, slack)
        tied |= pilot.tied
        if tier.accept is not None and tier.accept < 1 and method != "chi2":
            if method == "empirical" and not pilot.measurable.all():
                raise _TooStrict(
                    f"Tier {number} is too strict for empirical thresholds: too few of the pilot's "
                    f"{len(survivors):,} assignments would pass. Raise accept, or use thresholds='auto'."
                )
            ratio, drift_variance = pilot.pass_rate(limits)[0] / tier.accept, drift_variance + pilot.variance
            confirmed = _near_one(ratio, pilot.variance, errors) and _near_one(drift * ratio, drift_variance, errors)
            if pilot.measurable.all() and (method == "empirical" or not confirmed):
                limits, used = pilot.quantiles(tier.accept), "empirical"
            else:
                drift *= ratio
        rate, survivors = pilot.pass_rate(limits)
        thresholds += limits.tolist()
        methods.append(used)
        rates.append(rate)
    return Calibration(tuple(thresholds), tuple(methods), tuple(rates)), tied


def _dependent(distances: np.ndarray) -> bool:
    """Whether the variance of the distances' sum is clearly not the sum of their variances."""
    apart, allowed = distances.var(axis=1).sum(), max(0.04, 6 / math.sqrt(distances.shape[1]))
    return bool(abs(distances.sum(axis=0).var() - apart) > allowed * apart)


def _near_one(ratio: float, variance: float, errors: float) -> bool:
    """Within the tolerance, or within so many of the pilot's standard errors."""
    return abs(ratio - 1) <= _TOLERANCE or (ratio > 0 and abs(math.log(ratio)) <= errors * math.sqrt(variance))


def _pilot_rounds(problem: Problem, rounds: int) -> Iterator[np.ndarray]:
    """For each round, a row of distances for each of its assignments."""
    layout, balance = problem.layout, problem.balance
    work = (
        layout.n_units * (1 + balance.covariates.shape[1] // 32)
        + balance.contrasts.size // 64
        + 8 * len(balance.thresholds)
    )
    per_table = int(np.clip(_PILOT_WORK // work, *_PILOT_SIZES)) // _PILOT_TABLES
    # The pilot uses every candidate, so its batches may be of any size.
    batch = 4 * problem.batch_size if balance.outgrows_cache else problem.batch_size
    bits, table_bits = chunks.streams(np.random.SeedSequence(_PILOT_SEED))
    for _ in range(rounds):
        batches = []
        with chunks.one_blas_thread, chunks.progress(_PILOT_TABLES, "Checking the thresholds") as pulse:
            for done in range(_PILOT_TABLES):
                table = reference.next_table(layout, table_bits)
                for start in range(0, per_table, batch):
                    pulse(done + start / per_table)
                    cells = reference.candidates(layout, table, bits, min(batch, per_table - start))
                    batches.append(balance.distances(cells))
        yield np.concatenate(batches)


def _pilot_distances(problem: Problem, stated: float) -> np.ndarray:
    """A row for each constraint and a column for each pilot assignment.

    Dependent distances must be seen passing together, so their pilot gets more rounds if it needs them.
    """
    rounds = []
    for each in _pilot_rounds(problem, _PILOT_ROUNDS):
        rounds.append(each)
        distances = np.concatenate(rounds).T
        if distances.shape[1] * stated > 0.99 * _ENOUGH_PASSES or not _dependent(distances):
            break
    return distances


def _within_reach(problem: Problem, thresholds: np.ndarray) -> bool:
    """Whether each threshold, on its own, is passed by some assignment of a longer pilot."""
    passed = np.zeros(len(thresholds), dtype=bool)
    for distances in _pilot_rounds(problem, _ROUNDS_TO_REACH):
        passed |= (distances <= thresholds * SLACK).any(axis=0)
        if passed.all():
            return True
    return False


class _TierPilot:
    """Estimates a tier's pass rate as a chain: each constraint among the candidates that passed so far.

    Where too few would be left, the chain restarts from the whole pilot, as if the rest were independent.
    """

    def __init__(
        self,
        distances: np.ndarray,
        df: np.ndarray,
        nominal: np.ndarray,
        survivors: np.ndarray,
        enough: int,
        slack: float,
    ) -> None:
        self.distances, self.df, self.nominal = distances, df, nominal
        size = len(survivors)
        self.measurable = size * nominal * slack >= _FEWEST_PASSES
        self.tied = bool((self.measurable & (size * nominal < _FEWEST_PASSES)).any())
        conditions = survivors.sum() * nominal.prod() >= enough
        self.start = survivors if conditions else np.ones(size, dtype=bool)
        self.restarts, self.variance = [], 0.0
        expected = float(self.start.sum())
        for chance in nominal:
            self.restarts.append(expected * chance < enough)
            expected = (size if self.restarts[-1] else expected) * chance
            self.variance += (1 - chance) / max(expected, 1)

    def pass_rate(self, limits: np.ndarray) -> tuple[float, np.ndarray]:
        rate, passing = 1.0, self.start
        for index, distances in enumerate(self.distances):
            among = np.ones_like(passing) if self.restarts[index] else passing
            passing = among & (distances <= limits[index] * SLACK)
            seen = self.measurable[index] or passing.sum() >= _FEWEST_PASSES
            rate *= passing.sum() / max(among.sum(), 1) if seen else self.nominal[index]
        return float(rate), passing

    def quantiles(self, accept: float) -> np.ndarray:
        """The thresholds, all at one χ² level, at which the tier passes at about this rate."""
        reference_df = self.df[0]

        def limits_at(first: float) -> np.ndarray:
            others = chi2_quantile(chi2_chance(np.array(first), reference_df).clip(max=1 - 1e-15), self.df)
            return np.where(self.df == reference_df, first, others)

        low, high = 0.0, float(self.distances.max()) + 1
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (low, middle) if self.pass_rate(limits_at(middle))[0] >= accept else (middle, high)
        # With few units the rate moves in large steps, and the one below may be nearer.
        below, above = (self.pass_rate(limits_at(end))[0] for end in (low, high))
        if above > 1.1 * accept and accept * accept < below * above:
            return self.quantiles(below)
        # Rounding up to six digits keeps the threshold off any distance, whose last bits vary by platform.
        return np.array([float(f"{max(limit, 1e-9) * (1 + 1.1e-5):.6g}") for limit in limits_at(high)])
