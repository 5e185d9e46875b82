"""The ways that R names groups inside a formula: `Error(block)`, `(1|block)` and `... | block`.

They are taken out before the rest is parsed. Whether a group is a block or a cluster is for the data to say.
"""

import re
from collections.abc import Collection
from typing import NoReturn

from .. import limits
from ..errors import FacrerandError
from .categories import category_in
from .parse import parse_one_sided
from .spelling import names_in

# A grouping is a combination of columns: `Error(block/plot)` gives (block,) and (block, plot).
Grouping = tuple[str, ...]

_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_BRACKETS = r"(?:[^()]|\((?:[^()]|\([^()]*\))*\))*"
_ERROR = re.compile(rf"(?<=[~+])\s*Error\s*\((?P<groups>{_BRACKETS})\)\s*(?=[+|]|$)")
_RANDOM = re.compile(rf"(?<=[~+])\s*\((?P<slopes>[^()|]*)\|(?P<groups>{_BRACKETS})\)\s*(?=[+|]|$)")


def without_groupings(text: object, columns: Collection[str]) -> tuple[object, list[Grouping]]:
    """The formula less its groupings, and those groupings."""
    if not isinstance(text, str) or len(text) > limits.FORMULA_CHARACTERS:
        return text, []  # The parser says what is wrong.
    rest, written = text, []
    while found := _ERROR.search(_masked(rest)) or _RANDOM.search(_masked(rest)):
        groups = rest[slice(*found.span("groups"))]
        if found.groupdict().get("slopes", "1").strip() != "1":
            _refuse_slopes(rest[slice(*found.span("slopes"))], groups)
        written.append(groups)
        rest = _without_term(rest, *found.span())
    bar = _outer_bar(_masked(rest))
    if bar is not None:
        written.append(_fixed_effects(rest[bar + 1 :]))
        rest = rest[:bar].rstrip()
    return rest, list(dict.fromkeys(grouping for groups in written for grouping in _groupings(groups, columns)))


def _without_term(text: str, start: int, end: int) -> str:
    before, after = text[:start], text[end:]
    if before.endswith("+"):
        return f"{before[:-1].rstrip()} {after}".rstrip()
    return before + (after[1:] if after.startswith("+") else f" 1 {after}")


def _refuse_slopes(slopes: str, groups: str) -> NoReturn:
    varying, group = names_in(slopes)[:1], names_in(groups)
    fix = ""
    if varying and len(group) == 1:
        fix = (
            f" If {varying[0]} was randomized within {group[0]}, test its average effect with a formula that has no "
            f"other factor or group, and blocks={group[0]!r}, clusters={group + varying!r}."
        )
    raise FacrerandError(
        f"'({slopes}|{groups})' asks for random slopes, which are not supported. A random intercept in their place "
        f"would give p-values that are too small.{fix}"
    )


def _fixed_effects(text: str) -> str:
    """What stands after the bar, where fixest joins columns with ^."""
    if "~" in _masked(text):
        raise FacrerandError(
            f"'|{text}' names an instrument, and instrumental variables are not supported. For the effect of what "
            "was assigned, take that part out and add the assigned column as a factor."
        )
    return "".join(":" if masked == "^" else mark for mark, masked in zip(text, _masked(text)))


def _groupings(text: str, columns: Collection[str]) -> list[Grouping]:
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


def _outer_bar(text: str) -> int | None:
    depth = 0
    for position, mark in enumerate(text):
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "|" and not depth:
            return position
    return None
