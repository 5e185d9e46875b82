"""Which level is compared with which, in words, so that no reader has to guess a sign."""

from collections.abc import Callable

from ..inference.distributions import Scale
from ..model.columns import Column, Level
from ..model.curves import Curve
from ..model.model import Model
from .scales import is_ratio


def comparison(model: Model, column: Column, named: Callable[[object], str] = str) -> str | None:
    """Such as "drug - placebo". None for an interaction, and for levels that are plain -1 and 1."""
    compared = [level for level in column.levels if not level.indicator]
    if len(compared) != 1 or isinstance(level := compared[0], Curve):
        return None
    labels = model.study.cells.factor(level.name).levels
    return None if labels == (-1, 1) else f"{named(labels[level.number])} vs {named(labels[level.among[0]])}"


def comparisons(model: Model, scale: Scale | None, named: Callable[[object], str] = str) -> list[str]:
    """A phrase for each factor whose levels have names."""
    shares = [level for column in model.columns for level in column.levels if isinstance(level, Level)]
    phrases, minus = [], "over" if is_ratio(scale) else "minus"
    for factor in model.study.cells.factors:
        first, second, *more = factor.levels
        compared = [level for level in shares if level.name == factor.name]
        if compared and factor.levels != (-1, 1):
            if any(each.among[0] for each in compared):
                phrases.append(f"each level of {named(factor.name)} {minus} the first in its group")
            else:
                phrases.append(
                    f"{named(factor.name)}: {'each level' if more else named(second)} {minus} {named(first)}"
                )
    return phrases


def curve_notes(model: Model, named: Callable[[object], str] = str) -> list[str]:
    codings = [
        f"{named(each.name)} is coded -1 at {each.low:g} and +1 at {each.high:g}"
        for each in model.curves.codings.values()
    ]
    meaning = (
        "Each effect of such a number is twice its coefficient, so a line's is its rise between the two. Other effects "
        f"are at its centre{', or with poly() averaged over its runs' * ('poly(' in model.study.text)}."
    )
    return [f"{'; '.join(codings)}. {meaning}"] if codings else []


def comparison_note(model: Model, scale: Scale | None, named: Callable[[object], str] = str) -> list[str]:
    phrases = comparisons(model, scale, named)
    return [f"Comparisons. {'; '.join(phrases)}."] * bool(phrases) + curve_notes(model, named)
