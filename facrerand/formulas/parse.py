"""From a formula's text to its terms, in R's order.

patsy builds the tree. We expand it ourselves, because patsy would expand F1*F2*...*F40 before
anyone could count its terms.
"""

import ast
import itertools
import re
import tokenize
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from patsy import PatsyError
from patsy.infix_parser import Operator
from patsy.parse_formula import parse_formula

from .. import limits
from ..errors import FacrerandError
from .spelling import WITHIN, Spelling, respell

_Terms = list[frozenset[str]]
_INTERCEPT: frozenset[str] = frozenset()
_MOST_PRODUCTS = 500_000
# As in R, it binds less tightly than : and more tightly than * and /.
_WITHIN = Operator(WITHIN, 2, 250)


@dataclass(frozen=True)
class Formula:
    """Terms are tuples of code pieces, which `spelling` turns back into the user's names.

    `nesting` gives the outer pieces of each term that was written as `A/B` or `B %in% A`. `offsets` are the
    pieces that were written inside `offset()`, which are no terms.
    """

    text: str
    spelling: Spelling
    outcomes: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    nesting: Mapping[frozenset[str], frozenset[str]]
    removes_intercept: bool
    offsets: tuple[str, ...] = ()

    @property
    def pieces(self) -> list[str]:
        return pieces_of(self.terms)

    @property
    def right_variables(self) -> list[str]:
        """The variables that the terms use, in the order of the formula's text."""
        return sorted(self.spelling.variables_in(" ".join(self.pieces)), key=self.spelling.variables.index)


def pieces_of(terms: Iterable[tuple[str, ...]]) -> list[str]:
    return list(dict.fromkeys(piece for term in terms for piece in term))


class _Broken(Exception):
    pass


def parse(text: object, columns: Collection[str] | None, role: str, dot: Sequence[str] = ()) -> Formula:
    if not isinstance(text, str):
        raise FacrerandError(f"{role} must be a formula in quotes, such as '~ x1 + x2'; got {text!r:.60}.")
    try:
        spelling = respell(text, columns, dot)
        left, right_side = _sides(spelling.code)
        outcomes = _outcomes(left)
        right, *others = parse_formula(f"~{right_side}", extra_operators=[_WITHIN]).args
        if others:
            raise _Broken("there is more than one ~")
        expansion = _Expansion()
        terms = [term for term in expansion.terms(right) if term]
        offsets = [term for term in terms if any(re.match(r"offset\s*\(", piece) for piece in term)]
        if any(len(term) > 1 for term in offsets) or (offsets and not outcomes):
            raise _Broken("an offset is a term of its own, in a model with an outcome")
        terms = [term for term in terms if term not in offsets]
    except (PatsyError, _Broken, SyntaxError, tokenize.TokenError, RecursionError) as error:
        reason = getattr(error, "message", getattr(error, "msg", str(error)))
        raise FacrerandError(
            f"{role}: cannot read the formula {text!r:.200}: {reason}. Expected something like "
            "'~ A*B + x'; put `backticks` around names with spaces or symbols."
        ) from None
    ordered = tuple(tuple(sorted(term, key=expansion.pieces.__getitem__)) for term in sorted(terms, key=len))
    inside = tuple(argument for (piece,) in offsets for argument in call_in(piece)[1])
    return Formula(text, spelling, outcomes, ordered, expansion.nesting, expansion.removes_intercept, inside)


def call_in(code: str) -> tuple[str, list[str]]:
    """The function's name and its arguments, if the whole piece is one call. Otherwise both are empty."""
    node = ast.parse(code, mode="eval").body
    if not isinstance(node, ast.Call):
        return "", []
    arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
    name = str(ast.get_source_segment(code, node.func)).removeprefix("np.")
    return name, [str(ast.get_source_segment(code, each)) for each in arguments]


def _sides(code: str) -> tuple[str, str]:
    depth = 0
    for position, mark in enumerate(code):
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "~" and not depth:
            return code[:position].strip(), code[position + 1 :]
    return "", code or "1"


def _outcomes(left: str) -> tuple[str, ...]:
    """The left side is arithmetic, as in R, except that a + outside brackets lists outcomes."""
    if not left:
        return ()
    node, outcomes = ast.parse(left, mode="eval").body, []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub) and not node.col_offset:
        if isinstance(node.op, ast.Sub):
            raise _Broken("the left side lists outcomes; wrap arithmetic in I(), as in I(post - pre)")
        outcomes.append(node.right)
        node = node.left
    return tuple(dict.fromkeys(str(ast.get_source_segment(left, each)) for each in reversed([*outcomes, node])))


def parse_one_sided(text: object, columns: Collection[str] | None, role: str) -> Formula:
    formula = parse(text, columns, role)
    if formula.outcomes:
        raise FacrerandError(f"{role} takes no outcome. Remove what stands before the ~ in {text!r}.")
    if not formula.terms:
        raise FacrerandError(f"{role} has no terms: got {text!r}. Name at least one variable.")
    return formula


