"""Swap column names for safe placeholders before patsy sees a formula.

This is what lets `yield`, `Sepal.Length`, a backticked name, or a factor called C stand beside
Python's keywords and patsy's C().
"""

import ast
import keyword
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..errors import FacrerandError, suggestion
from .from_r import instead_of_function
from .functions import CATEGORY_FUNCTIONS, FUNCTIONS, R_SPELLINGS

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(
    rf"\bQ\(\s*(?P<quoted>{_STRING})\s*\)|{_STRING}|`(?P<ticked>[^`]+)`|(?P<power>\^)|(?P<stray>['\"`])"
    r"|(?P<within>%in%)|(?<![\w.)\]])(?P<dot>\.)(?![\w.])"
    r"|(?<![\w.])(?P<name>[^\W\d]\w*(?:\.\w+)*)(?=(?P<call>\s*\()|(?P<keyword>\s*=(?!=))|)"
)
_NOT_MISSING = re.compile(r"!\s*is\.na\(")
_PLACEHOLDER = re.compile(r"_column(\d+)_")
_CATEGORIES = re.compile(rf"\b(?:{'|'.join(CATEGORY_FUNCTIONS)})\((_column\d+_)\s*[,)]")
# R's %in% becomes an operator that Python can tokenize and that formulas have no other use for.
WITHIN = "@"
_OPERATOR_WORDS = {"and", "or", "not", "in", "is", "if", "else", "True", "False", "None"}


@dataclass(frozen=True)
class Spelling:
    """A formula as safe code, and the variables that its placeholders stand for."""

    code: str
    variables: tuple[str, ...]

    def placeholder(self, name: str) -> str:
        return f"_column{self.variables.index(name)}_"

    def restore(self, code: str) -> str:
        return _PLACEHOLDER.sub(lambda match: self.variables[int(match[1])], code)

    def variables_in(self, code: str) -> list[str]:
        return list(dict.fromkeys(self.variables[int(number)] for number in _PLACEHOLDER.findall(code)))

    def bare_variable(self, code: str) -> str | None:
        """The variable, if `code` is just `x`, `C(x)` or `factor(x)`."""
        match = _PLACEHOLDER.fullmatch(code) or re.fullmatch(r"(?:C|factor)\(_column(\d+)_\)", code)
        return self.variables[int(match[1])] if match else None

    @cached_property
    def marked_as_categories(self) -> set[str]:
        return {self.restore(code) for code in _CATEGORIES.findall(self.code)}


def names_in(*texts: object) -> list[str]:
    """The words of these formulas that could be columns. Faults are left for `respell` to report."""
    tokens = (
        token for text in texts if isinstance(text, str) for token in _TOKEN.finditer(text[: limits.FORMULA_CHARACTERS])
    )
    names = (token["ticked"] or token["name"] or (token["quoted"] or "")[1:-1] for token in tokens if not token["call"])
    return list(filter(None, names))


def as_written(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def wrapped(text: str, name: str, call: str) -> str:
    """The formula with a column put inside a call, such as "I({})", wherever it stands."""

    def replace(token: re.Match[str]) -> str:
        is_the_column = name in (token["ticked"], token["name"]) and not (token["call"] or token["keyword"])
        return call.replace("{}", token[0], 1) if is_the_column else token[0]

    return _TOKEN.sub(replace, text)


def respell(text: str, columns: Collection[str] | None, dot: Sequence[str] = ()) -> Spelling:
    """`columns` are the names that may appear; None lets a formula declare new ones. A dot stands for `dot`."""
    variables: dict[str, int] = {}

    def placeholder(name: str) -> str:
        if columns is not None and name not in columns:
            raise FacrerandError(
                f"The formula {text!r} uses {name!r}, which is not a column of the data. " + suggestion(name, columns)
            )
        return f"_column{variables.setdefault(name, len(variables))}_"

    def replace(match: re.Match[str]) -> str:
        name = match["name"]
        if match["stray"]:
            raise SyntaxError(f"a {match[0]} is never closed")
        if match["power"]:
            return "**"
        if match["within"]:
            return f" {WITHIN} "
        if match["dot"]:
            if not dot:
                raise SyntaxError("the dot for 'all other columns' stands for nothing here, so name them")
            return f"({' + '.join(map(placeholder, dot))})"
        if match["quoted"] or match["ticked"]:
            return placeholder(match["ticked"] or ast.literal_eval(match["quoted"]))
        if name is None or match["keyword"]:
            return match[0]
        if not match["call"] and (columns is None or name in columns):
            return placeholder(name)
        name = name if match["call"] and name in ("sum", "helmert") else R_SPELLINGS.get(name, name)
        head, point, rest = name.partition(".")
        if head == "np" or name in _OPERATOR_WORDS or (name in FUNCTIONS and match["call"]):
            return name
        if point and columns is not None and head in columns and match["call"]:
            return placeholder(head) + point + rest
        if match["call"] and not keyword.iskeyword(name):
            following = match.string[match.end("name") :].lstrip()
            fix = instead_of_function(name, following, names_in(following)) or (
                f"Use np.<function>, or compute the column first. {suggestion(name, FUNCTIONS)}"
            )
            raise FacrerandError(f"The formula {text!r} calls {name!r}, which is not a known function. {fix}")
        # Contrast codings and types are the only built-ins that stand without a call.
        return name if isinstance(FUNCTIONS.get(name), type) else placeholder(name)

    limits.require_at_most(len(text), limits.FORMULA_CHARACTERS, "characters in a formula", "Shorten it.")
    code = _TOKEN.sub(replace, _NOT_MISSING.sub("notna(", " ".join(text.splitlines()).strip()))
    depth = np.cumsum([(mark in "([{") - (mark in ")]}") for mark in code]).max(initial=0)
    limits.require_at_most(int(depth), limits.FORMULA_NESTING, "nested brackets in a formula", "Flatten it.")
    return Spelling(code, tuple(variables))
