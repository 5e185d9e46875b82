"""Arms as economists print them: plain names, the control's mean, and each arm's count."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..columns.factors import Factor
from ..columns.values import label_key
from ..inference.distributions import Scale
from ..model.model import Model
from .names import LOWER, UPPER, held_at, renameable
from .scales import in_own_units

_ABSENT = {"-1", "0", "no", "n", "off", "false", "control", "absent", "none", "placebo", "-"}
_PRESENT = {"1", "yes", "y", "on", "true", "treatment", "treated", "present", "active", "+"}
_MOST_COUNTS = 12


def has_control(factors: Sequence[Factor]) -> bool:
    """Whether every first level says that nothing was given."""
    return all(label_key(each.levels[0]) in _ABSENT for each in factors)


def is_a_switch(factor: Factor) -> bool:
    return has_control([factor]) and len(factor.levels) == 2 and label_key(factor.levels[1]) in _PRESENT


def arm_name(factors: Sequence[Factor], codes: Sequence[int], case: str = UPPER) -> str:
    """Such as "Cash only" or "Cash and training" where the levels allow, and otherwise "Wool B, tension high"."""
    if len(factors) == 1:
        return renameable(factors[0].levels[codes[0]])
    if not has_control(factors):
        return case + f", {LOWER}".join(map(_setting, factors, codes))
    given = [
        renameable(each.name) + ("" if is_a_switch(each) else f" ({renameable(each.levels[code])})")
        for each, code in zip(factors, codes)
        if code
    ]
    if len(given) < 2:
        return f"{case}{given[0]} only" if given else case + renameable("control")
    return case + f", {LOWER}".join(given[:-1]) + f" and {LOWER}{given[-1]}"


def _setting(factor: Factor, code: int) -> str:
    """Levels such as "heparin" and "no heparin" need no name before them."""
    is_named = any(label_key(factor.name) in label_key(level).split() for level in factor.levels)
    return f"{renameable(factor.name)} " * (not is_named) + renameable(factor.levels[code])


def _every_arm(factors: Sequence[Factor]) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(len(each.levels)) for each in factors)))


def names_of_contrasts(factors: Sequence[Factor], cells: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    """For those `labels` that compare one of the `cells` with another, or with the best of the others."""
    codes, names = dict(zip(cells, _every_arm(factors))), {}
    for label in labels:
        pair, _, settings = label.partition(" | ")
        first, _, second = pair.replace("] / ", "] - ").partition("] - ")
        if f"{first}]" in codes and (second in codes or second.endswith(" other")):
            other = arm_name(factors, codes[second], LOWER) if second in codes else f"the {second}"
            factor = f"{renameable(factors[0].name)}: " * (len(factors) == 1)
            names[label] = f"{factor}{arm_name(factors, codes[f'{first}]'])} vs {other}{held_at(settings)}"
    return names


def arms_against_control(
    model: Model, factors: Sequence[Factor], scale: Scale | None
) -> tuple[list[str], dict[str, str | float], list[str]]:
    """With several factors, a name for each cell but the first. Then the facts for a table's foot, and its clauses."""
    cells, names = model.study.cells, [each.name for each in factors]
    shape, codes = [len(each.levels) for each in factors], cells.codes[model.row_cells]
    codes = codes[:, [cells.names.index(name) for name in names]]
    is_corner = (codes < shape).all(axis=1)
    arm_of_row = np.ravel_multi_index(tuple(codes[is_corner].T), shape)
    y, weights, units = (
        None if each is None else each[is_corner] for each in (model.y, model.weighting.in_fit, model.weighting.counts)
    )
    assert y is not None
    facts: dict[str, str | float] = {}
    if (in_control := arm_of_row == 0).any():
        mean = np.average(y[in_control], weights=None if weights is None else weights[in_control])
        facts["Control mean"] = in_own_units(model, scale, float(mean))
    arms = _every_arm(factors)
    counts = np.bincount(arm_of_row, units, len(arms))
    if len(arms) <= _MOST_COUNTS:
        facts |= {f"Units: {arm_name(factors, arm, LOWER)}": f"{count:,.0f}" for arm, count in zip(arms, counts)}
    named = [
        arm_name(factors, arm) + " (no units; from the model alone)" * (not count) for arm, count in zip(arms, counts)
    ]
    control = "" if has_control(factors) else f" ({arm_name(factors, arms[0], LOWER)})"
    clauses = [f"each arm is compared with the control{control}"]
    n_terms = sum(set(each.effect) <= set(names) for each in model.columns[: model.n_effects])
    if n_terms + 1 < np.count_nonzero(counts):
        clauses.append("the model omits some interactions, so these are not the plain differences between arms")
    return named[1:] if len(factors) > 1 else [], facts, clauses
