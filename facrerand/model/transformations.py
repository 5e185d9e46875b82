"""Outcomes that the formula transformed, such as log(y), and the way back to their own scale."""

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


_FUNCTIONS = {
    "log": _logarithm(np.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "log1p": Transformation(np.expm1, np.exp),
    "sqrt": Transformation(lambda values: values.clip(0) ** 2, lambda values: 2 * values),
}
# A mean that is not positive has no reciprocal that the outcome could take.
_RECIPROCAL = Transformation(lambda values: 1 / values.clip(0), lambda values: values**-2.0)
_ONE_OVER = re.compile(r"(I\()?\s*1\s*/\s*_column\d+_\s*\)?")


def transformation_of(model: Model) -> Transformation | None:
    if model.study.distribution is not None:
        return None
    return _RECIPROCAL if _ONE_OVER.fullmatch(model.code) else _FUNCTIONS.get(call_in(model.code)[0])
