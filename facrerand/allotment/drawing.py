"""The study's own draw. A few designs are calibrated two ways, as balance/thresholds.py explains, and try both."""

from contextlib import suppress

import numpy as np

from ..errors import warn
from ..sampling.draws import draw_assignment, is_frozen, obstacle_to_testing
from ..sampling.rejection import CannotBeMet
from .plan import Plan


def draw_study(plan: Plan, seed: int, sampler: str) -> tuple[Plan, np.ndarray, str]:
    """The plan whose thresholds were used, each randomized unit's cell, and the sampler's name."""
    plans = [
        plan if each.thresholds == plan.calibration.thresholds else plan.calibrated(each)
        for each in plan.calibration.attempts
    ] or [plan]
    # Thresholds that are out of reach are tried only for the sake of the frozen stream.
    plans = [each for each in plans if each is plan or each is plans[-1] or is_frozen(each.problem, sampler)]
    for attempt in plans[:-1]:
        with suppress(CannotBeMet):
            return _drawn(plan, attempt, seed, sampler)
    return _drawn(plan, plans[-1], seed, sampler)


def warn_if_untestable(plan: Plan, cells: np.ndarray, sampler: str) -> None:
    problem = plan.problem.given_sizes_of(cells) if plan.blocking or plan.units.in_stages else plan.problem
    obstacle = obstacle_to_testing(problem) if sampler != "walk" else None
    if obstacle:
        warn(
            f"This criterion is too strict for its randomization test to run by default. {obstacle} "
            "Or analyse the study with fit(method='asymptotic'), which needs no draws."
        )


def _drawn(declared: Plan, plan: Plan, seed: int, sampler: str) -> tuple[Plan, np.ndarray, str]:
    cells, used = draw_assignment(plan.problem, seed, sampler)
    if plan is not declared:
        warn(
            "This acceptance rate is at the very edge of what the pilot can check, and this seed's assignment was "
            "drawn with other thresholds than design.criteria() shows. Its record and its test use the right ones, "
            "which are in assignment.design. A slightly higher rate avoids this."
        )
    return plan, cells, used
