"""Arms against the control, as economists print them: plain names, the control's mean, and each arm's count."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..columns.factors import Factor
from ..columns.values import label_key
from ..inference.distributions import Scale
from ..model.model import Model
from .comparisons import renameable
from .scales import in_own_units

_ABSENT = {"-1", "0", "no", "n", "off", "false", "control", "absent", "none", "-"}
_PRESENT = {"1", "yes", "y", "on", "true", "treatment", "treated", "present", "+"}
_MOST_COUNTS = 12


def arms_against_control(
    model: Model, names: Sequence[str], scale: Scale | None
) -> tuple[list[str], dict[str, str | float], list[str]]:
    """With several factors, a name for each cell but the first. Then the facts and notes for a table's foot."""
    cells = model.study.cells
    factors = [cells.factor(name) for name in names]
    shape, codes = [len(each.levels) for each in factors], cells.codes[model.row_cells]
    codes = codes[:, [cells.names.index(name) for name in names]]
    is_corner = (codes < shape).all(axis=1)
    arm_of_row = np.ravel_multi_index(tuple(codes[is_corner].T), shape)
    arms = [_arm(factors, each) for each in itertools.product(*map(range, shape))]
    y, weights, units = (
        None if each is None else each[is_corner] for each in (model.y, model.weighting.in_fit, model.weighting.counts)
    )
    assert y is not None
    facts: dict[str, str | float] = {}
    if (in_control := arm_of_row == 0).any():
        mean = np.average(y[in_control], weights=None if weights is None else weights[in_control])
        facts["Control mean"] = in_own_units(model, scale, float(mean))
    counts = np.bincount(arm_of_row, units, len(arms))
    if len(arms) <= _MOST_COUNTS:
        facts |= {f"Units: {arm}": f"{count:,.0f}" for arm, count in zip(arms, counts)}
    named = [arm + " (no units; from the model alone)" * (not count) for arm, count in zip(arms, counts)]
    control = ", ".join(f"{renameable(each.name)} at {renameable(each.levels[0])}" for each in factors)
    notes = [f"Each row compares an arm with the control, which has {control}."]
    n_terms = sum(set(each.effect) <= set(names) for each in model.columns[: model.n_effects])
    if n_terms + 1 < np.count_nonzero(counts):
        notes.append("The model leaves out some terms, so these are not the plain differences between the arms.")
    return named[1:] if len(factors) > 1 else [], facts, notes


def _arm(factors: Sequence[Factor], codes: Sequence[int]) -> str:
    """Such as "cash only" or "cash and training", from the factors that are not at their first levels."""
    changed = [_setting(factor, code) for factor, code in zip(factors, codes) if code]
    if len(factors) == 1:
        return renameable(factors[0].levels[codes[0]])
    if not changed:
        return "control"
    return " and ".join(changed) + " only" * (len(changed) == 1)


def _setting(factor: Factor, code: int) -> str:
    first, *others = map(label_key, factor.levels)
    is_a_switch = first in _ABSENT and len(others) == 1 and others[0] in _PRESENT
    return renameable(factor.name) + ("" if is_a_switch else f" ({renameable(factor.levels[code])})")
