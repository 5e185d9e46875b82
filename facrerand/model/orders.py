"""Who put a factor's levels in order: the user, the labels, or only the alphabet. Warn where the labels disagree."""

import pandas as pd

from ..columns.directions import evident_order
from ..columns.factors import Factor, natural_order
from ..errors import listing
from ..formulas.spelling import as_written


def _is_alphabetical(factor: Factor, values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = [str(each) for each in values.cat.categories]
        if values.cat.ordered or categories != sorted(map(str, factor.levels)):  # Someone chose this order.
            return False
    return any(isinstance(level, str) for level in factor.levels)


def settled_levels(factor: Factor, values: pd.Series, has_reference: bool) -> int:
    """Of levels that the user has not put in order, how many of the first are placed by more than the alphabet."""
    levels = list(factor.levels)
    if not _is_alphabetical(factor, values) or natural_order(levels) == levels:
        return len(levels)
    evident, count = evident_order(levels)
    return max(count if evident == levels else 0, has_reference)


def direction_doubt(factor: Factor, values: pd.Series, outcome: bool = False, by_codes: bool = False) -> list[str]:
    """For levels that the user has not put in order."""
    evident, n_evident = evident_order(factor.levels)
    has_words = any(isinstance(level, str) for level in factor.levels)
    if evident == list(factor.levels) or not (has_words if by_codes else _is_alphabetical(factor, values)):
        return []
    first, *rest = factor.levels
    if outcome:
        reading = f"{rest[0]!r} is counted as the event"
    elif len(rest) == 1:
        reading = f"{rest[0]!r} is taken as high, so the effect is {rest[0]} minus {first}"
    else:
        reading = f"the levels run {listing(factor.levels)}, and each is compared with {first!r}"
    order = "the order of its codes" if by_codes else "alphabetical order"
    fix = f"For the order that the labels suggest, pass levels={{{factor.name!r}: {evident!r}}}."
    if n_evident < len(evident):  # Offering all the levels would pass off the alphabet's order as theirs.
        fix = (
            f"To compare each with {evident[0]!r}, write relevel({as_written(factor.name)}, {evident[0]!r}) in the "
            "formula, or give them all in order with levels=."
        )
    return [f"In {factor.name!r}, by {order}, {reading}. {fix}"]
