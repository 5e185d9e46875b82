"""The ways that R names groups inside a formula: `Error(block)`, `(1|block)`, `(A|id)` and `... | block`.

They are taken out before the rest is parsed. Whether a group is a block or a cluster is for the data to say.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from .. import limits
from ..errors import FacrerandError
from .categories import category_in
from .parse import parse, parse_one_sided

# A grouping is a combination of columns: `Error(block/plot)` gives (block,) and (block, plot).
Grouping = tuple[str, ...]

_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_BRACKETS = r"(?:[^()]|\((?:[^()]|\([^()]*\))*\))*"
_ERROR = re.compile(rf"(?<=[~+])\s*Error\s*\((?P<groups>{_BRACKETS})\)\s*(?=[+|]|$)")
_RANDOM = re.compile(rf"(?<=[~+])\s*\((?P<slopes>(?:[^()|]|\([^()|]*\))*)\|\|?(?P<groups>{_BRACKETS})\)\s*(?=[+|]|$)")


class Grouped(NamedTuple):
    """A formula less its groupings, and those groupings.

    `slopes` are those that a term such as `(A|id)` adds, each with the grouping after its bar.
    """

    rest: object
    groupings: list[Grouping]
    slopes: dict[Grouping, Grouping]


def without_groupings(text: object, columns: Collection[str] | None) -> Grouped:
    if not isinstance(text, str) or len(text) > limits.FORMULA_CHARACTERS:
        return Grouped(text, [], {})  # The parser says what is wrong.
    rest, groupings, slopes = text, [], dict[Grouping, Grouping]()
    while found := _ERROR.search(_masked(rest)) or _RANDOM.search(_masked(rest)):
        own = _groupings(rest[slice(*found.span("groups"))], columns)
        for term in _slopes(rest[slice(*found.span("slopes"))], columns) if found.re is _RANDOM else ():
            # Effects that differ between people are noise at each of a person's levels: (A|id) is Error(id/A).
            slopes |= {tuple(dict.fromkeys(grouping + term)): grouping for grouping in own}
        groupings += [*own, *slopes]
        rest = _without_term(rest, *found.span())
    bar = _outer_bar(_masked(rest))
    if bar is not None:
        groupings += _groupings(_fixed_effects(rest[bar + 1 :]), columns)
        rest = rest[:bar].rstrip()
    return Grouped(rest, list(dict.fromkeys(groupings)), slopes)


def _without_term(text: str, start: int, end: int) -> str:
    before, after = text[:start], text[end:]
    if before.endswith("+"):
        return f"{before[:-1].rstrip()} {after}".rstrip()
    return before + (after[1:] if after.startswith("+") else f" 1 {after}")


def _slopes(text: str, columns: Collection[str] | None) -> list[Grouping]:
    formula = parse(f"~ {text}", columns, "The random slopes in the formula")
    return [tuple(formula.spelling.variables_in(" ".join(term))) for term in formula.terms]


def _fixed_effects(text: str) -> str:
    """What stands after the bar, where fixest joins columns with ^."""
    if "~" in _masked(text):
        raise FacrerandError(
            f"'|{text}' names an instrument, which must be the last part of a model, as in y ~ x | took ~ offered."
        )
    return "".join(":" if masked == "^" else mark for mark, masked in zip(text, _masked(text)))


def _groupings(text: str, columns: Collection[str] | None) -> list[Grouping]:
    formula = parse_one_sided(f"~ {text}", columns, "The groups in the formula")
    for piece in formula.pieces:
        if category_in(piece, formula.spelling) is None:
            raise FacrerandError(
                f"Groups are named by columns, joined by +, / or a colon; got {formula.spelling.restore(piece)!r}. "
                "If it is to be computed, make it a column first."
            )
    return [tuple(formula.spelling.variables_in(" ".join(term))) for term in formula.terms]


def _masked(text: str) -> str:
    """The text with quoted names blanked out, since those may hold any character."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), text)


def parts_between_bars(text: str) -> list[str]:
    bar = _outer_bar(_masked(text))
    return [text] if bar is None else [text[:bar], *parts_between_bars(text[bar + 1 :])]


def sides_of(text: str) -> list[str]:
    """What stands on each side of the first ~, or the text alone."""
    place = _masked(text).find("~")
    return [text] if place < 0 else [text[:place], text[place + 1 :]]


def _outer_bar(text: str) -> int | None:
    depth = 0
    for position, mark in enumerate(text):
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "|" and not depth:
            return position
    return None