def parse_balance(text: object, columns: Collection[str]) -> Formula:
    formula = parse_one_sided(text, columns, "balance")
    require_few_to_balance(len(formula.terms))  # Evaluating so many would be slow, and each gives a column or more.
    return formula


def require_few_to_balance(n_covariates: int) -> None:
    limits.require_at_most(n_covariates, limits.CORRELATED_IMBALANCES, "covariates to balance", BALANCE_FEWER)


def parse_effects(text: object, role: str) -> list[tuple[str, ...]]:
    return effects_of(parse_one_sided(text, None, role), role)


def effects_of(formula: Formula, role: str) -> list[tuple[str, ...]]:
    """A formula made of factor names alone, as tuples of those names."""
    for piece in formula.pieces:
        if formula.spelling.bare_variable(piece) is None:
            raise FacrerandError(
                f"{role} takes factor names joined by +, *, : and ^; got {formula.spelling.restore(piece)!r}. "
                "Name a factor's levels with levels=."
            )
    names = (dict.fromkeys(formula.spelling.variables_in(" ".join(term))) for term in formula.terms)
    return list(dict.fromkeys(map(tuple, names)))


class _Expansion:
    def __init__(self) -> None:
        self.pieces: dict[str, int] = {}
        self.nesting: dict[frozenset[str], frozenset[str]] = {}
        self.removes_intercept = False
        self.products = 0

    def terms(self, node: Any) -> _Terms:
        # A long sum is a deep left branch, so that side is a loop and not a recursion.
        pending = []
        while len(node.args) == 2:
            pending.append(node)
            node = node.args[0]
        terms = self._single(node)
        if pending and pending[-1].type == "**" and not node.origin.relevant_code().startswith("("):
            raise _Broken("a power crosses terms, so x^2 would be plain x; write I(x^2) for a square")
        for operation in reversed(pending):
            terms = self._combine(operation.type, terms, operation.args[1])
        return terms

    def _single(self, node: Any) -> _Terms:
        if node.type == "PYTHON_EXPR":
            compile(node.token.extra, "formula", "eval")
            self.pieces.setdefault(node.token.extra, len(self.pieces))
            return [frozenset([node.token.extra])]
        if node.type == "ONE":
            return [_INTERCEPT]
        if node.type == "ZERO" or (node.type == "-" and node.args[0].type == "ONE"):
            self.removes_intercept = True
            return []
        if node.type == "+":
            return self.terms(node.args[0])
        raise _Broken("a number, a sign or a ~ stands where a variable should")

    def _combine(self, operator: str, left: _Terms, node: Any) -> _Terms:
        if operator == "**":
            return self._power(left, node)
        right = self.terms(node)
        if operator == "+":
            return _distinct(left + right)
        if operator == "-":
            removed = set(right)
            self.removes_intercept |= _INTERCEPT in removed
            return [term for term in left if term not in removed]
        if operator == "*":
            return _distinct(left + right + self._product(left, right))
        if operator == ":":
            return self._product(left, right)
        if operator == "/":
            return _distinct(left + self._nested(right, _INTERCEPT.union(*left)))
        if operator == WITHIN:
            return self._nested(left, _INTERCEPT.union(*right))
        raise _Broken("there is more than one ~")

    def _nested(self, inner: _Terms, outer: frozenset[str]) -> _Terms:
        for term in inner:
            self.nesting[outer | term] = outer | self.nesting.get(term, _INTERCEPT)
        return self._product([outer], inner)

    def _power(self, base: _Terms, node: Any) -> _Terms:
        if node.type not in ("ONE", "NUMBER") or not node.token.extra.isdigit() or not int(node.token.extra):
            raise _Broken("a power must be a whole number, 1 or more")
        terms = base
        for _ in range(min(int(node.token.extra), len(base)) - 1):
            terms = _distinct(terms + self._product(base, terms))
        return terms

    def _product(self, left: _Terms, right: _Terms) -> _Terms:
        self.products += len(left) * len(right)
        limits.require_at_most(self.products, _MOST_PRODUCTS, "products of terms in a formula", _FEWER_TERMS)
        if self.nesting:
            for first, second in itertools.product(left, right):
                outer = self.nesting.get(first, _INTERCEPT) | self.nesting.get(second, _INTERCEPT)
                if outer:
                    self.nesting.setdefault(first | second, outer)
        return _distinct([first | second for first in left for second in right])


BALANCE_FEWER = "Balance fewer covariates; a text column counts once for each of its values."
_FEWER_TERMS = "Keep to low-order interactions, as in (A + B + C)^2."


def _distinct(terms: _Terms) -> _Terms:
    terms = list(dict.fromkeys(terms))
    limits.require_at_most(len(terms), limits.FORMULA_TERMS, "terms in a formula", _FEWER_TERMS)
    return terms
