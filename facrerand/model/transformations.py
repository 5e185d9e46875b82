"""Outcomes that the formula transformed, such as log(y), and the way back to their own scale."""

import ast
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..formulas.parse import call_in
from .model import Model


class Transformation(NamedTuple):
    """`back` undoes it, and `slope` is the derivative of that. `log_of_base` makes a logarithm a natural one."""

    back: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]
    log_of_base: float = 0.0


def _logarithm(base: float) -> Transformation:
    return Transformation(lambda values: base**values, lambda values: np.log(base) * base**values, np.log(base))


def _shifted(plain: Transformation, shift: float) -> Transformation:
    """That of y + `shift`. Its differences are no longer ratios of y."""
    return Transformation(lambda values: plain.back(values) - shift, plain.slope)


_FUNCTIONS = {
    "log": _logarithm(np.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "log1p": Transformation(np.expm1, np.exp),
    "sqrt": Transformation(lambda values: values.clip(0) ** 2, lambda values: 2 * values),
}
# A mean that is not positive has no reciprocal that the outcome could take.
_RECIPROCAL = Transformation(lambda values: 1 / values.clip(0), lambda values: values**-2.0)
_ONE_OVER = re.compile(r"\s*1\s*/\s*_column\d+_\s*")
_ANY_LOGARITHM = re.compile(r"\blog(2|10|1p)?\(")


def transformation_of(model: Model) -> Transformation | None:
    if model.study.distribution is not None:
        return None
    code = _without_i(model.code)
    function, arguments = call_in(code)
    found = _RECIPROCAL if _ONE_OVER.fullmatch(code) else _FUNCTIONS.get(function)
    if function == "log" and len(arguments) == 2:
        base = _number(ast.parse(arguments[1], mode="eval").body)
        found = _logarithm(base) if base else None
    shift = _added_to(_without_i(arguments[0])) if arguments else 0
    return _shifted(found, shift) if found and shift else found


def _added_to(code: str) -> float:
    """The 1 in y + 1, or else 0."""
    node = ast.parse(code, mode="eval").body
    if not isinstance(node, ast.BinOp):
        return 0
    if isinstance(node.op, ast.Add):
        return _number(node.left) + _number(node.right)
    return -_number(node.right) if isinstance(node.op, ast.Sub) else 0


def _number(node: ast.expr) -> float:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, int | float) else 0


def has_no_ratios(model: Model) -> bool:
    """Whether the outcome was transformed by something other than a plain logarithm, as in 100 * log(y)."""
    transformation = transformation_of(model)
    if transformation is None:
        return model.study.distribution is None and not model.is_binary and bool(_ANY_LOGARITHM.search(model.code))
    return not transformation.log_of_base


def untransformed_name(model: Model) -> str:
    """What stands inside a logarithm or a root, or under the 1 of a reciprocal."""
    code = _without_i(model.code)
    arguments = call_in(code)[1]
    return model.study.formula.spelling.restore(arguments[0] if arguments else code.partition("/")[2].strip())


def _without_i(code: str) -> str:
    function, arguments = call_in(code)
    return _without_i(arguments[0]) if function == "I" and arguments else code
