"""The ways that R writes an instrument in a formula, as a model of the factors and what was received of each.

fixest's is `y ~ x | took ~ offered`. That of ivreg and estimatr is `y ~ took + x | offered + x`, which looks just like
fixest's blocks. So it is read as an instrument only where `offered` is known to have been randomized.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..errors import FacrerandError, listing
from ..formulas.parse import parse
from ..formulas.spelling import as_written, names_in, wrapped
from ..formulas.strata import parts_between_bars, sides_of, without_groupings

# A column that moves another beyond this chance was no mere block.
_BY_CHANCE = 1e-4
_MOST_ARMS = 4
_IN_BRACKETS = re.compile(r"^\s*\(([^()]*~[^()]*)\)\s*$")


class Instrumented(NamedTuple):
    """The formula in terms of the factors, the column that was received for each, and any doubt about a bar."""

    text: str
    received: dict[str, str]
    doubts: list[str]


def read_bars(text: str, frame: pd.DataFrame, randomized: Collection[str]) -> Instrumented:
    model, *others = parts_between_bars(text) if isinstance(text, str) else [text]
    if not others or len(sides_of(model)) < 2:
        return Instrumented(text, {}, [])
    # lfe puts that part in brackets, and writes 0 where there are no blocks.
    if len(sides := sides_of(_IN_BRACKETS.sub(r"\1", others[-1]))) == 2:
        taken, offered = (each.strip() for each in sides)
        others = [each for each in others if each.strip() != "0"]
        received = _paired(_only_in(taken, offered), _only_in(offered, taken), frame, text)
        _require_same_terms(_as_offered(taken, received), offered, text)
        rest = re.sub(r"~\s*1\s*$", "~", model.rstrip())
        joined = f"{rest}{' +' * (not rest.endswith('~'))} {offered}"
        return Instrumented(" | ".join([joined, *(each.strip() for each in others[:-1])]), received, [])
    left = str(without_groupings(f"~{sides_of(model)[1]}", None).rest)
    taken_names, offered_names = _only_in(left, others[0]), _only_in(others[0], left)
    if len(others) > 1 or not (taken_names and offered_names) or set(taken_names) & set(randomized):
        return Instrumented(text, {}, [])
    if not set(offered_names) <= set(randomized):
        return Instrumented(text, {}, [] if randomized else _doubts(taken_names, offered_names, frame))
    received = _paired(taken_names, offered_names, frame, text)
    outcome, terms = sides_of(model)
    _require_same_terms(_as_offered(terms, received), others[0], text)
    return Instrumented(f"{outcome}~{_as_offered(terms, received).rstrip()}", received, [])


def _only_in(terms: str, others: str) -> list[str]:
    return [name for name in dict.fromkeys(names_in(terms)) if name not in names_in(others)]


def _as_offered(terms: str, received: dict[str, str]) -> str:
    for factor, taken in received.items():
        terms = wrapped(terms, taken, as_written(factor))
    return terms


def _require_same_terms(one: str, other: str, text: str) -> None:
    def terms(side: str) -> set[frozenset[str]]:
        formula = parse(without_groupings(f"~ {side}", None).rest, None, "formula")
        return {frozenset(map(formula.spelling.restore, term)) for term in formula.terms}

    if terms(one) != terms(other):
        raise FacrerandError(
            f"In {text!r}, the instruments must have the same terms as what was received, as in "
            "y ~ took_a*took_b + x | a*b + x."
        )


def _paired(taken: list[str], offered: list[str], frame: pd.DataFrame, text: str) -> dict[str, str]:
    """Two-stage least squares does not mind their order, and the rows' names do. So the data pair them."""
    if len(taken) != len(offered) or not taken:
        raise FacrerandError(
            f"In {text!r}, what was received ({listing(taken)}) needs one instrument each, and has {listing(offered)}. "
            "Write the model in the assigned factors, and pass received={'offered': 'took'} for each that needs it."
        )
    if len(taken) > 1 and set(taken + offered) <= set(frame.columns):
        strengths = [[_association(frame[one], frame[other])[0] for other in taken] for one in offered]
        taken = [taken[place] for place in optimize.linear_sum_assignment(strengths, maximize=True)[1]]
    return dict(zip(offered, taken))


def _association(offered: pd.Series, taken: pd.Series) -> tuple[float, float]:
    """The share of a column's variation that the arms explain, and the chance of so much."""
    is_known = offered.notna() & taken.notna()
    arms, taken = pd.factorize(offered[is_known])[0], taken[is_known]
    values = taken.to_frame() * 1.0 if taken.dtype.kind in "biuf" else pd.get_dummies(taken, dtype=float).iloc[:, :20]
    total, n_arms = float(((values - values.mean()) ** 2).to_numpy().sum()), arms.max(initial=0) + 1
    if not total or not 1 < n_arms < len(arms):
        return 0.0, 1.0
    share = 1 - float(((values - values.groupby(arms).transform("mean")) ** 2).to_numpy().sum()) / total
    return share, float(special.betainc((len(arms) - n_arms) / 2, (n_arms - 1) / 2, np.clip(1 - share, 0, 1)))


def _doubts(taken: list[str], offered: list[str], frame: pd.DataFrame) -> list[str]:
    if not set(taken + offered) <= set(frame.columns) or frame.columns.has_duplicates:
        return []
    if any(frame[name].nunique() > _MOST_ARMS for name in offered):
        return []
    pairs = [
        (one, other) for one in offered for other in taken if frame[other].nunique() <= _MOST_ARMS or len(taken) == 1
    ]
    # Groups that were each given one treatment explain all of it, and are clusters.
    moved = [
        pair for pair in pairs if (found := _association(*map(frame.get, pair)))[1] < _BY_CHANCE and found[0] < 1 - 1e-9
    ]
    if not moved:
        return []
    return [
        f"{listing(offered)}: after the bar, so read as blocks, but {moved[0][0]} moves {moved[0][1]} as an instrument "
        f"would. For two-stage least squares, pass factors={offered!r}, with any other term that was randomized. To "
        "keep the blocks, pass factors= with the columns that were randomized."
    ]
